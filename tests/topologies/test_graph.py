import networkx as nx
import numpy as np
import pytest

import consensim
from consensim.common.errors import InputError
from topologies import limits
from topologies.checks import connected
from topologies.generators import generate
from topologies.graph import Topology, from_edges, from_networkx, with_direction, within_radius
from topologies.proximity import connecting_radius


def pair(first, second, **keys):
    graph = nx.Graph([("a", "b")])
    graph.add_nodes_from([("a", first), ("b", second)])
    return from_networkx(graph, **keys)


def scattered(points):
    positions = {str(i): tuple(point) for i, point in enumerate(points)}
    return Topology(tuple(positions), (), False, positions)


def test_parallel_edges_are_merged_and_self_loops_dropped_with_notes():
    graph = from_edges([("b", "a"), ("a", "b"), ("a", "a"), ("a", "c")])
    assert (graph.nodes, graph.edges) == (("b", "a", "c"), (("b", "a"), ("a", "c")))
    assert graph.notes == ("merged 1 parallel edge", "dropped 1 self-loop")


def test_a_number_and_its_text_are_one_node():
    assert from_edges([(1, "007"), ("1", 7)]).nodes == ("1", "007", "7")
    assert from_networkx(nx.MultiGraph([(1, 2), ("1", 3)])).nodes == ("1", "2", "3")


@pytest.mark.parametrize("other", ["RENÉ", "Rene\u0301", "René."])
def test_ids_that_look_alike_stay_apart_with_a_note(other):
    graph = from_edges([("René", other)])
    assert graph.nodes == ("René", other)
    assert "look alike" in graph.notes[0]


def test_a_single_node_is_a_connected_graph():
    graph = connected(from_edges([], nodes=["a"]))
    assert (graph.successors, graph.diameter) == ({"a": ()}, 0)


@pytest.mark.parametrize("edges", [[], ["ab"], [("a",)], [3], [("a", " ")], [("a", "\ud800")]])
def test_malformed_edges_are_refused(edges):
    with pytest.raises(InputError):
        consensim.load({"topology": {"edges": edges}})


def test_too_many_nodes_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES", 2)
    with pytest.raises(InputError, match="limit of 2 nodes"):
        from_edges([("a", "b"), ("b", "c")])


def test_neighbours_are_in_node_order():
    graph = from_edges([("a", "c"), ("a", "b"), ("c", "b")], nodes="abc", directed=True)
    assert graph.successors == {"a": ("b", "c"), "b": (), "c": ("b",)}
    assert graph.predecessors == {"a": (), "b": ("a", "c"), "c": ("a",)}
    both = with_direction(graph, False)
    assert both.successors["b"] == both.predecessors["b"] == ("a", "c")


def test_direction_there_and_back_changes_nothing():
    graph = from_networkx(nx.Graph([("a", "b", {"weight": 2})]))
    arcs = with_direction(graph, True)
    assert arcs.edge_attributes == {("a", "b"): [{"weight": 2}], ("b", "a"): [{"weight": 2}]}
    assert with_direction(arcs, False) == graph


@pytest.mark.parametrize("directed", [False, True])
def test_the_diameter_is_that_of_networkx(directed):
    graphs = [nx.gnm_random_graph(40, 45 + 3 * seed, seed, directed) for seed in range(40)]
    graphs += [nx.circulant_graph(60, [1, 2]), nx.grid_2d_graph(7, 8, periodic=True)]
    graphs += [nx.cycle_graph(7, nx.DiGraph), nx.cycle_graph(7), nx.complete_graph(4)]
    for graph in graphs:
        topology = connected(from_networkx(graph), largest_component=True)
        assert topology.diameter == nx.diameter(nx.DiGraph(topology.successors))


def test_the_diameters_of_large_rings_and_grids_are_exact():
    assert generate("ring", n=10_000).diameter == 5000
    assert generate("grid", rows=100, cols=100).diameter == 198


def test_a_networkx_graph_keeps_its_nodes_arcs_and_positions():
    graph = generate("ring", n=4, directed=True)
    given = nx.DiGraph(graph.edges)
    nx.set_node_attributes(given, graph.positions, "pos")
    assert from_networkx(given) == graph


