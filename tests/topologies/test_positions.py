import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import KDTree

from consensim.common.errors import InputError
from topologies.generators import generate
from topologies.geography import project
from topologies.graph import from_networkx
from topologies.positions import placed


def on_earth(*places, **keys):
    graph = nx.path_graph(len(places))
    graph.add_nodes_from((i, {"Lat": lat, "lng": lon}) for i, (lat, lon) in enumerate(places))
    return from_networkx(graph, **keys)


def closest(graph):
    points = list(graph.positions.values())
    return KDTree(points).query(points, k=2)[0][:, 1].min()


@pytest.mark.parametrize(
    ("a", "b", "metres"),
    [
        ((10, 5), (11, 5), 110_611.187),
        ((0, 179.5), (0, -179.5), 111_319.491),
        ((89, 0), (89, 180), 223_387.730),
        ((0, 0), (0, 180), 20_037_508.343),
        ((1.3, 0), (1.301, 0), 110.5748),
        ((1.3, 0), (1.3, 0.001), 111.2910),
    ],
)
def test_two_places_keep_their_distance_on_wgs84(a, b, metres):
    """From GeographicLib, but for half of the equator."""
    graph = on_earth(a, b)
    assert math.dist(*graph.positions.values()) == pytest.approx(metres)
    assert "projected latitude and longitude" in graph.notes[0]


@pytest.mark.parametrize("named", [None, ["lat", "lng"], ["lng", "lat"]])
def test_x_is_east_and_y_is_north(named):
    graph = on_earth((60, 10), (60, 10.002), (60.001, 10), position_attributes=named)
    origin, east, north = np.array(list(graph.positions.values()))
    assert east - origin == pytest.approx([111.600, 0], abs=0.01)
    assert north - origin == pytest.approx([0, 111.412], abs=0.01)


def test_a_global_network_is_told_of_its_distortion():
    metres, note = project(np.array([[0.0, 0], [120, 0], [-120, 0]]))
    assert np.isfinite(metres).all()
    assert "spans the globe" in note


def test_an_impossible_latitude_is_refused():
    with pytest.raises(InputError, match="swapped"):
        on_earth((120, 30), (0, 0))


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.path_graph(9),
        nx.cycle_graph(12, nx.DiGraph),
        nx.star_graph(8),
        nx.complete_graph(6),
        nx.balanced_tree(3, 3),
        nx.grid_2d_graph(30, 30),
        nx.star_graph(500),
        nx.disjoint_union(nx.path_graph(3), nx.path_graph(3)),
    ],
)
def test_a_layout_repeats_and_keeps_neighbours_100_m_apart(graph):
    laid = placed(from_networkx(graph))
    lengths = [math.dist(laid.positions[a], laid.positions[b]) for a, b in laid.edges]
    assert np.median(lengths) == pytest.approx(100, abs=0.1)
    assert closest(laid) > 1
    assert laid == placed(from_networkx(graph))
    assert "laid them out" in laid.notes[-1]


def test_a_single_node_is_placed_at_the_origin():
    assert placed(from_networkx(nx.empty_graph(1))).positions == {"0": (0, 0)}


def test_a_fully_placed_graph_is_left_alone():
    graph = generate("ring", n=3)
    assert placed(graph) is graph


def test_missing_nodes_of_a_grid_are_put_near_their_true_places():
    grid = generate("grid", rows=5, cols=5, spacing=7)
    known = {node: grid.positions[node] for node in ("1", "5", "21", "25")}
    laid = placed(replace(grid, positions=known))
    assert known.items() <= laid.positions.items()
    assert max(math.dist(laid.positions[n], grid.positions[n]) for n in grid.nodes) < 2
    assert "laid out 21 nodes" in laid.notes[-1]


@pytest.mark.parametrize("hub", [(5e6, 5e6), (1.0, 2.0, 3.0)])
def test_leaves_surround_their_known_hub(hub):
    laid = placed(replace(generate("star", n=6), positions={"1": hub}))
    assert all(50 < math.dist(laid.positions[leaf], hub) < 150 for leaf in "23456")
    assert closest(laid) > 50
