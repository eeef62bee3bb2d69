"""An information filter's further iterations, each of which needs one more sum over the nodes."""

from collections.abc import Sequence

import numpy as np

from network.arrays import Array, Mask
from node.filters.iterated import SETTLED, Descent
from node.filters.window import Window
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, select
from node.programs.contribution import Contribution

RIDERS = 2
"""Rows behind the information in each sum: the misfit, and how many sensors have not settled."""


class Refinement:
    """`posterior` is the best so far, and `active` the runs that need another iteration.

    A run has settled once no sensor's information changed between two points. That verdict is
    part of the sum, so the nodes reach it together, and none falls silent on another.
    """

    def __init__(self, own: Sequence[Contribution], prior: Window, sensors: int) -> None:
        self._own, self._sensors, self.posterior = own, sensors, prior
        self._last = [contribution.information for contribution in own]
        self.active: Mask = np.ones(prior.joint.mean.shape[-1], bool)
        self._good = self.active
        self._descent: Descent | None = None

    def offer(self) -> Array:
        """These sensors' part of the next sum."""
        point, moving = self.posterior, self.active
        if self._descent:
            point, moving = Window(self._descent.point, self.posterior.n), ~self._good
            before, self._last = self._last, [each.about(point) for each in self._own]
            for old, new in zip(before, self._last, strict=True):
                moving = moving | (self._sensors * _effect(new - old, point.joint) > 10 * SETTLED)
        misfit = np.sum([each.misfit(point) for each in self._own], axis=0)
        return np.vstack([np.sum(self._last, axis=0), misfit, moving])

    def take(self, prior: Window, total: Array) -> None:
        """Update `prior` with the sum of everyone's offers."""
        self._descent = self._descent or Descent(prior.joint)
        (misfit, moving), joint = total[-RIDERS:], prior.absorbed(total[:-RIDERS]).joint
        self._good = self._descent.step(misfit, joint, self.active)
        self.posterior = Window(select(self._good, joint, self.posterior.joint), prior.n)
        self.active = self.active & ((moving > 0) | ~self._good)


def _effect(change: Array, belief: Gaussian) -> Array:
    """How far a change of information moves and reshapes a belief: squared, and without a unit."""
    n = len(belief.mean)
    matrix, Lt = la.unpack(change[n:], n), la.transpose(la.cholesky(belief.cov))
    pull = la.apply(Lt, change[:n] - la.apply(matrix, belief.mean))
    return np.asarray((pull**2).sum(axis=0) + (la.sandwich(Lt, matrix) ** 2).sum(axis=(0, 1)))
