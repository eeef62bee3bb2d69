"""Covariance intersection: honest whatever the correlation between the nodes' errors."""

from collections.abc import Sequence

import numpy as np

from fusion_center.base import Network
from fusion_center.latest import Latest
from network.messages import Packet
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, select
from node.models.base import Tick
from node.programs.base import Setup


def intersection(latest: Latest) -> Gaussian:
    """Of the usable estimates, with weights in proportion to 1 / trace P."""
    near, usable = latest.fused.mean, latest.usable
    eye = la.identity(len(near))
    matrix, vector, total = np.zeros_like(latest.fused.cov), np.zeros_like(near), np.zeros(1)
    for (x, P), used in zip(latest.beliefs, usable, strict=True):
        # A direction without variance gets very much information, rather than none.
        variances = la.diagonal(P) + 1e-40
        inverse = la.solve(P + 1e-12 * eye * variances, eye)
        weight = 1 / variances.sum(axis=0)
        matrix += np.where(used, weight * inverse, 0.0)
        vector += np.where(used, weight * la.apply(inverse, x - near), 0.0)
        total = total + np.where(used, weight, 0.0)
    inverse = la.solve(matrix, eye)
    fused = Gaussian(near + la.apply(inverse, vector), total * inverse)
    return select(usable.any(axis=0), fused, latest.fused)


class Ci:
    def __init__(self, network: Network, setup: Setup) -> None:
        self._latest = Latest(network, setup)

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        latest = self._latest
        if latest.advance(tick, packets):
            latest.fused = intersection(latest)
        return Estimate(latest.fused, counts={"too_late": latest.too_late})
