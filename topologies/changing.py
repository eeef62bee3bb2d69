"""A graph in which two nodes are linked while they are within a radius of each other."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from consensim.common.stages import counting
from topologies import hops, limits
from topologies.graph import Edge, Topology
from topologies.proximity import close_pairs

_SMALL = 100  # nodes, up to which a search from every one is the quickest way to a diameter

Pairs = NDArray[np.intp]
"""Edges in rising order. That between the nodes i < j is i × the node count + j."""


class Connectivity(NamedTuple):
    """How well one step's graph is linked."""

    connected: bool
    diameter: int
    """If the graph has several parts, the largest of their diameters."""
    degree: int
    """The most neighbours that a node has."""


class ChangingGraph:
    """The graph at every step. `points(step)` gives a row for each node that begins x, y, z."""

    shapes: list[Connectivity]
    """One for each step, from step 1."""
    union: Topology
    """The graph with every edge that ever exists."""
    constant: bool
    """Whether all those edges always exist."""

    def __init__(
        self,
        nodes: Topology,
        points: Callable[[int], NDArray[np.float64]],
        radius: float,
        steps: int,
    ) -> None:
        self._nodes, self._points, self.radius = nodes, points, radius
        self.shapes = []
        ever, before, changes = np.empty(0, np.intp), None, 0
        with counting("linking the nodes at step", range(1, steps + 1)) as each:
            for step in each:
                pairs = self._pairs(step)
                if before is None or not np.array_equal(pairs, before):
                    shape, ever = _connectivity(pairs, len(nodes.nodes)), np.union1d(ever, pairs)
                    limits.check_size(edges=len(ever), mend="lower mobility.radius")
                    before, changes = pairs, changes + 1
                self.shapes.append(shape)
        self._ever, self.constant = ever, changes == 1
        self.union = self._with(ever)

    @cached_property
    def connected_share(self) -> float:
        return sum(shape.connected for shape in self.shapes) / len(self.shapes)

    @cached_property
    def diameter(self) -> int:
        """The most hops between two nodes that can reach each other, at any step."""
        return max(shape.diameter for shape in self.shapes)

    @cached_property
    def busiest(self) -> Topology:
        """The graph at the step at which a node has the most neighbours."""
        return self.at(1 + int(np.argmax([shape.degree for shape in self.shapes])))

    def at(self, step: int) -> Topology:
        return self._with(self._pairs(step))

    def out_of_range(self, step: int) -> frozenset[Edge]:
        """The edges of `union` that do not exist at this step, in both directions."""
        absent = self._named(np.setdiff1d(self._ever, self._pairs(step), assume_unique=True))
        return frozenset([*absent, *((b, a) for a, b in absent)])

    def _pairs(self, step: int) -> Pairs:
        close = close_pairs(self._points(step)[:, :3], self.radius, "mobility")
        found = np.array(close, np.intp).reshape(-1, 2)
        return found[:, 0] * len(self._nodes.nodes) + found[:, 1]

    def _named(self, pairs: Pairs) -> tuple[Edge, ...]:
        ids = self._nodes.nodes
        return tuple((ids[pair // len(ids)], ids[pair % len(ids)]) for pair in pairs.tolist())

    def _with(self, pairs: Pairs) -> Topology:
        return replace(self._nodes, edges=self._named(pairs), edge_attributes={})


def _connectivity(pairs: Pairs, nodes: int) -> Connectivity:
    i, j = (index.astype(np.int32) for index in np.divmod(pairs, nodes))
    adjacency = csr_array((np.ones(2 * len(i)), (np.r_[i, j], np.r_[j, i])), (nodes, nodes))
    degree = int(np.diff(adjacency.indptr).max())
    if nodes <= _SMALL:
        apart = csgraph.dijkstra(adjacency, unweighted=True)
        reached = np.isfinite(apart)
        return Connectivity(bool(reached.all()), int(apart[reached].max()), degree)
    count, labels = csgraph.connected_components(adjacency)
    parts = (labels == label for label in np.flatnonzero(np.bincount(labels) > 1))
    widths = (hops.diameter(adjacency[part][:, part], False) for part in parts)
    return Connectivity(count == 1, max(widths, default=0), degree)
