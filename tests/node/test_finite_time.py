import networkx as nx
import numpy as np
import pytest

import consensim
from tests.support.protocols import GRID, UNBALANCED, averaged, worst_error
from tests.support.scenarios import DATA, FAULTY, needs_data, refusal


def sparse(seed):
    graph = nx.random_geometric_graph(100, 0.15, seed=seed)
    return graph.subgraph(max(nx.connected_components(graph), key=len))


def used(graph, protocol):
    scenario = consensim.load(graph, {"consensus.protocol": protocol})
    assert (scenario.consensus.name != protocol) == (
        "cannot be exact" in " ".join(scenario.warnings)
    )
    return scenario.consensus.name


@pytest.mark.parametrize(("graph", "allowed"), [(nx.cycle_graph(6), 36), (UNBALANCED, 12)])
def test_hankel_is_exact_within_the_papers_rounds_and_then_needs_half(graph, allowed):
    assert used(graph, "hankel") == "hankel"
    assert worst_error(graph, {"protocol": "hankel"}) < 1e-9
    values, means, reports = averaged(graph, {"protocol": "hankel"}, steps=2)
    first, second = (next(iter(step.values())).rounds for step in reports)
    assert 2 * second <= first <= allowed
    assert np.abs(means - values.mean(axis=0)).max() < 1e-9


@pytest.mark.parametrize("protocol", ["hankel", "spectral", "tree"])
@pytest.mark.parametrize("n", [1, 2, 5, 8, 11, 14, 20, 30])
def test_a_finite_time_protocol_never_returns_a_wrong_average(protocol, n):
    for graph in (nx.path_graph(n), nx.random_labeled_tree(n, seed=n), nx.star_graph(n)):
        assert worst_error(graph, {"protocol": protocol}, steps=2) < 1e-9


def test_spectral_notices_the_sparse_graphs_on_which_it_fails():
    graphs = [sparse(seed) for seed in range(4)]
    assert "tree" in {used(graph, "spectral") for graph in graphs}
    assert used(GRID, "spectral") == "spectral"
    assert max(worst_error(graph, {"protocol": "spectral"}) for graph in graphs) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_tree_is_exact_on_digraphs(seed):
    graph = nx.gnp_random_graph(30, 0.05, seed=seed, directed=True)
    nx.add_cycle(graph, range(30))
    assert worst_error(graph, {"protocol": "tree"}) < 1e-14


@needs_data
def test_the_intel_lab_and_kdl_graphs():
    intel = consensim.load(DATA / "topologies/intel_mote_locs.txt", {"topology.radius": 6.5})
    assert (used(intel, "hankel"), used(intel, "spectral")) == ("tree", "spectral")
    assert worst_error(intel, {"protocol": "spectral"}) < 1e-9
    assert worst_error(DATA / "topologies/zoo_Kdl.graphml", {"protocol": "tree"}) < 1e-14


@pytest.mark.parametrize("protocol", ["hankel", "spectral", "tree"])
@pytest.mark.parametrize(
    "fault", [{"links.peer.loss": 0.1}, {"faults": [{"kind": "crash", "node": 1}]}]
)
def test_with_faults_they_are_refused_in_favour_of_flood(protocol, fault):
    assert 'use "flood"' in refusal(GRID, {"consensus.protocol": protocol} | fault)


@pytest.mark.parametrize("graph", [GRID, UNBALANCED])
def test_running_sum_reaches_the_average_on_faulty_links_where_ratio_does_not(graph):
    links = FAULTY | {"duplicate": 0.2, "reorder": 0.2, "corrupt": 0.1}
    assert worst_error(graph, {"protocol": "running-sum", "rounds": 400}, links=links) < 1e-8
    assert worst_error(graph, {"protocol": "ratio", "rounds": 400}, links=links) > 1e-2


@pytest.mark.parametrize("protocol", ["metropolis", "dynamic", "ratio", "running-sum", "flood"])
def test_duplicates_change_nothing(protocol):
    consensus = {"protocol": protocol, "rounds": 6}
    doubled = averaged(GRID, consensus, links=FAULTY | {"duplicate": 0.5})[1]
    np.testing.assert_allclose(doubled, averaged(GRID, consensus, links=FAULTY)[1], atol=1e-14)
