"""Hop counts on a graph given as a sparse adjacency matrix."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from consensim.common.stages import stage

Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which ships no type information

_MAX_IDLE_SEARCHES = 16  # in a row that settle almost no node, before the bounds are given up


def hops_from(adjacency: Sparse, source: int) -> NDArray[np.float64]:
    """The hops from `source` to every node; infinite where there is no path."""
    return np.asarray(csgraph.dijkstra(adjacency, indices=source, unweighted=True))


@stage("finding the diameter")
def diameter(adjacency: Sparse, directed: bool) -> int:
    """The longest shortest path of a strongly connected graph.

    A search from w bounds every node's eccentricity by ecc(v) <= d(v, w) + ecc(w). Nodes that
    cannot beat the longest path so far need no search, which on most graphs is nearly all.
    """
    count: int = adjacency.shape[0]
    if adjacency.nnz == count * (count - 1):
        return min(1, count - 1)
    if np.all(np.diff(adjacency.indptr) == (1 if directed else 2)):
        return count - 1 if directed else count // 2  # a ring, where no bound helps
    reverse = adjacency.T.tocsr()
    lower, upper = np.zeros(count), np.full(count, np.inf)
    longest, idle, central = 0, 0, False
    unsettled = np.arange(count)
    while unsettled.size and idle < _MAX_IDLE_SEARCHES:
        # Outlying nodes lengthen the longest path, and central ones tighten the bounds.
        source = unsettled[np.argmin(lower[unsettled]) if central else np.argmax(upper[unsettled])]
        away = hops_from(adjacency, source)
        back = hops_from(reverse, source) if directed else away
        lower = np.maximum(lower, np.maximum(back, away.max() - away))
        upper = np.minimum(upper, back + away.max())
        longest = int(max(longest, away.max(), back.max()))
        before, unsettled = unsettled.size, np.flatnonzero(upper > longest)
        idle = idle + 1 if before - unsettled.size < 8 else 0
        central = not central
    return max([longest, *(_eccentricity(adjacency, source) for source in unsettled.tolist())])


def _eccentricity(adjacency: Sparse, source: int) -> int:
    """The depth of the node that a breadth-first search reaches last."""
    order, parents = csgraph.breadth_first_order(adjacency, source)
    node, depth = order.item(-1), 0
    while (node := parents.item(node)) >= 0:
        depth += 1
    return depth
