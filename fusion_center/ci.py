"""Covariance intersection: consistent whatever the correlation between the nodes' errors.

Each node's newest estimate is predicted to the present. Then, with Σ ω_i = 1,

    ω_i ∝ 1 / trace P_i      P⁻¹ = Σ ω_i P_i⁻¹      P⁻¹ x̂ = Σ ω_i P_i⁻¹ x̂_i

Over local `osukf` filters this is CI-OSUKF, a baseline of Yang et al. (2016), section 5.
"""

from collections.abc import Sequence

import numpy as np

from consensim.common.arrays import Array
from fusion_center.base import CenterSetup, Fusion
from fusion_center.latest import LatestEstimates
from network.messages import Packet
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Angles, Factored, Gaussian, difference, select
from node.gaussian.roots import conditioned
from node.models.base import Tick
from node.programs.algorithm import RULE_KEYS
from node.programs.base import Setup


def intersection(latest: LatestEstimates, angles: Angles = ()) -> Gaussian:
    """Of the usable estimates, with weights in proportion to 1 / trace P."""
    usable, weights = latest.usable, _weights(latest)
    best = latest.beliefs[0]
    for index, belief in enumerate(latest.beliefs[1:], 1):
        best = select(weights.argmax(axis=0) == index, belief, best)
    near = best.mean
    matrix, vector = np.zeros_like(latest.fused.cov), np.zeros_like(near)
    singular = np.zeros(len(usable[0]), bool)
    for (x, P), weight in zip(latest.beliefs, weights, strict=True):
        root, regular = la.factor(P)
        inverse, used = la.inverse(root), weight != 0
        singular |= used & ~regular
        matrix += np.where(used, weight * inverse, 0.0)
        vector += np.where(used, weight * la.apply(inverse, difference(x, near, angles)), 0.0)
    root, regular = la.factor(matrix)
    inverse = la.inverse(root)
    fused = Gaussian(near + la.apply(inverse, vector), inverse)
    if (where := usable.any(axis=0) & (singular | ~regular)).any():
        fused = select(where, _one_by_one(best, latest.beliefs, weights, angles), fused)
    return select(usable.any(axis=0), fused, latest.fused)


def _weights(latest: LatestEstimates) -> Array:
    """`(nodes, runs)`. Estimates without any variance share all the weight."""
    traces = np.array([la.diagonal(belief.cov).sum(axis=0) for belief in latest.beliefs])
    traces = np.where(latest.usable, traces, np.inf)
    least = traces.min(axis=0)
    shares = np.divide(least, traces, out=np.ones_like(traces), where=traces != least)
    return np.asarray(shares / shares.sum(axis=0))


def _one_by_one(
    best: Gaussian, beliefs: Sequence[Gaussian], weights: Array, angles: Angles
) -> Gaussian:
    """The same without inverses: each other estimate is a reading of x with noise P / weight."""
    first = weights.argmax(axis=0)
    fused: Gaussian = Factored.of(best.mean, best.root() / np.sqrt(weights.max(axis=0)))
    for index, (belief, weight) in enumerate(zip(beliefs, weights, strict=True)):
        used, L = (weight != 0) & (first != index), fused.root()
        z = la.beside(L, belief.root() / np.sqrt(np.where(used, weight, 1.0)))
        residual = np.where(used, difference(belief.mean, fused.mean, angles), np.nan)
        fused = conditioned(fused.mean, L, z, residual)
    return fused


class Ci:
    def __init__(self, network: CenterSetup, setup: Setup) -> None:
        self._latest, self._angles = LatestEstimates(network, setup), setup.motion.angles

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        latest = self._latest
        if latest.advance(tick, packets):
            latest.fused = intersection(latest, self._angles)
        return Estimate(latest.fused, counts={"too_late": latest.too_late})


CI = Fusion(Ci, RULE_KEYS | {"max_age", "lag"}, sends_estimates=True)
