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
    """A function that a rule can take a Gaussian through."""

    function: Callable[[Array], Array]
    """From `(n, M)` to `(m, M)`."""
    angles: Angles = ()
    """Which components of its value are angles."""
    matrix: Array | None = None
    """Its `(m, n)` matrix, if it is linear."""
    geometric: bool = False
    """Whether it is a sensor's view of the target from a place, such as a range or a bearing."""


def linear_map(matrix: Array) -> Map:
    return Map(matrix.dot, matrix=matrix)


class Moments(NamedTuple):
    """The moments of g(x), where x has the covariance P."""

    mean: Array
    cov: Array
    cross: Array
    """Cov(g, x)."""
    jacobian: Callable[[], Array]
    """Gives A with A P = `cross`. It costs a solve that most filters do not need."""
    scatter: Callable[[], Array] | None = None
    """Gives `cov` − A P Aᵀ without that subtraction, which would lose digits."""
    exact: Gaussian | None = None
    """The belief about g with its square root, where `cov` has lost digits."""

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
        """These moments, with `other` in place of the given runs. `other` has only those runs."""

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
