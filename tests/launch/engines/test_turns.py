"""Node processes that share cores take turns, and get the result of `inline`."""

import networkx as nx
import pytest

import consensim
from launch.engines.processes import engine
from launch.engines.processes.lock_step import turns
from network.sockets import Turn
from tests.support.scenarios import FAULTY, assert_engines_agree, field

RING = [[1, 2], [2, 3], [3, 4], [4, 5], [5, 1]]
CASES = {
    "an odd ring": {"topology": {"edges": RING}},
    "one round": {"consensus.rounds": 1},
    "an odd number of rounds": {"consensus.rounds": 5, "consensus.protocol": "flood"},
    "a directed graph": {
        "topology": {"directed": True, "edges": [*RING, [1, 3]]},
        "consensus.protocol": "running-sum",
    },
    "a restart": {"faults": [{"kind": "crash", "node": 2, "at": 4, "until": 8}]},
    "a center": {"filter.algorithm": "cgif"},
}


@pytest.fixture(autouse=True)
def crowded(monkeypatch):
    monkeypatch.setattr(engine, "_CROWD", 0)


@pytest.mark.parametrize("case", CASES)
def test_taking_turns_changes_no_estimate_and_no_count(case):
    assert_engines_agree(field(links={"peer": FAULTY}), CASES[case])


@pytest.mark.parametrize("seed", range(5))
def test_the_followers_are_a_maximal_independent_set(seed):
    graph = nx.connected_watts_strogatz_graph(20, 4, 0.4, seed=seed)
    plans = consensim.load(field(topology={"edges": [*map(list, graph.edges)]})).plans
    followers = [int(id) for id, turn in turns(plans).items() if turn is Turn.FOLLOWS]
    assert not graph.subgraph(followers).edges
    assert nx.is_dominating_set(graph, followers)
