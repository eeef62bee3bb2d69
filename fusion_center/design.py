"""The design of robust steady-state estimators (Tao, Li and Liu 2023).

1. Augment: with x_a = (x, z(t−1), y(t−1)), the model and its links become one linear system with
   constant matrices F and H (the paper's Φ_a and H_a) and fictitious white noise.
2. That noise has the covariance Λ = [[Q, S], [Sᵀ, R]] (eq. 32), taken at the variances' bounds.
3. Predictor: P solves the Riccati equation with cross term S. Then E = H P Hᵀ + R,
   K = (F P Hᵀ + S) E⁻¹ and Ψ = F − K H (eqs. 28-30).
4. Filter and smoothers: K_k = P (Ψᵀ)ᵏ Hᵀ E⁻¹ (eq. 36).
5. Error variances, for Λ at the bounds and at the actual variances (eqs. 33 and 39). With
   M = [I, −K], Ψ_N = I − Σ_k K_k H Ψᵏ and C_ρ = K_ρ [0, I] + Σ_{k>ρ} K_k H Ψ^(k−ρ−1) M:

       P(−1) = Ψ P(−1) Ψᵀ + M Λ Mᵀ      P(N) = Ψ_N P(−1) Ψ_Nᵀ + Σ_ρ C_ρ Λ C_ρᵀ

Λ grows with every true variance, so the actual error cannot exceed the one at the bounds.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

from consensim.common.arrays import Array
from node.filters.steady_state import Gains
from node.models.structure import Coupling, Structure


class Channel(NamedTuple):
    """A sensor, and the probabilities that its link brings z(t), z(t−1) or again y(t−1)."""

    sensor: Coupling
    probabilities: tuple[float, float, float]


def spectral_radius(target: Structure, channels: Sequence[Channel]) -> float:
    """The spectral radius of E[A ⊗ A] at the bounds. Below 1, there is a steady state.

    A is block triangular, so the radius is that of the target's block or of a link's hold.
    """
    radius = np.abs(np.linalg.eigvals(_second_moment_map(target, bounds=True))).max()
    return float(max([radius, *(hold for _, (_on_time, _late, hold) in channels)]))


def design(target: Structure, channels: Sequence[Channel], lag: int) -> Gains:
    """The predictor (`lag` = −1), the filter (0) or a smoother, for all these channels at once."""
    system, n = _Augmented(target, channels), len(target.F)  # 1. Augment
    F, H, size = system.F, system.H, len(system.F)
    noise = system.noise(bounds=True)  # 2. Fictitious noise
    Q, S, R = noise[:size, :size], noise[:size, size:], noise[size:, size:]
    P = solve_discrete_are(F.T, H.T, Q, R, s=S) if channels else solve_discrete_lyapunov(F, Q)
    inverse = np.linalg.inv(H @ P @ H.T + R)
    K = (F @ P @ H.T + S) @ inverse  # 3. Predictor
    Psi, M = F - K @ H, np.hstack([np.eye(size), -K])
    H_Psi_k = [H @ np.linalg.matrix_power(Psi, k) for k in range(lag + 1)]
    smoothing = [P[:n] @ HPsi.T @ inverse for HPsi in H_Psi_k]  # 4. Filter and smoothers

    def error(noise: Array) -> Array:  # 5. Error variances
        predicted = solve_discrete_lyapunov(Psi, M @ noise @ M.T)
        # Backwards over the innovations: `later` is Σ K_k H Ψ^(k − ρ − 1) over k > ρ.
        later, cov = np.zeros((n, size)), np.zeros((n, n))
        for gain in reversed(smoothing):
            C = np.hstack([np.zeros((n, size)), gain]) + later @ M
            cov += C @ noise @ C.T
            later = gain @ H + later @ Psi
        rest = np.eye(n, size) - later
        return np.asarray(cov + rest @ predicted @ rest.T)

    return Gains(F, H, K, tuple(smoothing), error(noise), error(system.noise(bounds=False)))


def _second_moment_map(target: Structure, *, bounds: bool) -> Array:
    terms = [(bound if bounds else var) * np.kron(A, A) for A, var, bound in target.on_state]
    return np.asarray(np.sum([np.kron(target.F, target.F), *terms], axis=0))


class _Augmented:
    """A step in two stages: x_a → s = (x(t+1), z(t), z(t−1), y(t−1)) → (x_a(t+1), y(t))."""

    def __init__(self, target: Structure, channels: Sequence[Channel]) -> None:
        self._target, self._sensors = target, [channel.sensor for channel in channels]
        sizes = [len(sensor.H) for sensor in self._sensors]
        n, m = len(target.F), sum(sizes)
        self._own = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        model = np.vstack([target.F, *(sensor.H for sensor in self._sensors)])
        self._first = block_diag(model, np.eye(2 * m))
        p = np.repeat(np.reshape([c.probabilities for c in channels], (-1, 3)), sizes, axis=0)
        self._link = np.hstack([np.zeros((m, n)), *map(np.diag, p.T)])
        self._second = np.vstack([np.eye(n + m, n + 3 * m), self._link, self._link])
        mean = self._second @ self._first
        self.F, self.H = mean[: n + 2 * m], mean[n + 2 * m :]

    def noise(self, *, bounds: bool) -> Array:
        """Λ, the covariance of what (x_a(t+1), y(t)) has beyond its mean given x_a(t)."""
        size, m = len(self.F), len(self.H)
        n = size - 2 * m
        first = block_diag(self._model_noise(bounds), np.zeros((2 * m, 2 * m)))
        noise: Array = self._second @ first @ self._second.T
        X = solve_discrete_lyapunov(self.F, noise[:size, :size])
        # The links' own noise reaches only each y_i's second moment. That is z_i's, since y_i is
        # always some z_i; and what the mean link does not explain of it is the link's noise.
        zz, yy = X[n : n + m, n : n + m], X[n + m :, n + m :]
        for own in self._own:
            yy[own, own] = zz[own, own]
        explained = self._link @ (self._first @ X @ self._first.T + first) @ self._link.T
        links = np.zeros((m, m))
        for own in self._own:
            links[own, own] = (zz - explained)[own, own]
        noise[n + m :, n + m :] += np.tile(links, (2, 2))
        return 0.5 * (noise + noise.T)

    def _model_noise(self, bounds: bool) -> Array:
        """The covariance of what (x(t+1), z(t)) has beyond its mean given x(t)."""
        target, sensors, n = self._target, self._sensors, len(self._target.F)
        Q = target.Q_bound if bounds else target.Q
        driven = np.zeros((n, n))
        for G, variance, bound in target.on_input:
            driven += (bound if bounds else variance) * G @ Q @ G.T
        B = np.vstack([target.G, *(sensor.D for sensor in sensors)])
        noise = B @ Q @ B.T + block_diag(driven, *(s.R_bound if bounds else s.R for s in sensors))
        balance = np.eye(n * n) - _second_moment_map(target, bounds=bounds)
        X = np.linalg.solve(balance, noise[:n, :n].ravel()).reshape(n, n)
        for k, (F, variance, bound) in enumerate(target.on_state):
            A = np.vstack([F, *(sensor.on_state[k] for sensor in sensors)])
            noise += (bound if bounds else variance) * A @ X @ A.T
        return np.asarray(noise)
