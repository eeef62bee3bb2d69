from pathlib import Path

import pytest

from topologies.checks import connected, parts
from topologies.positions import placed
from topologies.readers import read_graph

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "topologies"

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public graph files are absent")


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("zoo_Abilene.graphml", 11, 14),
        ("zoo_Abilene.gml", 11, 14),
        ("zoo_Airtel.gml", 16, 26),
        ("zoo_Arpanet19719.gml", 18, 22),
        ("zoo_Ai3.graphml", 10, 9),
        ("zoo_DeutscheTelekom.graphml", 39, 62),
        ("zoo_Kdl.graphml", 754, 895),
        ("sndlib_polska.json", 12, 18),
        ("topohub_south_america_nosc.gml", 174, 217),
        ("intel_mote_locs.txt", 54, 107),
        ("los_adj.csv", 207, 1313),
    ],
)
def test_public_graphs_have_their_published_counts(name, nodes, edges):
    graph = placed(read_graph(DATA / name, radius=6.5 if name.startswith("intel") else None))
    assert (len(graph.nodes), len(graph.positions), len(graph.edges)) == (nodes, nodes, edges)


def test_deutsche_telekom_has_four_parts():
    graph = read_graph(DATA / "zoo_DeutscheTelekom.graphml")
    largest = connected(graph, largest_component=True)
    assert (len(parts(graph)), len(largest.nodes), len(largest.edges)) == (4, 30, 55)


def test_the_los_angeles_matrix_has_one_isolated_node():
    assert [len(part) for part in parts(read_graph(DATA / "los_adj.csv"))] == [206, 1]
