"""GEXF, Gephi's format. networkx's reader knows only some versions, so the tree is walked."""

from xml.etree.ElementTree import Element

from topologies.attributes import DRAWN
from topologies.readers.draft import Draft, GraphFile, flag
from topologies.readers.markup import only_graph, parse_xml


def read(source: GraphFile) -> Draft:
    """Read a graph of any GEXF version."""
    graph = only_graph(parse_xml(source.text, "gexf"))
    draft = Draft(flag(graph.get("defaultedgetype", "undirected"), "defaultedgetype"))
    if graph.get("mode") == "dynamic":
        draft.notes.append("the graph is dynamic; its nodes and edges are taken to be always there")
    declared = _declared(graph, "node")
    for node in graph.iter("node"):
        has = _values(node, declared)
        if (place := node.find("position")) is not None:
            # Gephi writes z = 0 for a flat drawing.
            flat = not place.get("z", "").strip("-0.")
            has[DRAWN] = [place.get(axis) for axis in ("xy" if flat else "xyz")]
        draft.add_node(node.get("id"), has)
    declared = _declared(graph, "edge")
    titles = (title for title, _ in declared.values())
    weight = next((title for title in titles if title.lower() == "weight"), "weight")
    for edge in graph.iter("edge"):
        has = _values(edge, declared)
        has.setdefault(weight, has.get("weight", 1))  # Gephi leaves out the format's default.
        directed = flag(edge.get("type"), "an edge's type") if edge.get("type") else None
        draft.add_edge(edge.get("source"), edge.get("target"), has, directed)
    draft.require_declared_ends()
    return draft


def _declared(graph: Element, kind: str) -> dict[str, tuple[str, str | None]]:
    """The title and default of each attribute, by its id."""
    return {
        item.get("id", ""): (item.get("title") or item.get("id", ""), item.findtext("default"))
        for item in graph.findall(f"attributes[@class='{kind}']/attribute")
    }


def _values(owner: Element, declared: dict[str, tuple[str, str | None]]) -> dict[str, object]:
    has: dict[str, object] = {title: default for title, default in declared.values() if default}
    has.update({key: owner.get(key) for key in ("label", "weight") if owner.get(key)})
    for item in owner.findall("attvalues/attvalue"):
        key = item.get("for") or item.get("id", "")
        has[declared[key][0] if key in declared else key] = item.get("value")
    return has
