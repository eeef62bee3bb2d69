"""A Gaussian belief, and conditioning it on a measurement."""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array, Mask, PerRun
from node.gaussian import linalg as la

Angles = tuple[int, ...]
"""Which components of a vector are angles, in radians."""

_RESOLUTION = 1e-12  # of a value: how closely a prediction without variance must match it
_NOWHERE: Mask = np.broadcast_to(False, 1)


class Gaussian(NamedTuple):
    """`mean` is `(n, runs)` and `cov` is `(n, n, runs)`."""

    mean: Array
    cov: Array

    def marginal(self, part: slice) -> "Gaussian":
        return Gaussian(self.mean[part], self.cov[part, part])

    def of_runs(self, runs: NDArray[np.intp]) -> "Gaussian":
        return Gaussian(self.mean[..., runs], self.cov[..., runs])

    def root(self) -> Array:
        """The lower-triangular L with L Lᵀ = `cov`."""
        return la.cholesky(self.cov)

    @property
    def ill_conditioned(self) -> Mask:
        """The runs in which the root holds digits that `cov` has lost."""
        return _NOWHERE

    def packed(self) -> Array:
        """As one array, for a message: the mean, then the covariance's upper triangle."""
        return np.concatenate([self.mean, la.pack(self.cov)])

    @staticmethod
    def unpacked(packed: Array, n: int) -> "Gaussian":
        return Gaussian(packed[:n], la.unpack(packed[n:], n))


def packed_size(components: int) -> int:
    """The numbers in a packed belief or information: a vector, and a matrix's upper triangle."""
    return components * (components + 3) // 2


def packed_components(size: int) -> int:
    """The inverse of `packed_size`, rounded down."""
    return (isqrt(9 + 8 * size) - 3) // 2


def side_by_side(beliefs: Sequence[Gaussian]) -> Gaussian:
    """Several beliefs as the runs of one."""
    return Gaussian(*(np.concatenate(parts, axis=-1) for parts in zip(*beliefs, strict=True)))


def apart(belief: Gaussian, count: int) -> list[Gaussian]:
    """The inverse of `side_by_side`, for `count` beliefs."""
    return [*map(Gaussian, *(np.split(part, count, axis=-1) for part in belief))]


class SquareRootGaussian(Gaussian):
    """A belief that keeps its square root in the runs in which `cov` has lost digits.

    It unpacks to a mean and a covariance like any other, and then loses only that root.
    """

    _lower: Array = np.zeros((1, 1, 1))
    _where: Mask = _NOWHERE

    @staticmethod
    def of(mean: Array, lower: Array) -> "SquareRootGaussian":
        belief = Gaussian(mean, la.gram(la.transpose(lower)))
        return SquareRootGaussian.carrying(belief, lower, np.ones(mean.shape[1], bool))

    @staticmethod
    def carrying(belief: Gaussian, lower: Array, where: Mask) -> "SquareRootGaussian":
        result = SquareRootGaussian(*belief)
        result._lower, result._where = lower, where
        return result

    def marginal(self, part: slice) -> Gaussian:
        rows = self.root()[part]
        lower = la.triangular(rows) if part.start else rows[:, part]
        return SquareRootGaussian.carrying(super().marginal(part), lower, self._where)

    def of_runs(self, runs: NDArray[np.intp]) -> Gaussian:
        return SquareRootGaussian.carrying(
            super().of_runs(runs), self.root()[..., runs], self._where[runs]
        )

    def root(self) -> Array:
        if self._where.all():
            return self._lower
        return np.where(self._where, self._lower, super().root())

    @property
    def ill_conditioned(self) -> Mask:
        return self._where


class Prefactored(Gaussian):
    """A belief that is factored once, however often its root is asked for."""

    _lower: Array
    regular: Mask
    """The runs in which its covariance is well conditioned."""

    @staticmethod
    def of(belief: Gaussian) -> "Prefactored":
        if isinstance(belief, Prefactored):
            return belief
        result = Prefactored(*belief)
        result._lower, result.regular = la.factor(belief.cov)
        return result

    def root(self) -> Array:
        return self._lower


