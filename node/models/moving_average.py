"""A multichannel moving-average signal in coloured noise (Tao, Li and Liu 2023, section 5).

s(t) = Σ B_k u(t−k)        r(t) = e(t) − Σ A_k r(t−k)        z = s + r + η

Each entry of each A_k and B_k fluctuates with a white noise of its own.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from node.models.base import Motion, Sensor, Site, numbered
from node.models.linear import coupled, disturbance, structured
from node.models.matrices import Matrix, bound, covariance, numbers
from node.models.structure import Disturbance, Structure

Blocks = list[float | list[list[float]]]


def moving_average_target(
    n: int,
    *,
    b: Blocks,
    a: Blocks,
    Q: Matrix,
    Q_bound: Matrix | None = None,
    a_variance: Blocks | None = None,
    a_bound: Blocks | None = None,
    b_variance: Blocks | None = None,
    b_bound: Blocks | None = None,
) -> Motion:
    """A signal s(t) = Σ `b`_k u(t−k) in coloured noise r(t) = e(t) − Σ `a`_k r(t−k). The state is
    that of the signal, then the past of the noise.

    Keys:
        b: The signal's coefficients: a number or an m × m matrix for each lag.
        a: The coloured noise's coefficients, in the same form.
        Q: The covariance of (u, e).
        Q_bound: An upper bound of `Q`, for the robust estimators. Default: `Q`.
        a_variance: The variance with which each entry of `a` fluctuates. Default: 0.
        a_bound: Upper bounds of `a_variance`. Default: `a_variance`.
        b_variance: The variance with which each entry of `b` fluctuates. Default: 0.
        b_bound: Upper bounds of `b_variance`. Default: `b_variance`.
    """
    if not a or not b:
        raise InputError("a and b each need a coefficient; for white noise write a = [0]")
    m = len(np.atleast_2d(numbers(b[0], "b.0")))
    B, A = _blocks(b, "b", m, np.eye(m)), _blocks(a, "a", m, np.eye(m))
    signal, noise = m * len(B), m * len(A)
    if n != signal + noise:
        raise InputError(f"x0 has {n} components; these a and b make a state of {signal + noise}")
    F = block_diag(np.eye(signal, k=m), np.eye(noise, k=-m))
    F[signal : signal + m, signal:] = -np.hstack(A)
    G = block_diag(np.vstack(B), np.eye(noise, m))
    on_state = tuple(
        _entry(F, signal + i, signal + k * m + j, -1, spread)
        for (k, i, j), spread in _spreads(a_variance, a_bound, "a", len(A), m)
    )
    on_input = tuple(
        _entry(G, k * m + i, j, 1, spread)
        for (k, i, j), spread in _spreads(b_variance, b_bound, "b", len(B), m)
    )
    new_noise = slice(signal, signal + m)  # These rows of the model give r(t), which z shares.
    output = np.eye(m, n) + F[new_noise], G[new_noise], tuple(d.matrix[new_noise] for d in on_state)
    cov = covariance(Q, "Q", 2 * m)
    structure = Structure(F, G, cov, bound(Q_bound, "Q", cov), on_state, on_input, output)
    names = (*numbered("signal", m), *(f"x{i + 1}" for i in range(m, n)))
    return structured(structure, names, tuple(range(min(m, 2))), tuple(range(m)))


def moving_average_sensor(site: Site, *, R: Matrix, R_bound: Matrix | None = None) -> Sensor:
    """The signal plus the coloured noise of a `moving-average` target.

    Keys:
        R: The covariance of the measurement noise.
        R_bound: An upper bound of `R`, for the robust estimators. Default: `R`.
    """
    structure = site.target.structure
    if structure is None or structure.output is None:
        raise InputError('model "moving-average" needs a target of the same model')
    return coupled(site, *structure.output, R, R_bound)


def _blocks(given: Blocks, key: str, m: int, unit: Array) -> list[Array]:
    """Each lag's m by m matrix; a number is that multiple of `unit`."""
    blocks = [numbers(block, f"{key}.{k}") for k, block in enumerate(given)]
    if any(block.ndim and block.shape != (m, m) for block in blocks):
        raise InputError(f"{key} must hold a number or a matrix of {m} by {m} for each lag")
    return [block if block.ndim else block * unit for block in blocks]


def _spreads(
    variances: Blocks | None, bounds: Blocks | None, letter: str, lags: int, m: int
) -> Iterator[tuple[tuple[int, ...], Disturbance]]:
    """The variance and the bound of each entry that fluctuates."""
    key, ones = f"{letter}_variance", np.ones((m, m))
    actual = _blocks(variances or [0.0] * lags, key, m, ones)
    most = _blocks(bounds, f"{letter}_bound", m, ones) if bounds else actual
    if not len(actual) == len(most) == lags:
        raise InputError(f"{key} and {letter}_bound need an entry for each of the {lags} lags")
    for k, i, j in product(range(lags), range(m), range(m)):
        spread = disturbance(np.empty(0), actual[k][i, j], most[k][i, j], key)
        if spread.bound:
            yield (k, i, j), spread


def _entry(like: Array, row: int, column: int, sign: int, spread: Disturbance) -> Disturbance:
    matrix = np.zeros_like(like)
    matrix[row, column] = sign
    return spread._replace(matrix=matrix)
