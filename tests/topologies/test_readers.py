import contextlib
import gzip
import json
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consensim.common.errors import InputError
from topologies.readers import is_graph_file, read_graph

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)

PATH = (("a", "b"), ("b", "c"))
SAMPLES = {
    "g.graphml": """<graphml><key id="w" for="edge" attr.name="weight"/>
        <graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/>
        <edge source="a" target="b"><data key="w">2</data></edge><edge source="b" target="c"/>
        </graph></graphml>""",
    "g.gexf": """<gexf xmlns="http://gexf.net/1.3"><graph>
        <nodes><node id="a"/><node id="b"/><node id="c"/></nodes>
        <edges><edge source="a" target="b" weight="2"/><edge source="b" target="c"/></edges>
        </graph></gexf>""",
    "g.gml": """graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] node [ id 2 label "c" ]
        edge [ source 0 target 1 weight 2 ] edge [ source 1 target 2 ] ]""",
    "g.dot": 'graph G { a -- b [weight=2]; "b" -- c }',
    "g.json": """{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}],
        "links": [{"source": "a", "target": "b", "weight": 2}, {"source": "b", "target": "c"}]}""",
    "g.csv": "source,target,weight\na,b,2\nb,c,\n",
    "m.csv": ",a,b,c\na,0,2,0\nb,2,0,1\nc,0,1,0\n",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("graphs")


@pytest.fixture(scope="module")
def read(folder):
    def read_saved(name, text, **keys):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_graph(folder / name, **keys)

    return read_saved


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_same_graph_however_it_is_saved(read, name):
    text = SAMPLES[name]
    packed = gzip.compress(text.encode("utf-16"))
    for graph in read(name, text), read(f"{name.upper()}.GZ", packed), read("any.txt", text):
        assert (graph.nodes, graph.edges, graph.directed) == (("a", "b", "c"), PATH, False)
        assert graph.edge_attributes["a", "b"] == [{"weight": 2}]
        assert graph.notes == ()


def test_graph_files_are_known_by_suffix():
    assert all(is_graph_file(Path(name)) for name in [*SAMPLES, "a.b.GML.gz"])
    assert not any(is_graph_file(Path(name)) for name in ["site.toml", "field25", "a.gz"])


@pytest.mark.parametrize(
    "text",
    [
        "a,b\nb,c",
        "a;b;1,5\nb;c;2",
        "a\tb\nb\tc",
        "# links\na   b 0.5  # weak\n\nb c",
        "```csv\na,b\nb,c\n```",
        "From,To\na,b\nb,c",
        "target,cost,source\nb,1,a\nc,2,b",
        ",source,target\n0,a,b\n1,b,c",
        "u v w\na b 1\nb c 2",
        "a b {'weight': 1, 'kind': 'x'}\nb c {}",
        "Links of the site\na b\nb c",
    ],
)
def test_edge_lists_load_in_any_dialect(read, text):
    assert read("e.txt", text).edges == PATH


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("1 2\n2 3", 2),
        ("0 1 1\n0 2 1\n1 2 1", 3),
        ("Node 1,Node 2\nNode 2,Node 3", 2),
        ("source,target\na,target\ntarget,source", 2),
        ("10.0.0.1 10.0.0.2", 1),
        ("0 1\n2 0", 2),
        ("1 2\n1 3 0.5\n2 3 0.7", 3),
    ],
)
def test_edge_lists_are_not_mistaken_for_anything_else(read, text, count):
    graph = read("e.txt", text)
    assert (len(graph.edges), graph.directed) == (count, False)


def test_rows_are_arcs_when_directed(read):
    assert read("e.csv", "a,b\nb,c", directed=True).edges == PATH
    assert read("e.csv", "Source,Target,Type\na,b,Directed").directed
    assert "topology.directed" in read("e.csv", "a,b\nb,a").notes[0]


def test_the_direction_of_a_file_can_be_overridden(read):
    assert len(read("g.dot", "graph { a -- b }", directed=True).edges) == 2
    assert len(read("g.dot", "digraph { a -> b -> a }", directed=False).edges) == 1


