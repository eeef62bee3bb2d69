"""GraphML. networkx's reader drops nested nodes and refuses mixed edges, so the tree is walked."""

from xml.etree.ElementTree import Element

from consensim.common.errors import InputError
from topologies.attributes import DRAWN
from topologies.readers.draft import Draft, GraphFile, flag
from topologies.readers.markup import only_graph, parse_xml


def read(source: GraphFile) -> Draft:
    """Read the nodes and edges at every level of nesting."""
    top = parse_xml(source.text, "graphml")
    graph = only_graph(top)
    if graph.find(".//hyperedge") is not None:
        raise InputError("has a <hyperedge>; write it as edges between pairs of nodes")
    names = {key.get("id"): _name(key) for key in top.findall("key")}
    draft = Draft(flag(graph.get("edgedefault", "undirected"), "edgedefault"))
    ends = {edge.get(end) for edge in graph.iter("edge") for end in ("source", "target")}
    node_defaults, edge_defaults = _defaults(top, "node"), _defaults(top, "edge")
    for node in graph.iter("node"):
        # A node that only holds others is a frame in the drawing.
        if node.find("graph") is None or node.get("id") in ends:
            draft.add_node(node.get("id"), node_defaults | _drawing(node) | _data(node, names))
    for level in graph.iter("graph"):
        for edge in level.findall("edge"):
            stated = edge.get("directed", level.get("edgedefault"))
            directed = None if stated is None else flag(stated, "an edge's direction")
            has = edge_defaults | _data(edge, names)
            draft.add_edge(edge.get("source"), edge.get("target"), has, directed)
    draft.require_declared_ends()
    return draft


def _name(key: Element) -> str:
    return key.get("attr.name") or key.get("id", "")


def _defaults(top: Element, kind: str) -> dict[str, object]:
    return {
        _name(key): default.strip()
        for key in top.findall("key")
        if key.get("for", "all") in (kind, "all") and (default := key.findtext("default"))
    }


def _data(owner: Element, names: dict[str | None, str]) -> dict[str, object]:
    return {
        names.get(data.get("key"), data.get("key", "")): text
        for data in owner.findall("data")
        if (text := (data.text or "").strip())
    }


def _drawing(node: Element) -> dict[str, object]:
    """The label and place that yEd keeps in elements of its own."""
    has: dict[str, object] = {}
    if label := node.findtext("data//NodeLabel", "").strip():
        has["label"] = label
    if (box := node.find("data//Geometry")) is not None:
        has[DRAWN] = box.attrib
    return has
