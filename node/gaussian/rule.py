"""Linearisation: taking a Gaussian through a function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from network.arrays import Array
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

    `slope()` gives A with A P = `cross`; it costs a solve that most filters do not need.
    """

    mean: Array
    cov: Array
    cross: Array
    slope: Callable[[], Array]

    @property
    def belief(self) -> Gaussian:
        return Gaussian(self.mean, self.cov)

    def plus(self, noise: Array) -> "Moments":
        """The moments after adding noise of this covariance, uncorrelated with x."""
        return Moments(self.mean, self.cov + noise, self.cross, self.slope)


def affine(value: Array, A: Array, belief: Gaussian) -> Moments:
    """The moments of `value` + A (x − x̂)."""
    cross = la.product(A, belief.cov)
    return Moments(value, la.product(cross, la.transpose(A)), cross, lambda: A)


class Rule(ABC):
    """A way to approximate the moments. All rules are exact on a linear map."""

    def propagate(self, g: Map, belief: Gaussian) -> Moments:
        if g.matrix is not None:
            return affine(g.function(belief.mean), g.matrix[:, :, None], belief)
        return self.approximate(g, belief)

    def observe(self, h: Map, belief: Gaussian) -> Moments:
        """`propagate`, for a sensor's view of the present state. An iterated filter replaces it."""
        return self.propagate(h, belief)

    def for_runs(self, runs: int) -> "Rule":
        """The rule for one node in a batch: itself, unless it keeps state."""
        return self

    @abstractmethod
    def approximate(self, g: Map, belief: Gaussian) -> Moments: ...

    @abstractmethod
    def evaluations(self, n: int) -> int:
        """At how many points the rule calls a function of n variables."""