def select(where: Mask | np.bool_, first: Gaussian, second: Gaussian) -> Gaussian:
    """`first` in the runs of `where`, `second` in the others."""
    chosen = Gaussian(
        np.where(where, first.mean, second.mean), np.where(where, first.cov, second.cov)
    )
    if not isinstance(first, SquareRootGaussian) and not isinstance(second, SquareRootGaussian):
        return chosen
    ill_conditioned = np.where(where, first.ill_conditioned, second.ill_conditioned)
    lower = np.where(where, first.root(), second.root())
    return SquareRootGaussian.carrying(
        chosen, lower, np.broadcast_to(ill_conditioned, chosen.mean.shape[1:])
    )


def join(first: Gaussian, second: Gaussian, cross: Array | float = 0.0) -> Gaussian:
    """The joint belief over both, where `cross` is Cov(second, first)."""
    n, runs = first.mean.shape
    size = n + len(second.mean)
    mean, cov = np.empty((size, runs)), np.empty((size, size, runs))
    mean[:n], mean[n:] = first.mean, second.mean
    cov[:n, :n], cov[n:, n:], cov[n:, :n] = first.cov, second.cov, cross
    cov[:n, n:] = la.transpose(cov[n:, :n])
    return Gaussian(mean, cov)


def difference(a: Array, b: Array, angles: Angles) -> Array:
    """a − b, the short way round for angles."""
    return wrapped(a - b, angles)


def wrapped(values: Array, angles: Angles) -> Array:
    """`values`, after bringing their angles within ±π in place."""
    for row in angles:
        if la.some(np.abs(values[row]) > np.pi):
            values[row] -= 2 * np.pi * np.rint(values[row] * (0.5 / np.pi))
    return values


def mixture(weights: Array, parts: Sequence[Gaussian], angles: Angles = ()) -> Gaussian:
    """The mean and covariance of a mixture. `weights` is `(len(parts), runs)`."""
    if len(parts) == 1:
        return parts[0]
    offsets = [difference(part.mean, parts[0].mean, angles) for part in parts]
    shift = np.sum([w * offset for w, offset in zip(weights, offsets, strict=True)], axis=0)
    cov = np.zeros((len(shift), *shift.shape))
    for weight, part, offset in zip(weights, parts, offsets, strict=True):
        cov += weight * (part.cov + la.outer(offset - shift, offset - shift))
    return Gaussian(parts[0].mean + shift, cov)


class Innovation:
    """A measurement `y` against its prediction. Components of `y` that are NaN are left out.

    Attributes:
        residual: y − ŷ.
        white: S^(−1/2) (y − ŷ), where S is the prediction's covariance.
    """

    def __init__(self, y: Array, predicted: Gaussian, angles: Angles = ()) -> None:
        residual, S = difference(y, predicted.mean, angles), predicted.cov
        self.residual, self._y = residual, y
        missing = np.isnan(y)
        self._seen = ~missing if la.some(missing) else None
        if self._seen is not None:
            residual = np.where(self._seen, residual, 0.0)
            S = np.where(self._seen[:, None] & self._seen, S, la.identity(len(y)))
        self._root = la.cholesky(S)
        self.white = la.solve_lower(self._root, residual[:, None])[:, 0]

    @property
    def components(self) -> PerRun:
        """How many were measured."""
        return len(self.white) if self._seen is None else self._seen.sum(axis=0)

    def whiten(self, rows: Array) -> Array:
        """S^(−1/2) times a matrix that has a row per component of the measurement."""
        if self._seen is not None:
            rows = np.where(self._seen[:, None], rows, 0.0)
        return la.solve_lower(self._root, rows)

    def log_likelihood(self) -> Array:
        """log N(y; prediction), up to a constant that depends only on the dimension."""
        pivots, white = la.diagonal(self._root), self.white
        # A prediction that is surer than floating point can tell must match to within rounding.
        floor = _RESOLUTION * np.abs(self._y)
        if (sure := pivots <= floor).any():
            left = self.residual - la.apply(self._root, white) + pivots * white
            pivots = np.where(sure, np.maximum(floor, _RESOLUTION * np.abs(left)), pivots)
            pivots = np.where(pivots == 0, np.finfo(float).tiny, pivots)
            white = np.where(sure, left / pivots, white)
        terms = 0.5 * white**2 + np.log(pivots)
        return np.asarray(-terms.sum(axis=0))


def condition(prior: Gaussian, cross: Array, innovation: Innovation) -> Gaussian:
    """The Kalman update, where `cross` is Cov(y, x)."""
    W = innovation.whiten(cross)
    return Gaussian(
        prior.mean + la.apply(la.transpose(W), innovation.white), prior.cov - la.gram(W)
    )
