"""Out-of-sequence estimates (Ge and Wen 2010), fused with their exact cross-covariances.

Every node runs a Kalman filter whose gains the center can work out. With θ_i node i's stamp,

    P_ij(t) = M_i (F P_ij(t−1) Fᵀ + Q) M_jᵀ + [i = j and t ≤ θ_i] K_i R_i K_iᵀ

where M_i = I − K_i H_i while t ≤ θ_i, and I afterwards. All P_ij make up one joint matrix.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fusion_center.base import Network
from fusion_center.ci import intersection
from fusion_center.latest import Latest
from network.arrays import Array, Mask, counted
from network.messages import Packet
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, select
from node.models.base import Tick
from node.programs.base import Setup


class _Step(NamedTuple):
    """One step of all nodes' filters, as block matrices, and the joint covariance before it."""

    before: Array
    F: Array
    Q: Array
    KH: Array
    KRK: Array

    def applied(self, P: Array, updates: Array) -> Array:
        """The joint covariance after the step. `updates` is 1 in the rows of those that update."""
        P = la.sandwich(self.F, P) + self.Q
        P = P - updates[:, None] * la.product(self.KH, P)
        P = P - updates * la.product(P, la.transpose(self.KH))
        return P + updates[:, None] * self.KRK


class Oose:
    """An estimate whose covariance is not the one worked out ends the exact fusion: ci follows."""

    def __init__(self, network: Network, setup: Setup) -> None:
        self._network, self._motion, self._latest = network, setup.motion, Latest(network, setup)
        self._nodes, self._n = len(network.sensors), len(setup.prior.mean)
        self._joint = np.tile(network.origin.cov, (self._nodes, self._nodes, 1))
        self._history: deque[_Step] = deque(maxlen=network.max_age + 1)
        self._reached = 0
        self._exact = np.ones(setup.runs, bool)

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        latest = self._latest
        if now := latest.advance(tick, packets):
            for step in range(self._reached + 1, now.step + 1):  # Several, after a restart.
                self._follow(now._replace(step=step))
            self._reached, usable = now.step, latest.usable
            if usable.any():
                latest.fused = select(usable.any(axis=0), self._fused(usable), latest.fused)
        counts = {"too_late": latest.too_late, "inexact": counted(~self._exact)}
        return Estimate(latest.fused, counts=counts)

    def _follow(self, tick: Tick) -> None:
        """Work out the step that every node's filter takes."""
        n, KH, KRK = self._n, [], []
        F, Q = np.eye(n), np.zeros((n, n))
        if tick.dt:
            F, Q = self._motion.at(tick).function(F), self._motion.Q(tick.dt)
        for i, sensor in enumerate(self._network.sensors.values()):
            H, R = np.asarray(sensor.h.matrix), sensor.noise.cov
            P = F @ self._joint[i * n : (i + 1) * n, i * n : (i + 1) * n, 0] @ F.T + Q
            K = la.solve((H @ P @ H.T + R)[:, :, None], (H @ P)[:, :, None])[:, :, 0].T
            KH.append(K @ H)
            KRK.append(K @ R @ K.T)
        everyone = np.kron(np.eye(self._nodes), F), np.tile(Q, (self._nodes,) * 2)
        blocks: tuple[Any, ...] = (*everyone, block_diag(*KH), block_diag(*KRK))
        self._history.append(_Step(self._joint, *(block[:, :, None] for block in blocks)))
        self._joint = la.symmetric(self._history[-1].applied(self._joint, np.ones((1, 1))))

    def _fused(self, usable: Mask) -> Gaussian:
        latest, n = self._latest, self._n
        rows = np.repeat(usable, n, axis=0)
        ages = np.repeat(self._reached - latest.stamps, n, axis=0)
        oldest = int(ages[rows].max())
        P = self._history[-oldest].before if oldest else self._joint
        for back in range(oldest, 0, -1):
            P = self._history[-back].applied(P, (ages < back).astype(float))
        claimed = np.concatenate([la.diagonal(belief.cov) for belief in latest.beliefs])
        self._exact &= (np.isclose(la.diagonal(P), claimed, rtol=1e-6) | ~rows).all(axis=0)

        # Start from the newest estimate, and take out of its error what the others reveal.
        picks = np.eye(self._nodes * n).reshape(self._nodes, n, -1, 1)
        W = np.moveaxis(picks[latest.stamps.argmax(axis=0), :, :, 0], 0, -1)
        floor = 1e-9 * la.diagonal(la.sandwich(W, P))
        everyone = range(self._nodes)
        for group in [[i] for i in everyone] if self._network.sequential else [list(everyone)]:
            D = np.concatenate([(picks[i] - W) * usable[i] for i in group])
            W = _improved(W, D, P, np.tile(floor, (len(group), 1)))
        means = np.where(rows, np.concatenate([belief.mean for belief in latest.beliefs]), 0.0)
        exact = Gaussian(la.apply(W, means), la.symmetric(la.sandwich(W, P)))
        return exact if self._exact.all() else select(self._exact, exact, intersection(latest))


def _improved(W: Array, D: Array, P: Array, floor: Array) -> Array:
    """The weights that leave the error W e uncorrelated with the known differences D e.

    Estimates that do not yet differ make Cov(D e) singular; `floor` gives its pseudo-inverse.
    """
    DP = la.product(D, P)
    S = la.product(DP, la.transpose(D)) + la.identity(len(D)) * floor
    return W - la.product(la.transpose(la.solve(S, la.product(DP, la.transpose(W)))), D)
