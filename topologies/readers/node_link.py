"""Node-link JSON, as networkx and D3 write it."""

import json
import re
from typing import Any

from consensim.common.errors import InputError
from consensim.common.wording import quoted
from topologies import limits
from topologies.readers.draft import Draft, GraphFile, flag

_SHAPE = '{"nodes": [{"id": "a"}, {"id": "b"}], "edges": [{"source": "a", "target": "b"}]}'
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|([\[{])|([\]}])')


class _Number(str):
    """A JSON number as it was typed, so that the id 1.10 does not become 1.1."""


def read(source: GraphFile) -> Draft:
    """Read "nodes", and "edges" or "links"."""
    document = _parse(source.text)
    if not isinstance(document, dict) or not document.keys() & {"nodes", "edges", "links"}:
        raise InputError(f"is not a node-link graph; write it like {_SHAPE}")
    if "adjacency" in document or (document.get("edges") and document.get("links")):
        raise InputError(f'must list its edges once, under "edges" or "links", like {_SHAPE}')
    draft = Draft(flag(document.get("directed") or False, '"directed"'))
    nodes = _items(document, "nodes")
    edges = [_edge(item) for item in _items(document, "edges") + _items(document, "links")]
    ids = [_add_node(draft, node, index) for index, node in enumerate(nodes)]
    ends = [end for a, b, _ in edges for end in (a, b)]
    names = _by_index(nodes, ids, ends)
    if names:
        draft.notes.append("the ends of the edges are read as places in the list of nodes")
    for a, b, has in edges:
        draft.add_edge(names.get(_id(a), _id(a)), names.get(_id(b), _id(b)), has)
    if nodes:
        draft.require_declared_ends()
    return draft


def _parse(text: str) -> Any:
    limits.check_items(text.count(",") + text.count("{"))
    depth = 0
    for match in _STRING_OR_BRACKET.finditer(text):
        if match.lastindex:
            limits.check_nesting(depth := depth + (1 if match[1] else -1))
    try:
        return json.loads(text, parse_int=_Number, parse_float=_Number, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}); "
            "mend it, or export the file again"
        ) from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise InputError(f"an object has the key {quoted(key)} twice; keep one")
        found[key] = value
    return found


def _items(document: dict[str, Any], key: str) -> list[Any]:
    items = document.get(key) or []
    if not isinstance(items, list):
        raise InputError(f'"{key}" is not a list; write the graph like {_SHAPE}')
    return items


def _id(value: Any) -> str:
    """An id as text. A list is a networkx tuple, and D3 replaces an end by the node itself."""
    if isinstance(value, dict):
        return _id(value.get("id", value.get("name")))
    if isinstance(value, list):
        return f"({', '.join(map(_id, value))})"
    return "" if value is None else str(value)


def _add_node(draft: Draft, node: Any, index: int) -> str:
    has = node if isinstance(node, dict) else {"id": node}
    name = _id(has) if has.keys() & {"id", "name"} else str(index)
    draft.add_node(name, has)
    return name


def _edge(item: Any) -> tuple[Any, Any, dict[str, Any]]:
    if isinstance(item, list) and len(item) == 2:
        return item[0], item[1], {}
    if not isinstance(item, dict):
        raise InputError(f"{quoted(item)} is not an edge; write the graph like {_SHAPE}")
    has = dict(item)
    keys = ("from", "to") if "from" in has and "source" not in has else ("source", "target")
    return has.pop(keys[0], None), has.pop(keys[1], None), has


def _by_index(nodes: list[Any], ids: list[str], ends: list[Any]) -> dict[str, str]:
    """Each node's id by its index, if the edges give indices, as in early D3 and networkx."""
    places = {str(index): name for index, name in enumerate(ids)}
    indices = all(isinstance(end, _Number) and end in places for end in ends)
    if not ends or not indices or all(place == name for place, name in places.items()):
        return {}
    has_ids = any(not isinstance(node, dict) or "id" in node for node in nodes)
    # Where ids are numbers too, an unknown end is more likely a slip than an index.
    return {} if has_ids and any(name.isdecimal() for name in ids) else places
