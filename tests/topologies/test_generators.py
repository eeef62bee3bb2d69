import math

import networkx as nx
import numpy as np
import pytest

from consensim.common.errors import InputError
from topologies.checks import connected
from topologies.generators import generate


def test_a_grid_is_numbered_by_rows():
    grid = generate("grid", rows=2, cols=3, spacing=10)
    assert [grid.positions[node] for node in "134"] == [(0, 0), (20, 0), (0, 10)]
    assert grid.successors["2"] == ("1", "3", "5")
    assert len(grid.edges) == 7


@pytest.mark.parametrize("n", [1, 2, 3, 8])
@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("ring", lambda n: nx.cycle_graph(n) if n > 1 else nx.empty_graph(1)),
        ("path", nx.path_graph),
        ("star", lambda n: nx.star_graph(n - 1)),
        ("complete", nx.complete_graph),
    ],
)
def test_shapes_are_those_of_networkx(name, reference, n):
    graph = generate(name, n=n)
    assert graph.nodes == tuple(graph.positions) == tuple(str(i + 1) for i in range(n))
    assert len(graph.edges) == reference(n).number_of_edges()
    assert nx.is_isomorphic(nx.Graph(graph.successors), reference(n))


@pytest.mark.parametrize("name", ["ring", "path", "star"])
def test_neighbours_are_one_spacing_apart(name):
    graph = generate(name, n=7, spacing=30)
    lengths = [math.dist(graph.positions[a], graph.positions[b]) for a, b in graph.edges]
    assert lengths == pytest.approx([30] * len(lengths))


def test_only_a_directed_ring_is_one_way():
    assert generate("ring", n=3, directed=True).edges == (("1", "2"), ("2", "3"), ("3", "1"))
    assert generate("path", n=2, directed=True).edges == (("1", "2"), ("2", "1"))


@pytest.mark.parametrize("n", [1, 2, 5, 300])
def test_a_geometric_graph_is_connected_and_inside_its_square(n):
    points = np.array(list(connected(generate("geometric", n=n, seed=n)).positions.values()))
    assert 0 <= points.min() <= points.max() < 100 * math.sqrt(n)


def test_a_seed_fixes_the_positions_for_good():
    assert generate("geometric", n=4).positions["1"] == (127.39233746429086, 53.95734275277406)
    assert generate("geometric", n=4, seed=1) != generate("geometric", n=4)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("gird", {}, 'did you mean "grid"'),
        ("grid", {"rows": 2}, "topology.cols is missing"),
        ("grid", {"n": 4}, "topology.n does not apply"),
        ("ring", {"n": 4, "radius": 5}, "topology.radius does not apply"),
        ("ring", {"n": 0}, "topology.n is 0"),
        ("ring", {"n": 3, "spacing": math.nan}, "topology.spacing is nan"),
        ("ring", {"n": 10**12}, "limit of 100,000 nodes"),
        ("complete", {"n": 50_000}, "lower topology.n"),
        ("geometric", {"n": 5000, "radius": 1e9}, "lower topology.radius"),
    ],
)
def test_a_bad_parameter_is_refused_by_its_key(name, keys, message):
    with pytest.raises(InputError, match=message):
        generate(name, **keys)
