"""Graphviz DOT. networkx has no parser for it, and its converters skip what is in subgraphs."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from itertools import pairwise, product

from topologies import limits
from topologies.readers.draft import Draft, GraphFile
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
    """A graph or subgraph: the defaults that it sets, and the nodes and subgraphs named in it."""

    outer: tuple["_Scope", ...] = ()
    defaults: dict[str, dict[str, str]] = field(default_factory=lambda: {"node": {}, "edge": {}})
    members: dict[str, None] = field(default_factory=dict)
    subgraphs: dict[str, "_Scope"] = field(default_factory=dict)

    def in_force(self, kind: str) -> dict[str, str]:
        """The defaults for a new node or edge."""
        return {k: v for scope in (*self.outer, self) for k, v in scope.defaults[kind].items()}

    def subgraph(self, name: str | None) -> "_Scope":
        """A subgraph that is named again keeps its members and defaults."""
        new = _Scope((*self.outer, self))
        return new if name is None else self.subgraphs.setdefault(name, new)


@dataclass
class _Graph:
    """The draft, and the edges, which a later statement may still add attributes to."""

    draft: Draft
    strict: bool
    edges: dict[Hashable, tuple[str, str, dict[str, str]]] = field(default_factory=dict)
    stated: int = 0
    values: int = 0

    def add_edge(self, tail: str, head: str, defaults: dict[str, str], has: dict[str, str]) -> None:
        """A repeated edge only adds attributes: if the graph is strict, or its `key` repeats."""
        self.stated += 1
        self.values += len(defaults) + len(has)
        limits.check_size(edges=self.stated)
        limits.check_items(self.values)
        ends = (tail, head) if self.draft.directed else frozenset((tail, head))
        identity = ends if self.strict else (ends, has["key"]) if "key" in has else self.stated
        self.edges.setdefault(identity, (tail, head, dict(defaults)))[2].update(has)

    def finished(self) -> Draft:
        for tail, head, has in self.edges.values():
            both = self.draft.directed and has.get("dir") in ("both", "none")
            self.draft.add_edge(tail, head, has, False if both else None)
        return self.draft


def read(source: GraphFile) -> Draft:
    """Read one graph or digraph, with its subgraphs flattened."""
    tokens = Tokens(source.text, _TOKEN, "DOT")
    strict = bool(tokens.accept("strict"))
    graph = _Graph(Draft(directed=tokens.text.lower() == "digraph"), strict)
    if not tokens.accept("graph", "digraph"):
        raise tokens.unexpected('"graph" or "digraph"')
    if tokens.text != "{":
        _name(tokens)
    _block(tokens, graph, _Scope())
    tokens.accept(";")
    if tokens.kind != "end":
        raise tokens.unexpected("the end of the file, after one graph")
    return graph.finished()


def _block(tokens: Tokens, graph: _Graph, scope: _Scope) -> Collection[str]:
    """Read `{ statements }` and return the scope's nodes."""
    limits.check_nesting(len(scope.outer) + 1)
    tokens.expect("{")
    while not tokens.accept("}"):
        if tokens.accept("node"):
            scope.defaults["node"].update(_attributes(tokens))
        elif tokens.accept("edge"):
            scope.defaults["edge"].update(_attributes(tokens))
        elif tokens.accept("graph"):
            _attributes(tokens)
        elif not tokens.accept(";"):
            _statement(tokens, graph, scope)
    return scope.members


def _statement(tokens: Tokens, graph: _Graph, scope: _Scope) -> None:
    """Read a node, a subgraph, or a chain of edges between them."""
    draft = graph.draft
    arrow, wrong = ("->", "--") if draft.directed else ("--", "->")
    chain = [_operand(tokens, graph, scope)]
    while tokens.accept(arrow):
        chain.append(_operand(tokens, graph, scope))
    if tokens.text == wrong:
        raise tokens.unexpected(f'"{arrow}" in a {"digraph" if draft.directed else "graph"}')
    has = _attributes(tokens)
    if len(chain) == 1 and has:
        for node in chain[0]:
            draft.nodes[node].update(has)
    for tails, heads in pairwise(chain):
        limits.check_size(edges=len(tails) * len(heads))
        defaults = scope.in_force("edge")
        for tail, head in product(tails, heads):
            graph.add_edge(tail, head, defaults, has)


def _operand(tokens: Tokens, graph: _Graph, scope: _Scope) -> Collection[str]:
    if tokens.accept("subgraph") or tokens.text == "{":
        return _block(tokens, graph, scope.subgraph(None if tokens.text == "{" else _name(tokens)))
    nodes = _node_list(tokens)
    for node in nodes:
        if node not in graph.draft.nodes:
            graph.draft.add_node(node, scope.in_force("node"))
        for enclosing in (*scope.outer, scope):
            enclosing.members[node] = None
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
