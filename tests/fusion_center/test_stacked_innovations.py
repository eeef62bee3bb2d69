"""The center finds all its sensors' innovations together."""

import pytest

from tests.support.scenarios import field, linear, studied

GAPS = {"links.uplink.loss": 0.3}
MIXED = {
    "nodes.1.sensor": {"model": "range-bearing", "R": [[1, 0.02], [0.02, 0.01]]},
    "nodes.2.sensor": {"model": "bearing", "R": 0.01},
}


@pytest.mark.parametrize(("scenario", "changes"), [(linear(), GAPS), (field(), GAPS | MIXED)])
def test_each_sensor_fits_as_under_cgif_which_takes_them_one_by_one(scenario, changes):
    first = changes | {"steps": 1}  # Both filters have the same prior.
    stacked, single = (
        studied(scenario, first | {"filter.algorithm": name}, runs=20)["anis"]
        for name in ("centralized", "cgif")
    )
    assert stacked == pytest.approx(single, rel=1e-9)
