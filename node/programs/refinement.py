"""The iterated update of `filters.iterated` in information form, for `dgif` and `cgif`.

The information and the measurement cost are both sums over the sensors. So each iteration takes one
more sum: of i_n and I_n with h linearised at the present point, and of the costs at that point.
"""

from collections.abc import Sequence

import numpy as np

from consensim.common.arrays import Array, Mask
from node.filters.iterated import CONVERGED, LineSearch
from node.filters.window import Window
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, select
from node.programs.contribution import Contribution

EXTRA_ROWS = 2
"""Rows behind the information in each sum: the measurement cost, and the sensors not converged."""


class IteratedUpdate:
    """The iterations of one step's update.

    A run has converged once no sensor's information changed between two points. That verdict is
    part of the sum, so the nodes reach it together, and none falls silent on another.

    Attributes:
        posterior: The best belief so far.
        active: The runs that need another iteration.
    """

    def __init__(self, own: Sequence[Contribution], prior: Window, sensors: int) -> None:
        self._own, self._sensors, self.posterior = own, sensors, prior
        self._information = [contribution.information for contribution in own]
        self.active: Mask = np.ones(prior.joint.mean.shape[-1], bool)
        self._accepted = self.active
        self._search: LineSearch | None = None

    def local_terms(self) -> Array:
        """These sensors' part of the next sum: information, cost, and whether they still move."""
        point, moving = self.posterior, self.active
        if self._search:
            point, moving = Window(self._search.point, self.posterior.n), ~self._accepted
            before, self._information = self._information, [c.about(point) for c in self._own]
            for old, new in zip(before, self._information, strict=True):
                moving |= self._sensors * _effect(new - old, point.joint) > 10 * CONVERGED
        cost = np.sum([each.measurement_cost(point) for each in self._own], axis=0)
        return np.vstack([np.sum(self._information, axis=0), cost, moving])

    def step(self, prior: Window, total: Array) -> None:
        """Update `prior` with the sum of everyone's terms, and choose the next point."""
        self._search = self._search or LineSearch(prior.joint)
        information, (cost, moving) = np.split(total, [-EXTRA_ROWS])
        joint = prior.with_information(information).joint
        self._accepted = self._search.step(cost, joint, self.active)
        self.posterior = Window(select(self._accepted, joint, self.posterior.joint), prior.n)
        self.active = self.active & ((moving > 0) | ~self._accepted)


def _effect(change: Array, belief: Gaussian) -> Array:
    """How far a change of information moves and reshapes a belief: squared, and without a unit."""
    n = len(belief.mean)
    matrix, Lt = la.unpack(change[n:], n), la.transpose(la.cholesky(belief.cov))
    pull = la.apply(Lt, change[:n] - la.apply(matrix, belief.mean))
    return np.asarray((pull**2).sum(axis=0) + (la.sandwich(Lt, matrix) ** 2).sum(axis=(0, 1)))
