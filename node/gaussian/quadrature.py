"""Rules that place weighted points on the belief: unscented, cubature and Gauss-Hermite."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask
from node.gaussian import linalg as la
from node.gaussian.angular import many_points, misread
from node.gaussian.belief import Gaussian, difference
from node.gaussian.rule import Map, Moments, Rule

_NEAR = 1e-4  # of the points' distance, at which an angle's tangent is taken
_STRAIGHT = 0.1  # radians, by which an angle that counts as linear may leave its tangent


class _Points(NamedTuple):
    """Matrices that all runs share. Values at the `places` times `regression` give a Jacobian."""

    places: Array  # (n, count, 1)
    weights: Array  # (count, 1)
    regression: Array  # (count, n, 1)

    @staticmethod
    def of(places: Array, weights: Array) -> "_Points":
        column = weights[:, None]
        return _Points(places.T[..., None], column, (places * column)[..., None])


@dataclass(frozen=True)
class Quadrature(Rule):
    guard: bool = field(default=False, kw_only=True)
    """Whether to take many points where the rule's own misread an angle (see `angular`)."""

    def guarded(self) -> "Quadrature":
        return replace(self, guard=True)

    @abstractmethod
    def points(self, n: int) -> tuple[Array, Array]:
        """Points `(count, n)` for N(0, I), and their weights. The first is the origin."""

    def approximate(self, g: Map, belief: Gaussian) -> Moments:
        points, root = _points(self, len(belief.mean)), belief.root()
        centre, spread = _evaluated(g, belief.mean, points, root)
        guarded = self.guard and g.angles
        wrong = misread(spread.take(g.angles, 0), points.weights) if guarded else None
        usual = _moments(centre, spread, points, root)
        if wrong is None:
            return usual
        runs = np.flatnonzero(wrong.any(axis=0))
        closer = _on_many_points(g, belief.mean[:, runs], root[..., runs], wrong[:, runs])
        return usual.patched(runs, closer)


def _on_many_points(g: Map, mean: Array, root: Array, wrong: Mask) -> Moments:
    """The moments where the angles `wrong` were misread."""
    points, rows = _Points.of(*many_points(len(mean))), list(g.angles)
    centre, spread = _evaluated(g, mean, points, root)
    # An angle that is linear in the state, as a compass's is, has only wound round: unwind it.
    line = _evaluated(g, mean, points, _NEAR * root)[1] / _NEAR
    bend = difference(spread, line, g.angles)[rows]
    straight = np.abs(bend).max(axis=1) < _STRAIGHT
    spread[rows] = np.where(straight[:, None], line[rows] + bend, spread[rows])
    found = _moments(centre, spread, points, root)
    # Predicting the angle of the mean keeps the update on the side of the reading.
    found.mean[rows] = np.where(wrong & ~straight, centre[rows], found.mean[rows])
    return found


def _moments(centre: Array, spread: Array, points: _Points, root: Array) -> Moments:
    shift = la.product(spread, points.weights[..., None])
    spread -= shift
    B = la.product(spread, points.regression)  # The Jacobian, times the root.

    def covariance(values: Array) -> Array:
        return la.product(values * points.weights, la.transpose(values))

    return Moments(
        centre + shift[:, 0],
        covariance(spread),
        la.product(B, la.transpose(root)),
        lambda: la.transpose(la.solve_upper(root, la.transpose(B))),
        lambda: covariance(spread - la.product(B, points.places)),
    )


def _evaluated(g: Map, mean: Array, points: _Points, root: Array) -> tuple[Array, Array]:
    """g at the mean, and by how much it differs from that at each point."""
    X = la.product(root, points.places)
    X += mean[:, None]
    n, count, runs = X.shape
    Y = g.function(X.reshape(n, -1)).reshape(-1, count, runs)
    # Differences from the centre average correctly across ±π and far from the origin.
    return Y[:, 0], difference(Y, Y[:, :1], g.angles)


@cache
def _points(rule: Quadrature, n: int) -> _Points:
    return _Points.of(*rule.points(n))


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
