"""GML. networkx's parser reads the id 007 as 7 and the number 1e5 as 1, so this has its own."""

import html
import re

from consensim.common.errors import InputError
from topologies import limits
from topologies.attributes import DRAWN
from topologies.readers.draft import Draft, GraphFile, flag
from topologies.readers.tokens import Tokens

Pairs = list[tuple[str, "str | Pairs"]]

_TOKEN = re.compile(r'\s+|#.*|(?P<string>"[^"]*")|(?P<mark>[\[\]])|(?P<word>[^\s"\[\]]+)')
_ENTITY = re.compile(r"&(?:#\d{1,7}|#x[0-9a-fA-F]{1,6}|\w+);")


def read(source: GraphFile) -> Draft:
    """Read a graph, named by its labels if every node has a different one."""
    tokens = Tokens(source.text, _TOKEN, "GML")
    document = _pairs(tokens, 0)
    if tokens.kind != "end":
        raise tokens.unexpected("a key")
    graphs = _blocks(document, "graph")
    if len(graphs) != 1:
        raise InputError(f'has {len(graphs)} "graph [ … ]" blocks; give it exactly one')
    draft = Draft(flag(dict(graphs[0]).get("directed", "0"), "directed"))
    for node in _blocks(graphs[0], "node"):
        has = _attributes(node)
        draft.add_node(_take(has, "id"), has)
    for edge in _blocks(graphs[0], "edge"):
        has = _attributes(edge)
        draft.add_edge(_take(has, "source"), _take(has, "target"), has)
    draft.require_declared_ends()
    labels = [str(has.get("label", "")) for has in draft.nodes.values()]
    if all(map(str.strip, labels)) and len(set(labels)) == len(labels):
        draft.name_attribute = "label"
    elif any(labels):
        draft.notes.append("some labels are missing or repeated, so nodes are named by their ids")
    return draft


def _pairs(tokens: Tokens, depth: int) -> Pairs:
    limits.check_nesting(depth)
    pairs: Pairs = []
    while tokens.kind == "word":
        if not (tokens.text[0].isalpha() or tokens.text[0] == "_"):
            raise tokens.unexpected("a key (text with spaces goes in quotes)")
        pairs.append((tokens.take(), _value(tokens, depth)))
    return pairs


def _value(tokens: Tokens, depth: int) -> str | Pairs:
    if tokens.kind == "string":
        return _ENTITY.sub(lambda match: html.unescape(match[0]), tokens.take()[1:-1])
    if tokens.kind == "word":
        return tokens.take()
    if not tokens.accept("["):
        raise tokens.unexpected("a value")
    inner = _pairs(tokens, depth + 1)
    tokens.expect("]")
    return inner


def _blocks(pairs: Pairs, name: str) -> list[Pairs]:
    return [value for key, value in pairs if key.lower() == name and isinstance(value, list)]


def _attributes(pairs: Pairs) -> dict[str, object]:
    """A block as a dictionary. A repeated key is a list, which is how networkx writes one."""
    values: dict[str, list[object]] = {}
    for key, value in pairs:
        if value != "_networkx_list_start":
            values.setdefault(key, []).append(value if isinstance(value, str) else dict(value))
    has = {key: found[0] if len(found) == 1 else found for key, found in values.items()}
    if isinstance(graphics := has.get("graphics"), dict) and "x" in graphics:
        has[DRAWN] = [graphics["x"], graphics.get("y")]
    return has


def _take(has: dict[str, object], key: str) -> str | None:
    value = has.pop(key, None)
    return value if isinstance(value, str) else None
