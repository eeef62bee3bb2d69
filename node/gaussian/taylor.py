"""The first-order Taylor rule of the extended Kalman filter."""

from dataclasses import dataclass

import numpy as np

from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference
from node.gaussian.rule import Map, Moments, Rule, affine

# A fourth-order central difference allows a long step, which keeps rounding out of the slope.
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_WEIGHTS = np.array([1.0, -8.0, 8.0, -1.0]) / 12
_STEP = 2e-3  # standard deviations


@dataclass(frozen=True)
class Taylor(Rule):
    """Differentiates numerically, so a model needs no Jacobian."""

    def approximate(self, g: Map, belief: Gaussian) -> Moments:
        n, runs = belief.mean.shape
        step = _STEP * np.sqrt(np.abs(la.diagonal(belief.cov)))
        step = np.maximum(step, 1e-10 * (1 + np.abs(belief.mean)))
        stencil = np.hstack([np.zeros((n, 1)), np.kron(np.eye(n), _OFFSETS)])
        X = belief.mean[:, None] + stencil[:, :, None] * step[:, None]
        Y = g.function(X.reshape(n, -1)).reshape(-1, self.evaluations(n), runs)
        rise = difference(Y[:, 1:], Y[:, :1], g.angles).reshape(-1, n, len(_OFFSETS), runs)
        return affine(Y[:, 0], _WEIGHTS @ rise / step, belief)

    def evaluations(self, n: int) -> int:
        return len(_OFFSETS) * n + 1
