"""The network's graph as an immutable value, and the ways to make one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

import numpy as np
from scipy.sparse import csgraph, csr_array

from consensim.common.errors import InputError
from consensim.common.wording import counted, listed, quoted
from topologies import hops, limits
from topologies.attributes import Attributes, names_from, positions_from
from topologies.geography import Origin
from topologies.proximity import close_pairs

if TYPE_CHECKING:
    import networkx as nx

Edge = tuple[str, str]
Link = tuple[str, str, Attributes]
"""An edge as its source states it: two ids, and its attributes."""
Scalars = dict[str, float | str]


@dataclass(frozen=True)
class Topology:
    """Who can send to whom, and where the nodes are."""

    nodes: tuple[str, ...]
    """Their ids, in order of first appearance."""
    edges: tuple[Edge, ...]
    """Distinct, and without self-loops. An undirected edge is listed once."""
    directed: bool
    positions: dict[str, tuple[float, ...]]
    """2 or 3 coordinates in metres. A node may have none."""
    notes: tuple[str, ...] = ()
    edge_attributes: dict[Edge, list[Scalars]] = field(default_factory=dict)
    """Those of each parallel edge that was merged into an edge. Read it by `attribute_rows`."""
    origin: Origin | None = None
    """Where the positions' origin is on Earth, if that is known."""

    def attribute_rows(self, edge: Edge) -> list[Scalars]:
        """The attributes of one of `edges`. An edge without any has one empty row."""
        return self.edge_attributes.get(edge, [{}])

    @cached_property
    def adjacency(self) -> hops.Sparse:
        """A sparse matrix in node order, with 1 at (i, j) where i sends to j."""
        index = {node: i for i, node in enumerate(self.nodes)}
        arcs = np.array([(index[a], index[b]) for a, b in self.edges], np.int32).reshape(-1, 2)
        if not self.directed:
            arcs = np.concatenate([arcs, arcs[:, ::-1]])
        return csr_array((np.ones(len(arcs)), tuple(arcs.T)), shape=(len(index),) * 2)

    @cached_property
    def successors(self) -> dict[str, tuple[str, ...]]:
        """The nodes that each node sends to, in node order."""
        return self._neighbours(self.adjacency)

    @cached_property
    def predecessors(self) -> dict[str, tuple[str, ...]]:
        """The nodes that each node hears from, in node order."""
        return self._neighbours(self.adjacency.T.tocsr()) if self.directed else self.successors

    @cached_property
    def diameter(self) -> int:
        """The most hops that a message needs between any two nodes."""
        if csgraph.connected_components(self.adjacency, connection="strong")[0] > 1:
            raise InputError(
                "the graph is not connected, so it has no diameter; "
                "add edges, or set topology.largest_component = true"
            )
        return hops.diameter(self.adjacency, self.directed)

    def _neighbours(self, matrix: hops.Sparse) -> dict[str, tuple[str, ...]]:
        names = [self.nodes[i] for i in matrix.sorted_indices().indices.tolist()]
        starts = matrix.indptr.tolist()
        return {node: tuple(names[starts[i] : starts[i + 1]]) for i, node in enumerate(self.nodes)}


def from_edges(
    edges: Iterable[Sequence[object]], *, nodes: Iterable[object] = (), directed: bool = False
) -> Topology:
    """A graph from pairs of ids. `nodes` come first in the order and need no edge.

    >>> from_edges([(1, 2), ("2", "1"), (2, 3)]).edges
    (('1', '2'), ('2', '3'))
    """
    links: list[Link] = [(str(a), str(b), {}) for a, b in edges]
    return assemble({str(node): {} for node in nodes}, links, directed=directed)


def from_networkx(
    graph: nx.Graph[Any],
    *,
    name_attribute: str | None = None,
    position_attributes: Sequence[str] | None = None,
    coordinates: str | None = None,
) -> Topology:
    """A graph from any networkx class. Nodes that print alike, as 1 and "1" do, are one node."""
    nodes: dict[str, dict[str, object]] = {}
    for node, has in graph.nodes(data=True):
        nodes.setdefault(str(node), {}).update({str(key): value for key, value in has.items()})
    return assemble(
        nodes,
        [(str(a), str(b), has) for a, b, has in graph.edges(data=True)],
        directed=graph.is_directed(),
        name_attribute=name_attribute,
        position_attributes=position_attributes,
        coordinates=coordinates,
    )


