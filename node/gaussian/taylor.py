"""The first-order Taylor rule of the extended Kalman filter."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from consensim.common.arrays import Array, Mask
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference
from node.gaussian.rule import Map, Moments, Rule, affine

# A fourth-order central difference allows a long step, which keeps rounding out of the Jacobian.
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_WEIGHTS = np.array([1.0, -8.0, 8.0, -1.0]) / 12
_STEP = 2e-3  # standard deviations
_RESOLVED = 1e-10  # of a value: a shorter step would be lost in its rounding
_BENDS = np.array([[-1.0, 2.0, -2.0, 1.0], [1.0, -4.0, -4.0, 1.0]])  # Third and fourth differences.
_BENT = 1e-3  # of the largest rise
_SHORTENINGS = 10


@dataclass(frozen=True)
class Taylor(Rule):
    """Differentiates numerically, so a model needs no Jacobian."""

    def approximate(self, g: Map, belief: Gaussian) -> Moments:
        deviations = np.sqrt(np.abs(la.diagonal(belief.cov)))
        least = _RESOLVED * np.abs(belief.mean)
        step = np.maximum(_STEP * deviations, least)
        value, jacobian, bent = _differences(g, belief.mean, step)
        # Under a very wide belief the step can be longer than the function's features.
        for _ in range(_SHORTENINGS):
            if not (bent := bent & (step > 16 * least)).any():
                break
            step = np.where(bent, step / 16, step)
            _, shorter, still = _differences(g, belief.mean, step)
            jacobian, bent = np.where(bent, shorter, jacobian), bent & still
        return affine(value, jacobian, belief)

    def evaluations(self, n: int) -> int:
        return len(_OFFSETS) * n + 1


def _differences(g: Map, x: Array, step: Array) -> tuple[Array, Array, Mask]:
    """g(x), its Jacobian, and for which components of x the function bends within the step."""
    n, runs = x.shape
    X = x[:, None] + _stencil(n) * step[:, None]
    Y = g.function(X.reshape(n, -1)).reshape(-1, X.shape[1], runs)
    rise = difference(Y[:, 1:], Y[:, :1], g.angles).reshape(-1, n, len(_OFFSETS), runs)
    jacobian = _WEIGHTS @ rise / np.where(step > 0, step, np.inf)
    bend = np.abs(_BENDS @ rise).max(axis=2)
    allowed = _BENT * np.abs(rise).max(axis=(1, 2)) + _RESOLVED * np.abs(Y[:, 0])
    return Y[:, 0], jacobian, (bend > allowed[:, None]).any(axis=0)


@cache
def _stencil(n: int) -> Array:
    return np.hstack([np.zeros((n, 1)), np.kron(np.eye(n), _OFFSETS)])[:, :, None]
