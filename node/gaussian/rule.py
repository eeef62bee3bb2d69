"""Linearisation: taking a Gaussian through a function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from node.gaussian import linalg as la
from node.gaussian.belief import Angles, Gaussian


class Map(NamedTuple):
    """A function from `(n, M)` to `(m, M)`. A linear one also gives its `(m, n)` matrix.

    One that is `sighted` is a sensor's view of the target's position.
    """

    function: Callable[[Array], Array]
    angles: Angles = ()
    matrix: Array | None = None
    sighted: bool = False


def linear_map(matrix: Array) -> Map:
    return Map(matrix.dot, matrix=matrix)


class Moments(NamedTuple):
    """The mean and covariance of g(x), and `cross` = Cov(g, x).

    `jacobian()` gives A with A P = `cross`; it costs a solve that most filters do not need.
    `scatter()` gives `cov` − A P Aᵀ without that subtraction. `exact` is the belief about g, where
    it carries its root.
    """

    mean: Array
    cov: Array
    cross: Array
    jacobian: Callable[[], Array]
    scatter: Callable[[], Array] | None = None
    exact: Gaussian | None = None

    @property
    def belief(self) -> Gaussian:
        return Gaussian(self.mean, self.cov) if self.exact is None else self.exact

    def unexplained(self) -> Array:
        """The covariance of g about its regression line on x."""
        if self.scatter:
            return self.scatter()
        return self.cov - la.product(self.cross, la.transpose(self.jacobian()))

    def rows(self, x: Array) -> Array:
        """A square root of `cov` whose first columns are those of `x`, a square root of P."""
        return la.beside(la.product(self.jacobian(), x), la.cholesky(self.unexplained()))

    def patched(self, runs: NDArray[np.intp], other: "Moments") -> "Moments":
        """With `other` in these runs, which are all that it has."""

        def merged(whole: Array, part: Array) -> Array:
            result = whole.copy()
            result[..., runs] = part
            return result

        return Moments(
            merged(self.mean, other.mean),
            merged(self.cov, other.cov),
            merged(self.cross, other.cross),
            lambda: merged(self.jacobian(), other.jacobian()),
            lambda: merged(self.unexplained(), other.unexplained()),
        )

    def plus(self, noise: Array) -> "Moments":
        """The moments after adding noise of this covariance, uncorrelated with x."""
        return Moments(
            self.mean,
            self.cov + noise,
            self.cross,
            self.jacobian,
            lambda: self.unexplained() + noise,
        )


def affine(value: Array, A: Array, belief: Gaussian) -> Moments:
    """The moments of `value` + A (x − x̂)."""
    cross = la.product(A, belief.cov)
    cov = la.product(cross, la.transpose(A))
    return Moments(value, cov, cross, lambda: A, lambda: np.zeros(cov.shape))


class Rule(ABC):
    """A way to approximate the moments. All rules are exact on a linear map."""

    def propagate(self, g: Map, belief: Gaussian) -> Moments:
        if g.matrix is not None:
            return affine(g.function(belief.mean), g.matrix[:, :, None], belief)
        return self.approximate(g, belief)

    def observe(self, h: Map, belief: Gaussian) -> Moments:
        """`propagate`, for a sensor's view of the present state. An iterated filter replaces it."""
        return self.propagate(h, belief)

    def guarded(self) -> "Rule":
        """The rule, made safe for angles under a wide belief."""
        return self

    def for_runs(self, runs: int) -> "Rule":
        """The rule for one node in a batch: itself, unless it keeps state."""
        return self

    @abstractmethod
    def approximate(self, g: Map, belief: Gaussian) -> Moments: ...

    @abstractmethod
    def evaluations(self, n: int) -> int:
        """At how many points the rule calls a function of n variables."""