def assemble(
    nodes: Mapping[str, Attributes],
    links: Sequence[Link],
    *,
    directed: bool,
    name_attribute: str | None = None,
    position_attributes: Sequence[str] | None = None,
    coordinates: str | None = None,
) -> Topology:
    """A graph from nodes and links with their attributes, as a file or a library holds them."""
    everyone = dict(nodes)
    everyone.update({end: {} for link in links for end in link[:2] if end not in nodes})
    limits.check_size(nodes=len(everyone), edges=len(links))
    if not everyone:
        raise InputError("the graph has no nodes; give it at least one")
    if name_attribute is not None:
        names = names_from(everyone, name_attribute)
        everyone = {names[node]: has for node, has in everyone.items()}
        links = [(names[a], names[b], has) for a, b, has in links]
    if not all(node.strip() for node in everyone):
        raise InputError("a node has an empty id; give every node a name")
    if broken := [node for node in everyone if node.encode(errors="replace").decode() != node]:
        raise InputError(f"the id {quoted(broken[0])} is not valid Unicode; rename the node")
    edges, notes = _merged(links, directed)
    notes += _lookalikes(everyone)
    positions, origin, more = positions_from(everyone, position_attributes, coordinates)
    attributes = {edge: rows for edge, rows in edges.items() if any(rows)}
    return Topology(
        tuple(everyone), tuple(edges), directed, positions, (*notes, *more), attributes, origin
    )


def with_direction(topology: Topology, directed: bool) -> Topology:
    """Turn each edge into two arcs, or each arc into an edge that works both ways."""
    if directed == topology.directed:
        return topology
    links: list[Link] = []
    seen: set[Edge] = set()
    for a, b in topology.edges:
        rows = topology.attribute_rows((a, b))
        if (b, a) in seen and rows == topology.attribute_rows((b, a)):
            continue  # The same edge, stated from its other end.
        seen.add((a, b))
        for has in rows:
            links += [(a, b, has), (b, a, has)] if directed else [(a, b, has)]
    edges, _ = _merged(links, directed)
    one_way = 0 if directed else 2 * len(edges) - len(topology.edges)
    notes = [f"made {counted(one_way, 'one-way edge')} work both ways"] if one_way else []
    return replace(
        topology,
        edges=tuple(edges),
        directed=directed,
        notes=(*topology.notes, *notes),
        edge_attributes={edge: rows for edge, rows in edges.items() if any(rows)},
    )


def within_radius(topology: Topology, radius: float) -> Topology:
    """Link exactly the nodes that are at most `radius` metres apart."""
    nodes = topology.nodes
    if lacking := [node for node in nodes if node not in topology.positions]:
        raise InputError(
            f"topology.radius needs every node's position, and there is none for {listed(lacking)}"
            "; add the positions, or list the edges instead"
        )
    pairs = close_pairs(np.array([topology.positions[node] for node in nodes], float), radius)
    notes = topology.notes
    if topology.edges:
        notes += (f"topology.radius replaces the graph's {counted(len(topology.edges), 'edge')}",)
    edges = tuple((nodes[i], nodes[j]) for i, j in pairs)
    linked = Topology(nodes, edges, False, topology.positions, notes, origin=topology.origin)
    return with_direction(linked, topology.directed)


def _merged(links: Sequence[Link], directed: bool) -> tuple[dict[Edge, list[Scalars]], list[str]]:
    """The distinct edges with their attributes, and notes on parallel edges and self-loops."""
    edges: dict[Edge, list[Scalars]] = {}
    loops = 0
    for a, b, has in links:
        edge = (b, a) if not directed and (b, a) in edges else (a, b)
        if a == b:
            loops += 1
        elif (kept := _scalars(has)) or edge not in edges:
            edges.setdefault(edge, []).append(kept)
    repeats = len(links) - loops - len(edges)
    notes = [f"merged {counted(repeats, 'parallel edge')}"] if repeats else []
    return edges, notes + ([f"dropped {counted(loops, 'self-loop')}"] if loops else [])


def _lookalikes(nodes: Iterable[str]) -> list[str]:
    """A note on the first two ids that may be one name typed in two ways."""
    seen: dict[str, str] = {}
    for node in nodes:
        first = seen.setdefault(normalize("NFKC", node).casefold().strip().rstrip("."), node)
        if first != node:
            return [f"{quoted(first)} and {quoted(node)} look alike but are two different nodes"]
    return []


def _scalars(has: Attributes) -> Scalars:
    return {
        str(key): value if isinstance(value, str) else float(value)
        for key, value in has.items()
        if isinstance(value, str | Real)
    }
