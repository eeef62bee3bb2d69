"""Rules that place weighted points on the belief: unscented, cubature and Gauss-Hermite."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np

from network.arrays import Array
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference
from node.gaussian.rule import Map, Moments, Rule


class Quadrature(Rule):
    @abstractmethod
    def points(self, n: int) -> tuple[Array, Array]:
        """Points `(count, n)` for N(0, I), and their weights. The first is the origin."""

    def approximate(self, g: Map, belief: Gaussian) -> Moments:
        n, runs = belief.mean.shape
        points, weights, weighted_points = _tables(self, n)
        root = la.cholesky(belief.cov)
        X = points @ root
        X += belief.mean[:, None]
        Y = g.function(X.reshape(n, -1)).reshape(-1, len(points), runs)
        # Differences from the centre average correctly across ±π and far from the origin.
        spread = difference(Y, Y[:, :1], g.angles)
        shift = weights @ spread
        spread -= shift[:, None]
        B = weighted_points @ spread  # The slope, times the root.
        return Moments(
            Y[:, 0] + shift,
            la.product(spread * weights[:, None], la.transpose(spread)),
            la.product(B, la.transpose(root)),
            lambda: la.transpose(la.solve_upper(root, la.transpose(B))),
        )


@cache
def _tables(rule: Quadrature, n: int) -> tuple[Array, Array, Array]:
    points, weights = rule.points(n)
    return points, weights, points.T * weights


@dataclass(frozen=True)
class Unscented(Quadrature):
    """Julier and Uhlmann's 2n + 1 points; with `kappa` = 0, the cubature rule.

    The default is the usual 3 − n, but at least 1 so that every weight is positive.
    """

    kappa: float | None = None

    def points(self, n: int) -> tuple[Array, Array]:
        kappa = max(3 - n, 1) if self.kappa is None else self.kappa
        axes = np.sqrt(n + kappa) * np.eye(n)
        weights = np.array([kappa] + [0.5] * (2 * n)) / (n + kappa)
        return np.vstack([np.zeros(n), axes, -axes]), weights

    def evaluations(self, n: int) -> int:
        return 2 * n + 1


@dataclass(frozen=True)
class GaussHermite(Quadrature):
    """A grid with `order` points on each axis, exact for polynomials of degree 2·order − 1."""

    order: int = 3

    def points(self, n: int) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(self.order)
        grid = np.indices((self.order,) * n).reshape(n, -1).T
        products = (weights / weights.sum())[grid].prod(axis=1)
        return np.vstack([np.zeros(n), nodes[grid]]), np.append(0.0, products)

    def evaluations(self, n: int) -> int:
        return int(self.order**n) + 1
