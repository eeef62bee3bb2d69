"""Graphviz DOT. networkx has no parser for it, and its converters skip what is in subgraphs."""

import re
from dataclasses import dataclass, field
from itertools import pairwise, product

from topologies import limits
from topologies.readers.draft import Draft, Source
from topologies.readers.tokens import Tokens

_TOKEN = re.compile(
    r"\s+|//.*|#.*|/\*[\s\S]*?\*/"
    r'|(?P<string>"(?:[^"\\]++|\\[\s\S])*+")'
    r"|(?P<html><(?:[^<>]++|<[^<>]*+>)*+>)"
    r"|(?P<mark>--|->|[{}\[\];,=:+])"
    r"|(?P<word>-?(?:[A-Za-z0-9_.]|[^\x00-\x7f\s])++)"
)


@dataclass
class _Scope:
    """A graph or subgraph: the defaults in force, and the nodes named in it."""

    depth: int = 0
    node: dict[str, str] = field(default_factory=dict)
    edge: dict[str, str] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)


def read(source: Source) -> Draft:
    """Read one graph or digraph, with its subgraphs flattened."""
    tokens = Tokens(source.text, _TOKEN, "DOT")
    tokens.accept("strict")
    draft = Draft(directed=tokens.text.lower() == "digraph")
    if not tokens.accept("graph", "digraph"):
        raise tokens.unexpected('"graph" or "digraph"')
    if tokens.text != "{":
        _name(tokens)
    _block(tokens, draft, _Scope())
    tokens.accept(";")
    if tokens.kind != "end":
        raise tokens.unexpected("the end of the file, after one graph")
    return draft


def _block(tokens: Tokens, draft: Draft, outer: _Scope) -> list[str]:
    """Read `{ statements }` and return the nodes in it."""
    scope = _Scope(outer.depth + 1, dict(outer.node), dict(outer.edge))
    limits.check_nesting(scope.depth)
    tokens.expect("{")
    while not tokens.accept("}"):
        if tokens.accept("node"):
            scope.node.update(_attributes(tokens))
        elif tokens.accept("edge"):
            scope.edge.update(_attributes(tokens))
        elif tokens.accept("graph"):
            _attributes(tokens)
        elif not tokens.accept(";"):
            _statement(tokens, draft, scope)
    return list(dict.fromkeys(scope.members))


def _statement(tokens: Tokens, draft: Draft, scope: _Scope) -> None:
    """Read a node, a subgraph, or a chain of edges between them."""
    arrow, wrong = ("->", "--") if draft.directed else ("--", "->")
    chain = [_operand(tokens, draft, scope)]
    while tokens.accept(arrow):
        chain.append(_operand(tokens, draft, scope))
    if tokens.text == wrong:
        raise tokens.unexpected(f'"{arrow}" in a {"digraph" if draft.directed else "graph"}')
    has = _attributes(tokens)
    if len(chain) == 1:
        for node in chain[0]:
            draft.nodes[node].update(has)
    has = scope.edge | has
    direction = has.get("dir") if draft.directed else None
    for tails, heads in pairwise(chain):
        limits.check_size(edges=len(tails) * len(heads))
        for tail, head in product(tails, heads):
            draft.add_edge(tail, head, has, False if direction in ("both", "none") else None)


def _operand(tokens: Tokens, draft: Draft, scope: _Scope) -> list[str]:
    if tokens.accept("subgraph") and tokens.text != "{":
        _name(tokens)
        if tokens.text != "{":
            raise tokens.unexpected('"{"')
    nodes = _block(tokens, draft, scope) if tokens.text == "{" else _node_list(tokens)
    for node in nodes:
        if node not in draft.nodes:
            draft.add_node(node, scope.node)
    scope.members += nodes
    return nodes


def _node_list(tokens: Tokens) -> list[str]:
    """Read `a, b:port`. A setting such as `rankdir=LR` starts alike and names no node."""
    nodes: list[str] = []
    while not nodes or tokens.accept(","):
        nodes.append(_name(tokens))
        if tokens.accept("="):
            _name(tokens)
            return []
        while tokens.accept(":"):
            _name(tokens)
    return nodes


def _attributes(tokens: Tokens) -> dict[str, str]:
    has = {}
    while tokens.accept("["):
        while not tokens.accept("]"):
            key = _name(tokens)
            has[key] = _name(tokens) if tokens.accept("=") else "true"
            tokens.accept(",", ";")
    return has


def _name(tokens: Tokens) -> str:
    if tokens.kind == "word":
        return tokens.take()
    if tokens.kind == "html":
        return tokens.take()[1:-1]
    pieces: list[str] = []
    while not pieces or tokens.accept("+"):
        if tokens.kind != "string":
            raise tokens.unexpected("a name")
        pieces.append(tokens.take()[1:-1].replace("\\\n", "").replace('\\"', '"'))
    return "".join(pieces)
