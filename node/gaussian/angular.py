"""Angles under a belief so wide that a rule's few points misread them.

A point behind a sensor has a bearing of about ±π. Its sign is an accident, and its weight can
drag the predicted bearing past the reading. Many light points are then taken in place of the few.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

from consensim.common.arrays import Array, Mask
from node.gaussian import linalg as la

_BEHIND = np.pi / 2  # from the angle at the mean
_WIDE = np.pi / 4
_DRAGGED = 0.02  # radians, by which wide points may move the predicted angle
_PAIRS = 128


def misread(offsets: Array, weights: Array) -> Mask | None:
    """For each angle and run, whether the rule's points misread it; None if they never do.

    Args:
        offsets: Each point's angles minus those at the mean, `(angles, points, runs)`.
        weights: The points' weights, as a column.
    """
    sizes = np.abs(offsets)
    if not la.some(sizes > _WIDE):
        return None
    reach, drag = sizes.max(axis=1), np.abs(la.apply(offsets, weights))
    wrong: Mask = (reach > _BEHIND) | (reach > _WIDE) & (drag > _DRAGGED)
    return wrong if la.some(wrong) else None


def spread_points(n: int, count: int) -> Array:
    """Quasi-random points `(n, count)` for N(0, I).

    They are a Kronecker sequence whose steps are the powers of the root of x^(n+1) = x + 1.
    """
    ratio = 2.0
    for _ in range(64):
        ratio = (1 + ratio) ** (1 / (n + 1))
    uniform = (0.5 + np.outer(ratio ** -np.arange(1.0, n + 1), np.arange(1, count + 1))) % 1
    return np.asarray(ndtri(uniform))


@cache
def many_points(n: int) -> tuple[Array, Array]:
    """The origin and quasi-random points, with weights that give exactly the moments of N(0, I)."""
    pairs = max(_PAIRS, 8 * n)
    half = spread_points(n, pairs).T.copy()
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / pairs), half.T).T
    return np.vstack([np.zeros(n), half, -half]), np.append(0.0, np.full(2 * pairs, 0.5 / pairs))
