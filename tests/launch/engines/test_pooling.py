import pytest

import consensim
from launch.results.journal import records
from network.frames import unpack_array
from tests.support.scenarios import DIGRAPH, assert_same, field, inline

NEVER = {"links.peer.loss": 1e-300}  # Takes the path of the messages, and loses none.


@pytest.mark.parametrize("protocol", ["laplacian", "metropolis", "dynamic"])
@pytest.mark.parametrize("size", [3, 9])
def test_pooled_rounds_equal_the_messages(protocol, size):
    scenario = field(steps=3, topology={"generator": "grid", "rows": size, "cols": size})
    changes = {"consensus.protocol": protocol}
    pooled, sent = (
        consensim.study(scenario, c, runs=3).metrics for c in (changes, changes | NEVER)
    )
    assert (pooled["rmse"], pooled["anees"]) == pytest.approx(
        (sent["rmse"], sent["anees"]), rel=1e-9
    )
    assert pooled["messages"] == sent["messages"]


@pytest.mark.parametrize(
    "tables",
    [
        {"consensus": {"protocol": "dynamic", "rounds": 20}},
        {"consensus": {"protocol": "dynamic", "rounds": 20, "threshold": 1e-2}},
        {"consensus": {"protocol": "tree"}, "topology": DIGRAPH},
        {"consensus": {"protocol": "tree"}, "filter": {"iterations": 5}},
    ],
    ids=str,
)
def test_they_leave_the_counts_and_the_journal_of_real_processes(tables, tmp_path):
    scenario = field(steps=3, **tables)
    pooled, real = inline(scenario, out=tmp_path / "a"), consensim.run(scenario, out=tmp_path / "b")
    assert_same(pooled, real)
    assert (tmp_path / "a/links.csv").read_text() == (tmp_path / "b/links.csv").read_text()
    first, second = (unpack_array([*records(tmp_path / name)][-1]["rounds"]) for name in "ab")
    assert first == pytest.approx(second)
