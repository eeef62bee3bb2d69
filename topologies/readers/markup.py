"""XML as a tree without namespaces, with entities refused and limits enforced."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from consensim.common.errors import InputError
from consensim.common.wording import quoted
from topologies import limits

_VALUES_PER_ELEMENT = 4  # an element takes about the memory of this many cells


def parse_xml(text: str, root: str) -> Element:
    """The document's top element, which must be named `root`."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    depth = count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + _VALUES_PER_ELEMENT
        limits.check_nesting(depth)
        limits.check_items(count)
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(
            f"line {parser.CurrentLineNumber} has the XML entity {quoted(name)}, and entities are "
            "never expanded; write its text in its place"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    body = text.lstrip()  # XML allows nothing before its declaration, but pasting adds lines
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        raise InputError(
            f"line {line} is not valid XML ({expat.ErrorString(error.code)}); "
            "mend it, or export the file again"
        ) from None
    top = builder.close()
    if top.tag != root:
        raise InputError(f"starts with <{top.tag}>, not <{root}>; check topology.format")
    return top


def only_graph(top: Element) -> Element:
    """The document's one <graph>."""
    graphs = top.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"has {len(graphs)} <graph> elements; give it exactly one")
    return graphs[0]