@pytest.mark.parametrize(
    "has",
    [
        {"pos": (1, 2)},
        {"pos": np.array([1.0, 2.0])},
        {"pos": "1,2!"},
        {"Position": "(1, 2)"},
        {"position": "1 2"},
        {"position": {"x": 1, "y": 2}},
        {"X": "1", "Y": np.float32(2)},
        {"x": 1, "y": 2, "position": "rooftop"},
    ],
)
def test_positions_are_found_in_their_usual_spellings(has):
    assert pair(has, {}).positions == {"a": (1, 2)}


@pytest.mark.parametrize(
    "has", [{"x": 1}, {"x": 1, "y": "far"}, {"pos": [1, 2, 3, 4]}, {"x": 1, "y": 1e300}]
)
def test_a_malformed_position_is_refused(has):
    with pytest.raises(InputError, match='node "a"'):
        pair(has, {"x": 0, "y": 0} if "x" in has else {})


def test_flat_positions_among_solid_ones_get_a_height_and_a_note():
    graph = pair({"pos": (1, 2)}, {"pos": (1, 2, 3)})
    assert graph.positions["a"] == (1, 2, 0)
    assert "z = 0" in graph.notes[0]


def test_attributes_can_be_named():
    nodes = {"n": "p", "e": 1, "s": 2}, {"n": "q"}
    graph = pair(*nodes, name_attribute="n", position_attributes=["e", "s"])
    assert (graph.edges, graph.positions) == ((("p", "q"),), {"p": (1, 2)})


@pytest.mark.parametrize(
    ("second", "keys", "message"),
    [
        ({"label": "p"}, {"name_attribute": "label"}, "name_attribute: several nodes"),
        ({}, {"name_attribute": "label"}, 'missing on "b"'),
        ({}, {"name_attribute": "lable"}, 'did you mean "label"'),
        ({}, {"position_attributes": ["u", "v"]}, "position_attributes: no node has"),
    ],
)
def test_unusable_attributes_are_refused(second, keys, message):
    with pytest.raises(InputError, match=message):
        pair({"label": "p"}, second, **keys)


def test_the_radius_includes_nodes_exactly_that_far_apart():
    line = scattered([(5e6 + 0.1 * i, 0) for i in range(9)])
    assert within_radius(line, 0.1).edges == tuple((str(i), str(i + 1)) for i in range(8))


def test_a_radius_needs_every_position():
    with pytest.raises(InputError, match='none for "b"'):
        within_radius(pair({"pos": (0, 0)}, {}), 5)


@pytest.mark.parametrize(
    "points",
    [
        np.random.default_rng(1).random((9, 2)),
        np.random.default_rng(2).random((200, 2)) + 5e6,
        np.random.default_rng(3).random((200, 3)),
        np.array([(i**1.5, 0, 0) for i in range(80)] * 2),
    ],
)
def test_the_connecting_radius_is_the_smallest(points):
    radius = connecting_radius(points)
    connected(within_radius(scattered(points), radius))
    with pytest.raises(InputError, match="not connected"):
        connected(within_radius(scattered(points), radius * 0.998))


def test_a_disconnected_graph_is_refused_with_its_parts():
    graph = from_edges([("x", "y"), ("a", "b"), ("b", "c")])
    parts = r'3 nodes \("a", "b", "c"\); 2 nodes \("x", "y"\).*topology\.largest_component'
    with pytest.raises(InputError, match=parts):
        connected(graph)
    kept = connected(graph, largest_component=True)
    assert (kept.nodes, len(kept.edges)) == (("a", "b", "c"), 2)
    assert 'left out "x", "y"' in kept.notes[-1]


def test_a_directed_graph_must_be_strongly_connected():
    graph = from_edges([("a", "b"), ("b", "a"), ("b", "c")], directed=True)
    with pytest.raises(InputError, match="not strongly connected"):
        connected(graph)
    assert connected(graph, largest_component=True).edges == (("a", "b"), ("b", "a"))
