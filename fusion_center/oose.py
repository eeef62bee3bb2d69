"""Out-of-sequence estimates (Ge and Wen 2010, section 3.2), fused with exact cross-covariances.

Every node runs a Kalman filter whose gains K_i the center can work out.

1. Predict each node's newest estimate, whose stamp is θ_i, to the present.
2. Cross-covariances: with M_i = I − K_i H_i while t ≤ θ_i, and I afterwards,

       P_ij(t) = M_i (F P_ij(t−1) Fᵀ + Q) M_jᵀ + [i = j and t ≤ θ_i] K_i R_i K_iᵀ

   This replaces the paper's eqs. 22-26, whose zero for equal stamps is wrong.
3. Fuse. For two estimates, x̂ = x̂₁ + (P₁ − P₁₂) (P₁ + P₂ − P₁₂ − P₁₂ᵀ)⁺ (x̂₂ − x̂₁) (eqs. 28-30,
   which omit the inverse). `sequential` chains this pair by pair, as the paper does. `batch` takes
   all the differences at once, which is optimal.

All P_ij make up one joint matrix. Where a sensor's noise would be lost beside the prior, the
matrix's square root is kept in its place.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from consensim.common.arrays import Array, Mask, counted
from consensim.common.errors import InputError, Notice
from fusion_center.base import CenterSetup, Fusion
from fusion_center.ci import intersected
from fusion_center.latest import LatestEstimates
from network.messages import Packet
from node.filters.base import Estimate
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference, select
from node.models.base import Sensor, Tick
from node.programs.algorithm import MAX_JOINT, Deployment, Sizes
from node.programs.base import Setup

_ROUNDING = 1e-26  # of the widest variance: what rounding leaves in a square root, squared


class _Step(NamedTuple):
    """One step of all nodes' filters, as block matrices, and the joint covariance before it."""

    before: Array
    F: Array
    Q: Array
    KH: Array
    KRK: Array

    @classmethod
    def of(cls, before: Array, F: Array, Q: Array, KH: list[Array], KRK: list[Array]) -> "_Step":
        """From one node's F, the joint Q, and each node's K H and K R Kᵀ."""
        blocks = np.kron(np.eye(len(KH)), F), Q, block_diag(*KH), block_diag(*KRK)
        return cls(before, *(np.asarray(block)[:, :, None] for block in blocks))

    def applied(self, P: Array, updates: Array) -> Array:
        """The joint covariance after the step. `updates` is 1 in the rows of those that update."""
        P = la.sandwich(self.F, P) + self.Q
        P = P - updates[:, None] * la.product(self.KH, P)
        P = P - updates * la.product(P, la.transpose(self.KH))
        return P + updates[:, None] * self.KRK


class _RootStep(_Step):
    """The same, with a square root in place of each of `before`, `Q` and `KRK`."""

    def applied(self, P: Array, updates: Array) -> Array:
        L = la.beside(la.product(self.F, P), self.Q)
        L = L - updates[:, None] * la.product(self.KH, L)
        return la.beside(L, updates[:, None] * self.KRK)


