"""Small-matrix operations. A vector is `(n, runs)` and a matrix `(n, m, runs)`.

A matrix that all runs share may have 1 as its last axis. No operation mixes runs, so a NaN stays
in its own, and none raises on one. LAPACK takes one run, and large matrices run by run. A batch
of small ones is vectorised over its runs.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import accumulate, cycle

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from consensim.common.arrays import Array, Mask

_SINGULAR = 1e-13
"""A pivot this far below its diagonal entry is rounding error: the direction has no variance."""

_ROUNDING = 1e-14
"""The same, for the length of a square root's row."""

_LARGE = 8
"""The least size at which LAPACK, called for each run, can beat a loop over the rows."""

_ALL: Mask = np.broadcast_to(True, 1)
# LAPACK's flags. Its wrappers are slow to parse keywords.
_UPPER, _LOWER, _RIGHT, _CLEAN, _NON_UNIT, _IN_PLACE = 0, 1, 1, 1, 0, 1

NEGLIGIBLE = 1e-9
"""A variance this far below another keeps too few digits in their sum."""


def some(mask: Mask | np.bool_) -> bool:
    """`mask.any()`, which takes ten times as long on the small masks that guard every step."""
    return 1 in mask.tobytes()


def transpose(A: Array) -> Array:
    return A.swapaxes(0, 1)


@cache
def identity(n: int) -> Array:
    """Read-only."""
    result = np.eye(n)[:, :, None]
    result.setflags(write=False)
    return result


def diagonal(A: Array) -> Array:
    return A.diagonal().T


def symmetric(A: Array) -> Array:
    return 0.5 * (A + transpose(A))


def outer(a: Array, b: Array) -> Array:
    return a[:, None] * b


def _run_by_run(n: int, runs: int) -> bool:
    """Whether LAPACK is the quicker for so many matrices of this size."""
    return n >= _LARGE and 1 < runs <= n * n // 2


def _runs_first(A: Array) -> Array:
    """`(runs, n, m)`, with each matrix in one piece. What `_runs_last` gave needs no copy."""
    stack = A.transpose(2, 0, 1)
    return stack if stack[0].flags.forc else np.ascontiguousarray(stack)


def _copied(A: Array) -> Array:
    """`(runs, n, m)`, so that LAPACK can work in place on the transpose of each matrix."""
    return A.transpose(2, 0, 1).astype(float, order="C")


def _runs_last(stack: Array) -> Array:
    return stack.transpose(1, 2, 0)


def _redone(stack: Array, runs: Mask, by_rows: Callable[..., Array], *operands: Array) -> Array:
    """LAPACK's results, with those of `by_rows` in these runs, which LAPACK cannot do."""
    result = _runs_last(stack)
    if some(runs):
        runs = np.broadcast_to(runs, len(stack))
        result[..., runs] = by_rows(*(A if A.shape[2] == 1 else A[..., runs] for A in operands))
    return result


def product(A: Array, B: Array) -> Array:
    """A B."""
    if A.shape[2] == B.shape[2] == 1:
        single: Array = A[..., 0].dot(B[..., 0])
        return single[..., None]
    if len(B) == 1:
        return A * B
    if len(B) >= _LARGE and _run_by_run(max(len(A), B.shape[1]), max(A.shape[2], B.shape[2])):
        return _runs_last(_runs_first(A) @ _runs_first(B))
    if A.shape[2] == 1:
        flat: Array = A[..., 0].dot(B.reshape(len(B), -1))
        return flat.reshape(len(A), *B.shape[1:])
    if B.shape[2] == 1:
        return B[..., 0].T @ A
    result: Array = np.einsum("ijr,jkr->ikr", A, B)
    return result


def apply(A: Array, x: Array) -> Array:
    """A x."""
    if A.shape[2] == 1:
        result: Array = A[..., 0].dot(x)
        return result
    return product(A, x[:, None])[:, 0]


def gram(A: Array) -> Array:
    """Aᵀ A."""
    return product(A.swapaxes(0, 1), A)