def test_awkward_ids_are_kept_as_typed(read):
    ids = ("007", "7", "1.10", "a b", "a/b", "<script>", "=1+1", "NA")
    assert read("e.csv", "".join(f"hub,{name}\n" for name in ids)).nodes[1:] == ids


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("0 1 0\n1 0 1\n0 1 0", "123"),
        ("1,.5,0\n.5,1,.5\n0,.5,1", "123"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0", "abc"),
        (",A,B,C\na,0,1,0\nb,1,0,1\nc,0,1,0", "abc"),
        ("a,0,1,0\nb,1,0,1\nc,0,1,0", "abc"),
        ("  a b c\na 0 1 0\nb 1 0 1\nc 0 1 0", "abc"),
        ("id,z,x,y\nx,0,,1\ny,1,1,\nz,,,1", "xyz"),
        (",7,8,9\n7,0,1,0\n8,1,0,1\n9,0,1,0", "789"),
        ("0,1,2\n0,1,0\n1,0,1\n0,1,0", "012"),
    ],
)
def test_matrices_load_with_or_without_labels(read, text, ids):
    graph = read("m.csv", text)
    assert (graph.edges, graph.directed) == ((tuple(ids[:2]), tuple(ids[1:])), False)


def test_an_asymmetric_matrix_is_directed_from_row_to_column(read):
    graph = read("m.csv", "0,1,0\n0,0,1\n1,0,0")
    assert (graph.edges, graph.directed) == ((("1", "2"), ("2", "3"), ("3", "1")), True)


@pytest.mark.parametrize(
    "text",
    [
        "1 0 0\n2 3 4\n3 6 8",
        "1 0 0 9\n2 3 4 9\n3 6 8 9",
        "Y (m);X (m);Name\n0;0;1\n4;3,0;2\n8;6;3",
        "id,x (cm),y [km]\n1,0,0\n2,300,0.004\n3,600,0.008",
        "x,y\n0,0\n3,4\n6,8",
    ],
)
def test_positions_are_linked_by_the_radius(read, text):
    graph = read("p.txt", text, radius=5)
    assert (graph.edges, graph.positions["2"][:2]) == ((("1", "2"), ("2", "3")), (3, 4))


def test_a_table_of_latitudes_is_projected_before_the_radius_applies(read):
    graph = read("p.csv", "name,lat,lon\na,0,0\nb,0,0.001\nc,0,0.002", radius=120)
    assert graph.edges == PATH


def test_position_columns_can_be_named(read):
    graph = read("p.csv", "id,x,y,e,n\na,0,0,1,2", radius=1, position_attributes=["e", "n"])
    assert graph.positions == {"a": (1, 2)}


def test_positions_without_a_radius_are_told_the_smallest(read):
    with pytest.raises(InputError, match=r"topology\.radius.*connects them is 5$"):
        read("p.csv", "id,x,y\na,0,0\nb,3,4\nc,3,5")


def test_a_table_that_could_be_either_says_so_and_names_the_keys(read):
    keys = r'topology\.radius .*topology\.format = "edges"'
    with pytest.raises(InputError, match=rf"could be positions .*{keys}"):
        read("t.txt", "1 0 0\n2 10 0\n3 10 10")
    assert len(read("t.txt", "1 0 0\n2 10 0\n3 10 10", format="edges").edges) == 3
    ring = read("t.txt", "1 2 0.5\n2 3 1\n3 1 2")
    assert len(ring.edges) == 3
    assert "could be positions" in ring.notes[0]


