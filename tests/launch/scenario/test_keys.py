"""What a change of the graph does to the other keys of [topology]."""

import pytest

from launch.scenario.keys import changed

RING = {"generator": "ring", "n": 6, "spacing": 20}


@pytest.mark.parametrize(
    ("before", "changes", "kept"),
    [
        (RING, {"generator": "star"}, {"n": 6, "spacing": 20}),
        (RING, {"generator": "grid", "rows": 2, "cols": 2}, {"spacing": 20}),
        ({"generator": "geometric", "n": 6, "radius": 90}, {"generator": "path"}, {"n": 6}),
        (RING, {"file": "site.csv"}, {}),
        ({"file": "site.csv", "radius": 90}, {"generator": "geometric", "n": 4}, {}),
    ],
)
def test_a_new_generator_keeps_the_keys_that_it_takes(before, changes, kept):
    after = changed({"topology": before}, {f"topology.{k}": v for k, v in changes.items()})
    assert after == {"topology": changes | kept}
