"""Covariance intersection at the center.

Each node's newest estimate is predicted to the present. They are then intersected (see
`node.gaussian.intersection`) with the weights ω_i ∝ 1 / trace P_i.

Over local `osukf` filters this is CI-OSUKF, a baseline of Yang et al. (2016), section 5.
"""

from collections.abc import Sequence

import numpy as np

from fusion_center.base import CenterSetup, Fusion
from fusion_center.latest import LatestEstimates
from network.messages import Packet
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Angles, Gaussian, select
from node.gaussian.intersection import intersection
from node.models.base import Tick
from node.programs.algorithm import RULE_KEYS
from node.programs.base import Setup


def intersected(latest: LatestEstimates, angles: Angles) -> Gaussian:
    """The intersection of the usable estimates; in a run that has none, the center's own belief."""
    traces = np.array([la.diagonal(belief.cov).sum(axis=0) for belief in latest.beliefs])
    traces = np.where(latest.usable, traces, np.inf)
    least = traces.min(axis=0)  # Estimates without any variance share all the weight.
    shares = np.divide(least, traces, out=np.ones_like(traces), where=traces != least)
    fused = intersection(latest.beliefs, shares / shares.sum(axis=0), angles)
    return select(latest.usable.any(axis=0), fused, latest.fused)


class Ci:
    def __init__(self, network: CenterSetup, setup: Setup) -> None:
        self._latest, self._angles = LatestEstimates(network, setup), setup.motion.angles

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        latest = self._latest
        if latest.advance(tick, packets):
            latest.fused = intersected(latest, self._angles)
        return Estimate(latest.fused, counts={"too_late": latest.too_late})


CI = Fusion(Ci, RULE_KEYS | {"max_age", "lag"}, sends_estimates=True)
