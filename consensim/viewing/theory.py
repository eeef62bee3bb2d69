"""What theory expects, to draw beside what happened."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from consensim.common.arrays import Array

_MOST_NODES = 1_000  # Beyond this, a dense eigenvalue problem takes many seconds.
ELLIPSE_SCALE = float(np.sqrt(chdtri(2, 0.05)))
"""Standard deviations to the edge of an ellipse that holds 95%."""


def nees_band(dimension: int) -> tuple[float, float]:
    """Where one honest filter's NEES, divided by the dimension, lies 95% of the time.

    >>> [round(end, 3) for end in nees_band(2)]
    [0.025, 3.689]
    """
    low, high = chdtri(max(1, dimension), [0.975, 0.025]) / max(1, dimension)
    return float(low), float(high)


def contraction(
    protocol: str | None, nodes: int, arcs: Sequence[tuple[int, int]], epsilon: float
) -> float | None:
    """The factor by which a round on perfect links shrinks disagreement, in the long run.

    It is the second largest modulus among the eigenvalues of the weight matrix. Protocols that do
    not iterate one matrix have none. For `dynamic` it is that of `laplacian`, which it modifies.
    """
    if not arcs or nodes > _MOST_NODES:
        return None
    A = np.zeros((nodes, nodes))
    A[tuple(np.transpose(arcs))] = 1
    degree = A.sum(axis=1)
    if protocol == "metropolis":
        W = A / (1 + np.maximum.outer(degree, degree))
    elif protocol in ("laplacian", "dynamic", "hankel") and epsilon:
        W = epsilon * A
    elif protocol in ("ratio", "running-sum", "hankel"):
        W = A / (1 + degree[:, None])
    else:
        return None
    W += np.diag(1 - W.sum(axis=1))
    return round(float(np.sort(np.abs(np.linalg.eigvals(W)))[-2]), 12)


def goal(rounds: Array) -> float:
    """The average of the values `(nodes, rounds)` with which the nodes started."""
    starts = rounds[:, np.isfinite(rounds).all(axis=0)]
    return float(starts[:, 0].mean()) if starts.size else np.nan


def convergence(rounds: Array, rate: float | None) -> tuple[Array, Array]:
    """The spread of the nodes' values `(nodes, rounds)` in each round, and what `rate` predicts.

    Both are floored at rounding error, so that they can be drawn on a logarithmic scale.
    """
    known = np.isfinite(rounds)
    counts = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    values = np.where(known, rounds, 0.0)
    spread = np.sqrt((known * (values - values.sum(axis=0) / counts) ** 2).sum(axis=0) / counts)
    predicted = np.full_like(spread, np.nan)
    if rate is not None and len(heard := np.flatnonzero(np.isfinite(spread))):
        predicted[heard[0] :] = spread[heard[0]] * rate ** np.arange(len(spread) - heard[0])
    floor = 1e-16 * (np.abs(values).max(initial=0.0) or 1.0)
    return np.maximum(spread, floor), np.maximum(predicted, floor)
