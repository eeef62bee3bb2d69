"""Dotted keys, as in `--set links.peer.loss=0.3`, and the documents that they change."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from consensim.common.errors import InputError
from topologies.generators import GENERATORS
from topologies.limits import check_nesting

Document = dict[str, Any]

_PART = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'[^']*'|[^."'=]+?)\s*(?:\.|$)""")
NETWORKX_KEYS = ("name_attribute", "position_attributes", "coordinates", "radius")
GRAPH_SOURCES = {
    "file": ("format", "encoding", "sheet", "variable", *NETWORKX_KEYS),
    "edges": ("nodes", "radius"),
    "generator": ("n", "rows", "cols", "spacing", "radius", "seed"),
}
"""The three ways to give a graph, and the keys of `[topology]` that go with each."""
LOGS = (("replay", "measurements"), ("replay", "truth"))
"""The keys that take a path, or a table in which that path is `file`."""


def dotted(path: Iterable[str | int]) -> str:
    """A path into a document, as a key.

    >>> dotted(["nodes", "a.b", "position", 0])
    'nodes."a.b".position.0'
    """
    parts = map(str, path)
    return ".".join(p if re.fullmatch(r"[\w-]+", p) else json.dumps(p) for p in parts)


def parts(key: str) -> list[str]:
    found = list(_PART.finditer(key))
    if not found or "".join(match[0] for match in found) != key or key.endswith("."):
        raise InputError(
            f'"{key}" is not a key; write one like links.peer.loss or nodes."a.b".sensor'
        )
    return [str(value(m[1])) if m[1][0] in "\"'" else m[1] for m in found]


def value(text: str) -> Any:
    """A TOML value, or else the bare word.

    >>> value("0.3"), value("[1, 2]"), value("flood")
    (0.3, [1, 2], 'flood')
    """
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if not text or text[0] in "[{\"'":
            raise InputError(
                f"{text or 'nothing'} is not a TOML value; write one like 0.3, flood, [1, 2] or "
                '{model = "iid", pmf = [0.9, 0.1]}, in quotes so that the shell keeps it whole'
            ) from None
        return text


def assignment(text: str, flag: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE."""
    match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", text, re.DOTALL)
    if not match:
        raise InputError(f"{flag} {text} needs the form KEY=VALUE, such as links.peer.loss=0.3")
    return match[1].strip(), match[2]


def plain(item: Any, depth: int = 0) -> Any:
    """A deep copy made of TOML's types, from Python's and NumPy's."""
    check_nesting(depth)
    if isinstance(item, Mapping):
        return {str(key): plain(inner, depth + 1) for key, inner in item.items()}
    if isinstance(item, list | tuple | range):
        return [plain(inner, depth + 1) for inner in item]
    if isinstance(item, Path):
        return str(item)
    return item.tolist() if hasattr(item, "tolist") else item


def changed(document: Document, changes: Mapping[str, Any]) -> Document:
    """A copy with the changes made. None removes a key.

    A new kind of graph replaces the old one's keys. A new generator keeps those that it takes.
    """
    result: Document = plain(document)
    graph = result.get("topology")
    for source in GRAPH_SOURCES:
        new = changes.get(f"topology.{source}")
        if isinstance(graph, dict) and new is not None and new != graph.get(source):
            for other, own_keys in GRAPH_SOURCES.items():
                if other in graph and other != source:
                    for key in (other, *own_keys, "origin"):
                        graph.pop(key, None)
            if source == "generator" and (kind := GENERATORS.get(str(new))):
                for key in set(GRAPH_SOURCES[source]) - {"seed", *kind.needs, *kind.takes}:
                    graph.pop(key, None)
    for key, new in changes.items():
        _put(result, key, plain(new))
    return result


def _put(document: Document, key: str, new: Any) -> None:
    *path, last = parts(key)
    table: Any = document
    for depth, part in enumerate(path, 1):
        index = _index(table, part, key)
        if tuple(path[:depth]) in LOGS and isinstance(table.get(part), str):
            table[part] = {"file": table[part]}
        if not isinstance(
            table[index] if isinstance(table, list) else table.get(part), dict | list
        ):
            table[index] = {}
        table = table[index]
    index = _index(table, last, key)
    if new is not None:
        table[index] = new
    elif isinstance(table, list) or index in table:
        del table[index]


def _index(table: Any, part: str, key: str) -> Any:
    if isinstance(table, dict):
        return part
    if not part.isdecimal() or int(part) >= len(table):
        raise InputError(f'{key} names item "{part}" of a list of {len(table)}; count from 0')
    return int(part)


def values(text: str) -> list[Any]:
    """The values of a sweep: TOML values or bare words, with commas between them.

    >>> values("0,0.3"), values("flood, ratio"), values("[1, 2],none")
    ([0, 0.3], ['flood', 'ratio'], [[1, 2], 'none'])
    """
    items, depth = [""], 0
    for token in re.findall(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [value(item) for item in items]
