"""Linear algebra with the runs last: a vector is `(n, runs)` and a matrix `(n, m, runs)`.

A matrix that all runs share has 1 as its last axis, as `H[:, :, None]` does. No function mixes
the runs, and none raises because one run has diverged.
"""

import numpy as np

from consensim.common.arrays import Array
from node.gaussian import linalg as _la

__all__ = [
    "apply",
    "cholesky",
    "identity",
    "inverse",
    "norm",
    "outer",
    "product",
    "sandwich",
    "solve",
    "trace",
    "transpose",
]


def identity(n: int) -> Array:
    """The identity matrix, shared by all runs."""
    return _la.identity(n).copy()


def transpose(A: Array) -> Array:
    """Aᵀ."""
    return _la.transpose(_matrix(A))


def product(A: Array, B: Array) -> Array:
    """A B."""
    A, B = _matrix(A), _matrix(B)
    if A.shape[1] != len(B):
        raise ValueError(f"a matrix with {A.shape[1]} columns cannot multiply {len(B)} rows")
    return _la.product(A, B)


def apply(A: Array, x: Array) -> Array:
    """A x."""
    return product(A, _vector(x)[:, None])[:, 0]


def sandwich(A: Array, P: Array) -> Array:
    """A P Aᵀ."""
    return product(product(A, P), transpose(A))


def outer(a: Array, b: Array) -> Array:
    """a bᵀ."""
    return _la.outer(_vector(a), _vector(b))


def trace(A: Array) -> Array:
    """The sum of the diagonal, `(runs,)`."""
    return np.asarray(np.trace(_matrix(A)))


def norm(a: Array) -> Array:
    """The length of a vector, or the Frobenius norm of a matrix, `(runs,)`."""
    a = _matrix(a) if np.ndim(a) > 2 else _vector(a)
    return np.asarray(np.sqrt(np.square(a).sum(axis=tuple(range(a.ndim - 1)))))


def cholesky(P: Array) -> Array:
    """The lower-triangular L with L Lᵀ = P, for a covariance P, which may be singular."""
    return _la.cholesky(_matrix(P))


def solve(A: Array, b: Array) -> Array:
    """A⁻¹ b for any square A, and a vector or a matrix b. It is NaN where A is singular."""
    if np.ndim(b) < 3:
        return solve(A, _vector(b)[:, None])[:, 0]
    left, right = (np.moveaxis(_matrix(M), -1, 0) for M in (A, b))
    with np.errstate(invalid="ignore"):
        regular = np.isfinite(np.linalg.slogdet(left).logabsdet)[:, None, None]
    found = np.linalg.solve(np.where(regular, left, np.eye(len(A))), right)
    return np.moveaxis(np.where(regular, found, np.nan), 0, -1)


def inverse(A: Array) -> Array:
    """A⁻¹. It is NaN in the runs in which A is singular."""
    return solve(A, identity(len(A)))


def _matrix(A: Array) -> Array:
    return _with_axes(A, 3, "a matrix must be (n, m, runs)", "A[:, :, None]")


def _vector(x: Array) -> Array:
    return _with_axes(x, 2, "a vector must be (n, runs)", "x[:, None]")


def _with_axes(array: Array, axes: int, rule: str, mend: str) -> Array:
    if np.ndim(array) != axes:
        raise ValueError(f"{rule}, not {np.shape(array)}; write {mend} for one that all runs share")
    return np.asarray(array, float)