@pytest.mark.parametrize(
    ("labels", "nodes"),
    [
        (('label "São"', 'label "&#26481; &amp; R&D"'), ("São", "東 & R&D")),
        (('label "x"', 'label "x"'), ("007", "7")),
        (('label "x"', ""), ("007", "7")),
        (("", ""), ("007", "7")),
    ],
)
def test_gml_is_named_by_labels_only_if_all_differ(read, labels, nodes):
    edges = 'edge [ source 007 target "7" ]' * 2
    text = f"graph [ node [ id 007 {labels[0]} ] node [ id 7 {labels[1]} ] {edges} ]"
    assert read("g.gml", text).edges == (nodes,)
    assert read("g.gml", text, name_attribute="id").nodes == ("007", "7")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.gml", "graph [ node [ id 1 x 1e2 y 2 ] ]"),
        ("g.gml", "graph [ node [ id 1 pos 100 pos 2 ] ]"),
        ("g.gml", "graph [ node [ id 1 graphics [ x 100 y 2 w 9 ] ] ]"),
        ("g.dot", 'graph { 1 [pos="100,2!"] }'),
        ("g.json", '{"nodes": [{"id": 1, "pos": [100, 2]}], "edges": []}'),
        (
            "g.gexf",
            '<gexf><graph><node id="1"><v:position x="100" y="2" z="0"/></node></graph></gexf>',
        ),
        (
            "g.graphml",
            '<graphml><key id="a" attr.name="x"/><key id="y"><default>2</default></key>'
            '<graph><node id="1"><data key="a">100</data></node></graph></graphml>',
        ),
    ],
)
def test_every_format_carries_positions(read, name, text):
    assert read(name, text).positions == {"1": (100, 2)}


def test_nested_graphml_is_flattened_and_mixed_edges_become_arcs(read):
    graph = read(
        "g.graphml",
        '<graphml><graph edgedefault="undirected"><node id="a"/><node id="frame"><graph>'
        '<node id="b"/><node id="c"/><edge source="b" target="c" directed="true"/></graph></node>'
        '<edge source="a" target="b"/></graph></graphml>',
    )
    assert graph.successors == {"a": ("b",), "b": ("a", "c"), "c": ()}


def test_dot_subgraphs_chains_ports_and_comments_are_understood(read):
    graph = read(
        "g.gv",
        """/* site */ strict digraph "a site" { rankdir=LR; node [shape=box]
        a:n -> {b "no" + "de"} -> -1.5 // fan
        subgraph cluster_x { label=<<b>x</b>>; edge [dir=both]; "q\\"" -> a }
        }""",
    )
    assert graph.successors == {
        "a": ("b", "node", 'q"'),
        "b": ("-1.5",),
        "node": ("-1.5",),
        "-1.5": (),
        'q"': ("a",),
    }


@pytest.mark.parametrize("key", ["links", "edges"])
def test_json_ids_are_text_whether_quoted_or_not(read, key):
    text = (
        f'{{"nodes": [{{"id": 1}}, {{"id": 1.10}}], "{key}": [{{"source": "1", "target": 1.10}}]}}'
    )
    assert read("g.json", text).edges == (("1", "1.10"),)


def test_json_ends_may_be_indices_of_named_nodes(read):
    text = '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}'
    assert read("g.json", text).edges == (("b", "a"),)