def sandwich(A: Array, P: Array) -> Array:
    """A P Aᵀ."""
    return product(product(A, P), transpose(A))


def cholesky(P: Array) -> Array:
    """The lower-triangular L with L Lᵀ = P. A direction without variance gives a zero column."""
    n, _, runs = P.shape
    if n == 1:
        return np.sqrt(np.maximum(P, 0.0))
    if runs == 1 and (root := _single_root(P, _SINGULAR)) is not None:
        return root
    if not _run_by_run(n, runs):
        return _cholesky_by_rows(P)
    stack = _copied(P)
    failed = np.array([lapack.dpotrf(each.T, _UPPER, _CLEAN, _IN_PLACE)[1] for each in stack], bool)
    regular = diagonal(_runs_last(stack)) ** 2 > _SINGULAR * diagonal(P)
    return _redone(stack, failed | ~regular.all(axis=0), _cholesky_by_rows, P)


def _cholesky_by_rows(P: Array) -> Array:
    L, floor = np.zeros(P.shape), _SINGULAR * np.abs(diagonal(P))
    for j in range(len(P)):
        column = P[j:, j] - np.einsum("ikr,kr->ir", L[j:, :j], L[j, :j]) if j else P[:, 0]
        square = column[0]
        if some(flat := square <= floor[j]):
            square = np.where(flat, np.inf, square)
        np.divide(column, np.sqrt(square), out=L[j:, j])
    return L


def factor(P: Array) -> tuple[Array, Mask]:
    """`cholesky`, and the runs in which P is `well_conditioned`."""
    if P.shape[2] == 1 and (L := _single_root(P, NEGLIGIBLE)) is not None:
        return L, _ALL
    L = cholesky(P)
    return L, well_conditioned(P, L)


def _single_root(P: Array, share: float) -> Array | None:
    """One run's Cholesky factor, if each pivot's square exceeds this share of its entry in P."""
    single = P[..., 0]
    root: Array
    root, failed = lapack.dpotrf(single, _LOWER)
    entries = single.diagonal().tolist()
    for i, pivot in enumerate(root.diagonal().tolist()):
        if not pivot * pivot > share * entries[i]:
            return None
    return None if failed else root[..., None]


def triangular(rows: Array) -> Array:
    """The Cholesky factor of rows rowsᵀ, by modified Gram-Schmidt, which forms no such product."""
    n, _, runs = rows.shape
    rest, L = rows.copy(), np.zeros((n, n, runs))
    floor = _ROUNDING**2 * variances(rows)
    for j in range(n):
        column = np.einsum("ikr,kr->ir", rest[j:], rest[j])
        square = np.where(column[0] <= floor[j], np.inf, column[0])
        L[j:, j] = column / np.sqrt(square)
        rest[j + 1 :] -= outer(column[1:] / square, rest[j])
    return L


def variances(rows: Array) -> Array:
    """The diagonal of rows rowsᵀ."""
    result: Array = np.einsum("ikr,ikr->ir", rows, rows)
    return result


def without_rounding(rows: Array, before: Array) -> Array:
    """`rows`, with zeros for each that is only the rounding error of the row that it was."""
    return np.where((variances(rows) <= _ROUNDING**2 * variances(before))[:, None], 0.0, rows)


def beside(*blocks: Array) -> Array:
    """[A B …]."""
    runs = max(block.shape[2] for block in blocks)
    return np.concatenate([np.broadcast_to(b, (*b.shape[:2], runs)) for b in blocks], axis=1)


def stacked(*blocks: Array) -> Array:
    """One below the other, the narrower filled up with zeros on the right."""
    heights, widths, runs = zip(*(block.shape for block in blocks), strict=True)
    result = np.zeros((sum(heights), max(widths), max(runs)))
    for block, end in zip(blocks, accumulate(heights), strict=True):
        result[end - len(block) : end, : block.shape[1]] = block
    return result


def solve_lower(L: Array, B: Array) -> Array:
    """L⁻¹ B for a Cholesky factor L, with zero in the directions that have no variance."""
    return _substitute(L, B, transposed=False)


