import networkx as nx
import pytest

from consensim.common.errors import InputError
from topologies.readers import read_graph


@pytest.fixture
def read(tmp_path):
    def read(name, text):
        (tmp_path / name).write_text(text)
        return read_graph(tmp_path / name)

    return read


@pytest.mark.parametrize("delimiter", [" ", "\t", ";"])
@pytest.mark.parametrize("data", [True, False])
@pytest.mark.parametrize(
    "graph",
    [nx.grid_graph([2, 3, 2]), nx.cartesian_product(nx.grid_2d_graph(2, 2), nx.path_graph("ab"))],
)
def test_tuples_that_networkx_writes_are_ids(read, graph, data, delimiter):
    found = read("g.edgelist", "\n".join(nx.generate_edgelist(graph, delimiter, data)))
    assert found.edges == tuple((str(a), str(b)) for a, b in graph.edges)


def test_tuples_that_commas_cut_apart_are_refused(read):
    with pytest.raises(InputError, match="double quotes"):
        read("g.csv", "\n".join(nx.generate_edgelist(nx.grid_2d_graph(2, 2), ",")))


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("Ely,UK Rye,UK\nRye,UK Bath\nBath York\n", ("Ely,UK", "Rye,UK", "Bath", "York")),
        ("Ely,UK Rye,UK 2\nRye,UK Bath 3\n", ("Ely,UK", "Rye,UK", "Bath")),
        ("Site 1,Site 2,3\nSite 2,Site 3\n", ("Site 1", "Site 2", "Site 3")),
    ],
)
def test_commas_belong_to_ids_only_where_spaces_make_the_columns(read, text, nodes):
    assert read("g.txt", text).nodes == nodes


def test_a_reopened_subgraph_keeps_its_members_and_defaults(read):
    text = "graph { subgraph s { edge [w=2]; a } subgraph s { b -- c } h -- subgraph s {} }"
    graph = read("g.dot", text)
    assert set(graph.edges) == {("b", "c"), ("h", "a"), ("h", "b"), ("h", "c")}
    assert graph.edge_attributes == {("b", "c"): [{"w": 2}]}


def test_a_repeated_edge_of_a_strict_graph_adds_its_own_attributes(read):
    graph = read("g.dot", "strict graph { a -- b [u=1, v=1]; edge [w=5]; b -- a [v=2] }")
    assert graph.attribute_rows(("a", "b")) == [{"u": 1, "v": 2}]


def test_a_gexf_edge_without_a_weight_has_weight_one(read):
    graph = read(
        "g.gexf",
        '<gexf><graph><nodes><node id="a"/><node id="b"/><node id="c"/></nodes><edges>'
        '<edge source="a" target="b"/><edge source="b" target="c" weight="0"/>'
        "</edges></graph></gexf>",
    )
    assert graph.edge_attributes == {("a", "b"): [{"weight": 1}], ("b", "c"): [{"weight": 0}]}
