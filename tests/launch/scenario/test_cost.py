"""The estimate of a run's traffic, against the counts of real runs."""

import pytest

import consensim
from launch.scenario.cost.summary import cost_facts
from tests.support.scenarios import DIGRAPH, FAULTY, field, linear, studied, walk, warnings

SLOWER = {"kind": "link-change", "links": "sensing", "at": 3, "delay": 2}
SURPRISE = {"kind": "crash", "node": "2", "at": 3, "unplanned": True}
BOTH_WAYS = ("laplacian", "metropolis", "dynamic", "spectral")
ONE_WAY = ("ratio", "running-sum", "tree", "flood", "hankel")
ALGORITHMS = ("ukf", "gcf", "fcukf", "wacukf", "likelihood", "centralized", "cgif", "ci", "oose")
AVERAGED = {"consensus.protocol": "metropolis", "consensus.rounds": 3}


def estimated_and_counted(scenario, changes):
    loaded = consensim.load(scenario, {"steps": 4} | changes)
    return cost_facts(loaded)["cost"], studied(loaded, runs=2)


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        *((linear(), {"consensus.protocol": name}) for name in BOTH_WAYS + ONE_WAY),
        *((linear(DIGRAPH), {"consensus.protocol": name}) for name in ONE_WAY),
        *((linear(), {"filter.algorithm": name}) for name in ALGORITHMS),
        (linear(), AVERAGED | {"filter.algorithm": "likelihood"}),
        (linear(), AVERAGED | {"filter.share_prior": True, "filter.node_count": "effective"}),
        (linear(), AVERAGED | {"links.sensing.delay": 2}),
        (walk(3), AVERAGED | {"target.angles": [0], "sensor.H": 0}),
        (linear(), {"consensus.protocol": "dynamic", "links.peer": FAULTY}),
        (linear(), {"links.peer.delay": 1}),
        (walk(), {}),
        (field(), {"filter.iterations": 2}),
    ],
)
def test_the_estimate_is_the_count_where_nothing_is_left_to_chance(scenario, changes):
    cost, counted = estimated_and_counted(scenario, changes)
    assert (cost["messages"], cost["bytes"]) == (counted["messages"], counted["bytes"])


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        (linear(), {"links.peer": FAULTY}),
        (linear(), {"faults": [SLOWER]}),
        (linear(), {"faults": [SURPRISE], "consensus.protocol": "tree"}),
        (linear(), {"filter.algorithm": "cgif", "links.sensing.loss": 0.3}),
        (linear(), {"faults": [SURPRISE | {"until": 4}], "filter.algorithm": "ukf"}),
        (field(), {"filter.iterations": 4}),
    ],
)
def test_under_faults_and_silences_the_estimate_is_an_upper_bound(scenario, changes):
    cost, counted = estimated_and_counted(scenario, changes)
    assert cost["at_most"]
    for name in ("messages", "bytes"):
        assert counted[name] <= cost[name] < 2.5 * counted[name]


def test_a_sample_of_a_large_graph_gives_floods_bytes_to_a_tenth():
    graph = {"generator": "grid", "rows": 10, "cols": 15}
    cost, counted = estimated_and_counted(walk(topology=graph), {"steps": 1})
    assert cost["bytes"] == pytest.approx(counted["bytes"], rel=0.1)


def test_a_replay_counts_the_readings_of_its_log(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,node,z\n1,1,0\n2,2,1\n2,2,3\n3,1,2\n4,2,2\n")
    changes = {"replay.measurements": str(log), "filter.algorithm": "centralized"}
    cost, counted = estimated_and_counted(walk(2), changes)
    assert (cost["messages"], cost["bytes"]) == (counted["messages"], counted["bytes"]) == (4, 40)


def test_a_ruinous_protocol_is_warned_of_and_its_remedy_is_not():
    grid = field(topology={"generator": "grid", "rows": 25, "cols": 25}, consensus={})
    flood, lossy = {"consensus.protocol": "flood"}, {"links.peer.loss": 0.1}
    assert '"tree" is exact with 1,248 messages and 150 kB' in warnings(grid, flood)
    assert '"metropolis" with filter.node_count = "effective"' in warnings(grid, flood | lossy)
    tree = {"consensus.protocol": "tree"}
    assert "in each step" not in warnings(grid, tree)
    assert "flood, which replaces tree" in warnings(grid, tree | {"faults": [SURPRISE]})