@pytest.mark.parametrize(
    ("name", "text", "keys", "message"),
    [
        ("g.graphml", '<!DOCTYPE g [<!ENTITY e "x">]><graphml>&e;</graphml>', {}, "never expanded"),
        ("g.gexf", '<!DOCTYPE g [<!ENTITY e SYSTEM "g.csv">]><gexf/>', {}, "never expanded"),
        ("g.graphml", "\n<graphml>\n<graph></graphml>", {}, "line 3 is not valid XML"),
        ("g.graphml", "<graphml><graph/><graph/></graphml>", {}, "2 <graph> elements"),
        ("g.graphml", "<graphml><graph/></graphml>", {}, "no nodes"),
        ("g.graphml", "<a>" * 200, {}, "nested deeper"),
        ("g.gml", "a [ " * 200, {}, "nested deeper"),
        ("g.dot", "graph " + "{" * 200, {}, "nested deeper"),
        ("g.json", "[" * 200, {}, "nested deeper"),
        ("g.gml", "graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]", {}, 'names "2"'),
        ("g.gml", "graph [ node [ id 1 x 1 ] node [ id 1 x 2 ] ]", {}, "two nodes have the id"),
        ("g.gml", "graph [\nnode [ id 1 ]\n", {}, "line 2 has the end of the file"),
        ("g.dot", "graph {\na -> b }", {}, 'line 2 has "->"'),
        ("g.json", '{"nodes": [1,]}', {}, "line 1, column"),
        ("g.json", '{"a": ["b"]}', {}, "not a node-link graph"),
        ("g.json", '{"nodes": [1, 2], "edges": [[0, 1]]}', {}, 'names "0"'),
        ("e.csv", "a,b\nb\nb,c", {}, "line 2 has only"),
        ("e.txt", "1.1 1.2\n1.2 1.3", {}, "could be x and y"),
        ("e.txt", "a b c\nb a c\nc a b", {}, "several neighbours"),
        ("e.txt", "1 2 3 4 5\n2 1\n3 1\n4 1\n5 1", {}, "several neighbours"),
        ("e.csv", "a,b,1\nb,c,2\nc,a,#DIV/0!", {}, "line 3, column 3"),
        ("m.csv", "0,1,0,0,\n1,0,1,0,\n0,1,0,1,\n0,0,1,0,\n1,0,0,1,", {}, "matrix is square"),
        ("p.csv", "id,x,y\na,1,2\nb,3,4\nTotal,4,6", {"radius": 5}, "line 4 is a row of totals"),
        ("p.csv", "id,x,y\na,1,2\nb,,", {"radius": 5}, 'none for "b"'),
        ("e.csv", "source,target\n", {}, "no rows"),
        ("e.csv", "a,b\nb,c", {"radius": 5}, "topology.radius is for a file of positions"),
        ("m.csv", "0,1,0,0,1\n1,0,1,0,0", {}, "matrix is square"),
        ("m.csv", "0,-1\n-1,0", {}, "negative weight"),
        ("p.csv", "a,0,0\na,1,1", {"radius": 5}, "lines 1 and 2 both have"),
        ("p.csv", "id,x,y\na,0,0\nb,1,O", {"radius": 5}, 'line 3, column "y"'),
        ("p.csv", "id,x,y\na,0,0", {"radius": -1}, "topology.radius is -1"),
        ("g.net", "*Vertices 2", {}, "set topology.format"),
    ],
)
def test_a_mistake_is_refused_with_file_and_cause(read, name, text, keys, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(name, text, **keys)


def test_an_unknown_format_gets_a_suggestion(read):
    with pytest.raises(InputError, match=r'topology\.format .*did you mean "edges"'):
        read("e.csv", "a,b", format="edge")


WRITERS = {
    "w.graphml": nx.write_graphml,
    "w.gexf": nx.write_gexf,
    "w.gml": nx.write_gml,
    "w.json": lambda graph, path: path.write_text(
        json.dumps(nx.node_link_data(graph, edges="edges"))
    ),
}
names = st.text("ab01 .,/<&\"'=é北", min_size=1, max_size=4).filter(str.strip)


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(st.lists(st.tuples(names, names), min_size=1, max_size=8), st.booleans())
def test_what_networkx_writes_is_read_back(folder, name, edges, directed):
    graph = (nx.DiGraph if directed else nx.Graph)(edges)
    WRITERS[name](graph, folder / name)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    topology = read_graph(folder / name)
    assert (topology.nodes, topology.directed) == (tuple(graph), directed)
    assert topology.successors == {a: tuple(b for b in graph if b in graph[a]) for a in graph}


@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(st.integers(0, 300), st.integers(0, 9), st.text('[]{}<>"=,;#-\n 01ax', max_size=4))
def test_a_damaged_file_loads_or_is_refused_but_never_crashes(read, name, at, cut, insert):
    text = SAMPLES[name]
    at %= len(text)
    with contextlib.suppress(InputError):
        graph = read(name, text[:at] + insert + text[at + cut :])
        assert all(a != b and {a, b} <= set(graph.nodes) for a, b in graph.edges)