def solve_upper(L: Array, B: Array) -> Array:
    """L⁻ᵀ B, likewise."""
    return _substitute(L, B, transposed=True)


def solve(P: Array, B: Array) -> Array:
    """P⁻¹ B for a covariance P; a generalised inverse where P is singular."""
    L = cholesky(P)
    return solve_upper(L, solve_lower(L, B))


def inverse(L: Array) -> Array:
    """P⁻¹, given the Cholesky factor L of P; a generalised inverse where P is singular."""
    n, _, runs = L.shape
    if runs == 1:
        single, singular = lapack.dtrtri(L[..., 0], _LOWER)
        if not singular:
            result: Array = single.T.dot(single)
            return result[..., None]
    if not _run_by_run(n, runs):
        return gram(_inverse_by_rows(L))
    stack = _copied(L)
    singular = [lapack.dtrtri(each.T, _UPPER, _NON_UNIT, _IN_PLACE)[1] for each in stack]
    return gram(_redone(stack, np.array(singular, bool), _inverse_by_rows, L))


def _inverse_by_rows(L: Array) -> Array:
    X, scale = np.zeros(L.shape), 1 / _divisors(diagonal(L))
    for i in range(len(L)):
        X[i, i] = scale[i]
        if i:
            np.multiply(np.einsum("kr,kjr->jr", L[i, :i], X[:i, :i]), -scale[i], out=X[i, :i])
    return X


def _substitute(L: Array, B: Array, *, transposed: bool) -> Array:
    n = len(L)
    if n == 1:
        return B / _divisors(L)
    X: Array
    if L.shape[2] == B.shape[2] == 1:
        X, singular = lapack.dtrtrs(L[..., 0], B[..., 0], _LOWER, transposed)
        if not singular:
            return X[..., None]
    runs = max(L.shape[2], B.shape[2])
    if not (_run_by_run(n, runs) and B.size):
        return _substitute_by_rows(L, B, transposed=transposed)
    stack = _copied(np.broadcast_to(B, (*B.shape[:2], runs)))
    for root, each in zip(cycle(_runs_first(L)), stack):
        blas.dtrsm(1.0, root.T, each.T, _RIGHT, _UPPER, transposed, _NON_UNIT, _IN_PLACE)
    by_rows = partial(_substitute_by_rows, transposed=transposed)
    return _redone(stack, np.asarray(~diagonal(L).all(axis=0)), by_rows, L, B)


def _substitute_by_rows(L: Array, B: Array, *, transposed: bool) -> Array:
    n, scale = len(L), 1 / _divisors(diagonal(L))
    X = np.empty((*B.shape[:2], max(L.shape[2], B.shape[2])))
    T = transpose(L) if transposed else L
    for done, i in enumerate(reversed(range(n)) if transposed else range(n)):
        known = slice(i + 1, n) if transposed else slice(i)
        rest = B[i] - np.einsum("kr,kjr->jr", T[i, known], X[known]) if done else B[i]
        np.multiply(rest, scale[i], out=X[i])
    return X


def _divisors(pivots: Array) -> Array:
    """Infinite for a direction without variance, so that dividing by it gives zero."""
    return np.where(flat, np.inf, pivots) if some(flat := np.logical_not(pivots)) else pivots


def well_conditioned(P: Array, L: Array) -> Mask:
    """The runs in which P, with Cholesky factor L, can be inverted without losing the answer."""
    return np.asarray((diagonal(L) ** 2 > NEGLIGIBLE * diagonal(P)).all(axis=0))


def pack(A: Array) -> Array:
    """The upper triangle of a symmetric matrix, by rows."""
    n = len(A)
    return A.reshape(n * n, -1).take(_triangle(n)[0], 0)


def unpack(triangle: Array, n: int) -> Array:
    return triangle.take(_triangle(n)[1], 0)


@cache
def _triangle(n: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The triangle's places in the flattened matrix, and the matrix's places in the triangle."""
    upper = np.triu_indices(n)
    place = np.zeros((n, n), np.intp)
    place[upper] = place.T[upper] = np.arange(len(upper[0]))
    return n * upper[0] + upper[1], place
