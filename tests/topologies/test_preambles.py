"""What stands above a graph's edges: counts, the nodes, or a line of JSON."""

import networkx as nx
import pytest

from tests.support.tables import read_table
from topologies.readers import is_graph_file, read_graph


def written(folder, rows, name="graph.txt", separator=" "):
    (folder / name).write_text("\n".join(separator.join(map(str, row)) for row in rows))
    return folder / name


def links(edges):
    return {frozenset(map(str, edge)) for edge in edges}


@pytest.mark.parametrize(
    ("size", "first", "weight", "name", "separator"),
    [(4, 0, [], "g.txt", " "), (30, 1, [25], "g.csv", ", "), (6000, 0, [7], "g.edges", "\t")],
)
def test_counts_then_nodes_then_edges(tmp_path, size, first, weight, name, separator):
    graph = nx.convert_node_labels_to_integers(nx.wheel_graph(size), first)
    places = {str(node): (3.0 * node, 1000.0 - node) for node in graph}
    rows = [[size, graph.size()], *([node, *place] for node, place in places.items())]
    rows += [[*edge, *weight] for edge in graph.edges]
    found = read_graph(written(tmp_path, rows, name, separator))
    assert found.positions == places
    assert links(found.edges) == links(graph.edges)


def test_counts_may_be_written_as_decimals(tmp_path):
    rows = [["2.0", "1e0"], ["a", 0, 0], ["b", 50, 0], ["a", "b"]]
    assert read_graph(written(tmp_path, rows)).positions == {"a": (0, 0), "b": (50, 0)}


def test_a_count_that_is_not_met_is_noted(tmp_path):
    rows = [[3, 3], [1, 0, 0], [2, 50, 0], [3, 0, 50], [1, 2], [2, 3]]
    found = read_graph(written(tmp_path, rows))
    assert links(found.edges) == links(rows[-2:])
    assert "3 nodes and 3 edges, but the file lists 2" in found.notes[0]


@pytest.mark.parametrize(("graph", "weight"), [(nx.path_graph(7), [2]), (nx.wheel_graph(7), [])])
def test_counts_above_edges_are_no_edge(tmp_path, graph, weight):
    rows = [[7, graph.size()], *([*edge, *weight] for edge in graph.edges)]
    assert links(read_graph(written(tmp_path, rows)).edges) == links(graph.edges)


@pytest.mark.parametrize(
    ("rows", "doubtful"),
    [
        ([[4, 3], [3, 2], [2, 1], [1, 0]], True),
        ([[2, 1], [7, 0, 0], [8, 50, 0], [7, 9]], True),
        ([[1, 2], [2, 3], [3, 1]], False),
        ([[5, 3], [3, 2], [2, 1], [1, 0]], False),
    ],
)
def test_a_first_row_that_can_be_an_edge_is_one(tmp_path, rows, doubtful):
    found = read_graph(written(tmp_path, rows))
    assert links(found.edges) == links(row[:2] for row in rows)
    assert any("could count" in note for note in found.notes) == doubtful


@pytest.mark.parametrize("name", ["site.k7", "site.csv"])
@pytest.mark.parametrize("header", ["", "src,dst\n", '"src","dst"\n'])
def test_a_line_of_json_above_a_table_is_a_title(tmp_path, name, header):
    (path := tmp_path / name).write_text(
        f'{{"site": "graph [1]", "channels": {{"a": [11, 26]}}}}\n{header}a,b\nb,c\n'
    )
    assert is_graph_file(path)
    assert read_graph(path).edges == (("a", "b"), ("b", "c"))
    table = read_table(path)
    assert table.lines[-1] == 3 + bool(header)
    assert "skipped 1 title row, starting at line 1" in table.notes[0]
