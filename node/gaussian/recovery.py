"""Recovery from a belief that has grown far wider than the scene.

Points that far out see a range or a bearing from all sides at once and find no Jacobian, so the
filter would never use a reading again. The Jacobian is then taken from a narrowed belief.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from consensim.common.arrays import Array, PerRun
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Map, Moments, Rule, affine

_LOST = 1.0  # scene sizes of standard deviation, beyond which it acts
_NARROWED = 0.1  # scene sizes, to which it narrows


@dataclass
class Recovering(Rule):
    """`rule`, with recovery. Each node has its own copy."""

    rule: Rule
    axes: list[int]
    """The components of the state that are its position."""
    centre: Array
    """The centre of the box around the sensors."""
    size: float
    """That box's diagonal. The scene is this large, or reaches to the estimate if that is more."""
    runs: int = 1
    acted: PerRun = 0
    """The runs in which it has narrowed a belief."""

    def for_runs(self, runs: int) -> "Recovering":
        return replace(self, runs=runs)

    def evaluations(self, n: int) -> int:
        return self.rule.evaluations(n)

    def approximate(self, g: Map, belief: Gaussian) -> Moments:
        usual = self.rule.approximate(g, belief)
        if not g.geometric:
            return usual
        spread = reduce(np.add, [belief.cov[axis, axis] for axis in self.axes])
        if not la.some(spread > (_LOST * self.size) ** 2):
            return usual
        scene = np.maximum(self.size**2, ((belief.mean[self.axes] - self.centre) ** 2).sum(axis=0))
        if not (lost := spread > _LOST**2 * scene).any():
            return usual
        self.acted = self.acted | lost.reshape(-1, self.runs).any(axis=0)
        narrowed = Gaussian(belief.mean, belief.cov * np.minimum(1, _NARROWED**2 * scene / spread))
        near = self.rule.approximate(g, narrowed)
        wide = affine(near.mean, near.jacobian(), belief).plus(near.unexplained())
        return Moments(
            np.where(lost, wide.mean, usual.mean),
            np.where(lost, wide.cov, usual.cov),
            np.where(lost, wide.cross, usual.cross),
            lambda: np.where(lost, wide.jacobian(), usual.jacobian()),
            lambda: np.where(lost, wide.unexplained(), usual.unexplained()),
        )
