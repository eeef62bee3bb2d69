"""Which points are within radio range of each other."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from consensim.common.errors import InputError
from topologies import limits

# Points typed as 0.1 apart must be linked at radius 0.1, whichever way the subtraction rounds.
_SLACK = 1 + 1e-9


def check_length(value: float, key: str, table: str = "topology") -> None:
    """Refuse a length that is not a positive number of metres."""
    if not 0 < value <= limits.MAX_COORDINATE:
        raise InputError(
            f"{table}.{key} is {value}; give a length in metres, "
            f"above 0 and at most {limits.MAX_COORDINATE:g}"
        )


def close_pairs(
    points: NDArray[np.float64], radius: float, table: str = "topology"
) -> list[tuple[int, int]]:
    """The sorted index pairs i < j of the points at most `radius` apart."""
    from scipy.spatial import KDTree  # Slow to import, and most graphs do not need it.

    check_length(radius, "radius", table)
    tree = KDTree(points)
    reach = radius * _SLACK + 4 * math.ulp(np.abs(points).max())
    count = (tree.count_neighbors(tree, reach) - len(points)) // 2
    limits.check_size(edges=count, mend=f"lower {table}.radius")
    return sorted(tree.query_pairs(reach))


def connecting_radius(points: NDArray[np.float64]) -> float:
    """The smallest radius that connects the points, rounded up to four digits.

    It is the longest edge of their minimum spanning tree, which lies in the Delaunay graph.
    """
    points = np.unique(points - points.mean(axis=0), axis=0)
    if len(points) < 2:
        return 0.0
    i, j = _candidate_pairs(points)
    lengths = np.linalg.norm(points[i] - points[j], axis=1)
    graph = csr_array((lengths, (i, j)), shape=(len(points),) * 2)
    longest = float(csgraph.minimum_spanning_tree(graph).max())
    return float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(f"{longest:.11g}"))


def _candidate_pairs(points: NDArray[np.float64]) -> NDArray[np.int32]:
    from scipy.spatial import Delaunay

    if len(points) < 50:
        return np.array(np.triu_indices(len(points), 1), dtype=np.int32)
    # QJ shakes the points very slightly, so that lines and grids can be triangulated too.
    corners = Delaunay(points / np.abs(points).max(), qhull_options="QJ").simplices
    sides = corners[:, np.column_stack(np.triu_indices(corners.shape[1], 1))].reshape(-1, 2)
    return np.array(np.unique(np.sort(sides, axis=1), axis=0).T, dtype=np.int32)