class Oose:
    """Falls back on `ci` for good once a node's covariance is not the one worked out here."""

    def __init__(self, network: CenterSetup, setup: Setup) -> None:
        self._network, self._motion = network, setup.motion
        self._latest = LatestEstimates(network, setup)
        self._nodes, self._n = len(network.sensors), len(setup.prior.mean)
        self._joint = np.tile(network.origin.cov, (self._nodes, self._nodes, 1))
        self._history: deque[_Step] = deque(maxlen=network.max_age + 1)
        self._reached, self._rooted = 0, False
        self._exact = np.ones(setup.runs, bool)

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        latest = self._latest
        if now := latest.advance(tick, packets):  # 1. Predict
            for step in range(self._reached + 1, now.step + 1):  # Several, after a restart.
                self._propagate(now._replace(step=step))
            self._reached, usable = now.step, latest.usable
            if usable.any():
                latest.fused = select(usable.any(axis=0), self._fused(usable), latest.fused)
        counts = {"too_late": latest.too_late, "inexact": counted(~self._exact)}
        return Estimate(latest.fused, counts=counts)

    def _propagate(self, tick: Tick) -> None:
        """Work out the step that every node's filter takes."""
        F, Q = np.eye(self._n), np.zeros((self._n, self._n))
        if tick.dt:
            F, Q = np.asarray(self._motion.at(tick).matrix), self._motion.Q(tick.dt)
        if not self._rooted and self._needs_roots(F, Q):
            self._rooted, self._joint = True, la.cholesky(self._joint)
            self._history = deque(map(_rooted, self._history), self._history.maxlen)
        step = self._root_step(F, Q) if self._rooted else self._covariance_step(F, Q)
        self._history.append(step)
        after = step.applied(self._joint, np.ones((1, 1)))
        self._joint = la.triangular(after) if self._rooted else la.symmetric(after)

    def _covariance_step(self, F: Array, Q: Array) -> _Step:
        KH, KRK = [], []
        for sensor, P in self._predictions(F, Q):
            H, R = np.asarray(sensor.h.matrix), sensor.noise.cov
            K = la.solve((H @ P @ H.T + R)[:, :, None], (H @ P)[:, :, None])[:, :, 0].T
            KH.append(K @ H)
            KRK.append(K @ R @ K.T)
        return _Step.of(self._joint, F, np.tile(Q, (self._nodes,) * 2), KH, KRK)

    def _predictions(self, F: Array, Q: Array) -> Iterator[tuple[Sensor, Array]]:
        """Each node's sensor and predicted covariance, F P_ii Fᵀ + Q."""
        for i, sensor in enumerate(self._network.sensors.values()):
            own = slice(i * self._n, (i + 1) * self._n)
            yield sensor, F @ self._joint[own, own, 0] @ F.T + Q

    def _needs_roots(self, F: Array, Q: Array) -> bool:
        """Whether in this step some node's belief is too wide for covariances to hold its noise."""
        for sensor, P in self._predictions(F, Q):
            H = np.asarray(sensor.h.matrix)
            if sensor.noise.lost_in((H @ P @ H.T)[:, :, None]):
                return True
        return False

    def _root_step(self, F: Array, Q: Array) -> _Step:
        n, KH, KR, noise = self._n, [], [], la.cholesky(Q[:, :, None])
        for i, sensor in enumerate(self._network.sensors.values()):
            H, R = np.asarray(sensor.h.matrix), la.cholesky(sensor.noise.cov[:, :, None])
            x = la.beside(la.product(F[:, :, None], self._joint[i * n : (i + 1) * n]), noise)
            K = _gain(x, la.beside(la.product(H[:, :, None], x), R))[:, :, 0]
            KH.append(K @ H)
            KR.append(K @ R[:, :, 0])
        return _RootStep.of(self._joint, F, np.tile(noise[:, :, 0], (self._nodes, 1)), KH, KR)

    def _fused(self, usable: Mask) -> Gaussian:
        latest, n = self._latest, self._n
        # 2. The cross-covariances, from the step of the oldest stamp on.
        rows = np.repeat(usable, n, axis=0)
        ages = np.repeat(self._reached - latest.stamps, n, axis=0)
        oldest = int(ages[rows].max())
        P = self._history[-oldest].before if oldest else self._joint
        for back in range(oldest, 0, -1):
            P = self._history[-back].applied(P, (ages < back).astype(float))
        claimed = np.concatenate([la.diagonal(belief.cov) for belief in latest.beliefs])
        variances = la.variances(P) if self._rooted else la.diagonal(P)
        # What an exact sensor leaves of a variance is rounding error, and need not agree.
        rounding = _ROUNDING * self._widest()
        agree = np.abs(variances - claimed) <= 1e-6 * claimed + np.tile(rounding, (self._nodes, 1))
        self._exact &= (agree | ~rows).all(axis=0)

        # 3. Start from the newest estimate, and take out of its error what the others reveal.
        picks = np.eye(self._nodes * n).reshape(self._nodes, n, -1, 1)
        W = np.moveaxis(picks[latest.stamps.argmax(axis=0), :, :, 0], 0, -1)
        means = np.array([belief.mean for belief in latest.beliefs])
        newest = la.apply(W, np.where(rows, means.reshape(rows.shape), 0.0))
        each = np.where(rows, variances, np.inf).reshape(means.shape)
        floor = 1e-9 * (each.min(axis=0) if self._rooted else la.diagonal(la.sandwich(W, P)))
        improved = _improved_on_roots if self._rooted else _improved
        everyone = range(self._nodes)
        for group in [[i] for i in everyone] if self._network.sequential else [list(everyone)]:
            D = np.concatenate([(picks[i] - W) * usable[i] for i in group])
            W = improved(W, D, P, np.tile(floor + rounding, (len(group), 1)))
        angles = self._motion.angles
        differences = np.concatenate([difference(x, newest, angles) for x in means])
        offsets = np.where(rows, differences, 0.0)
        cov = la.gram(la.transpose(la.product(W, P))) if self._rooted else la.sandwich(W, P)
        exact = Gaussian(newest + la.apply(W, offsets), la.symmetric(cov))
        if self._exact.all():
            return exact
        return select(self._exact, exact, intersected(latest, angles))

    def _widest(self) -> Array:
        """Each component's variance in the prior and in one step's noise, `(n, 1)`."""
        Q = self._history[-1].Q[: self._n]
        noise = la.variances(Q) if self._rooted else la.diagonal(Q)
        return la.diagonal(self._network.origin.cov) + noise


def _rooted(step: _Step) -> _Step:
    before, Q, KRK = map(la.cholesky, (step.before, step.Q, step.KRK))
    return _RootStep(before, step.F, Q, step.KH, KRK)


def _gain(x: Array, z: Array) -> Array:
    """Cov(x, z) Cov(z)⁻¹, from square roots of both on the same columns."""
    L, m = la.triangular(la.stacked(z, x)), len(z)
    return la.transpose(la.solve_upper(L[:m, :m], la.transpose(L[m:, :m])))


def _improved_on_roots(W: Array, D: Array, L: Array, floor: Array) -> Array:
    known = la.beside(la.product(D, L), la.identity(len(D)) * np.sqrt(floor))
    return W - la.product(_gain(la.product(W, L), known), D)


def _improved(W: Array, D: Array, P: Array, floor: Array) -> Array:
    """The weights that leave the error W e uncorrelated with the known differences D e.

    Estimates that do not yet differ make Cov(D e) singular; `floor` gives its pseudo-inverse.
    """
    DP = la.product(D, P)
    S = la.product(DP, la.transpose(D)) + la.identity(len(D)) * floor
    return W - la.product(la.transpose(la.solve(S, la.product(DP, la.transpose(W)))), D)


def _check(deployment: Deployment) -> list[Notice]:
    """The center can follow only Kalman filters that miss nothing."""
    setups, motion = deployment.setups.values(), deployment.setup.motion
    sensors = [setup.sensor for setup in setups if setup.sensor]
    needs = {
        "a linear target": motion.at(Tick(1, 1.0, 1.0)).matrix is not None,
        "linear sensors": all(sensor.h.matrix is not None for sensor in sensors),
        "additive, independent noise": deployment.plain_noise,
        "sensing links without faults": deployment.perfect_sensing,
        "sensors without a reach, field_of_view or detection": not deployment.limited_sight,
        "nodes that neither restart nor miss a reading": not deployment.interrupted,
        "plain Kalman filters on the nodes": deployment.local in ("ukf", "multistep")
        and not any(setup.options.gate or setup.options.staleness for setup in setups),
        f"at most {MAX_JOINT} state components in all nodes together": (
            len(sensors) * len(motion.names) <= MAX_JOINT
        ),
    }
    if unmet := next((need for need, met in needs.items() if not met), None):
        raise InputError(f'filter.algorithm "oose" needs {unmet}; use "ci", which does not')
    return []


def _workspace(sizes: Sizes, usual: int) -> int:
    return usual + 6 * (sizes.state * sizes.sensors) ** 2


OOSE = Fusion(
    Oose,
    frozenset({"max_age", "lag", "fusion"}),
    workspace=_workspace,
    check=_check,
    takes_reading_sd=False,
    sends_estimates=True,
)
