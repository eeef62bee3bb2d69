"""GAMDF (Yang et al. 2016, section 3): one-step Markov delays, and multiplicative noise.

The node receives y_k = z_k if γ_k = 1, else z_{k−1}. The filter keeps a Gaussian over
ζ = (x, β, v), and π = P(γ = 1 | data). λ_ij is the probability that γ goes from i to j.

1. Predict the delay: p = λ₁₁ π + λ₀₁ (1 − π) (eq. 11).
2. Predict the state (eqs. 15-16).
3. Predict the reading: z₁, S₁ and C₁ = Cov(x_k, z_k) if it is on time, from the predicted state;
   z₀, S₀ and C₀ = Cov(x_k, z_{k−1}) if it is late, from the previous ζ (eqs. 20-23).
4. Mix: ŷ = p z₁ + (1 − p) z₀ and S = p S₁ + (1 − p) S₀ + p (1 − p) (z₁ − z₀) (z₁ − z₀)ᵀ
   (eqs. 17-18).
5. Update the delay: π = p N(y; z₁, S₁) / (p N(y; z₁, S₁) + (1 − p) N(y; z₀, S₀)). The paper's
   eq. 10 divides by a single Gaussian, and can exceed 1.
6. Cross-covariances: Cov(x, y) = p C₁ + (1 − p) C₀, Cov(β, y) = p (s z₁ + L)ᵀ and
   Cov(v, y) = p (L z₁ᵀ + R) (eqs. 35-36).
7. One Kalman update of ζ, from the mean (x̂, 0, 0) (eqs. 12-14 and 24-34).

`gedpf` is this filter without the multiplicative noise, and `osukf` is `gedpf` told the true p.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from consensim.common.arrays import Array
from node.filters.base import Estimate, Observation
from node.filters.innovations import nis_counts
from node.filters.staleness import JITTER, DelayFilter, Staleness, jittered
from node.filters.ukf import observation, transition
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, condition, join, select
from node.gaussian.roots import cancels, conditioned, factored, mixed
from node.gaussian.rule import Map, Moments, Rule
from node.models.base import Motion, Sensor, Tick


@dataclass(frozen=True)
class Gamdf(DelayFilter):
    joint: Gaussian
    """The belief about ζ = (x, β, v). It holds the noises because a late reading repeats them."""

    @staticmethod
    def start(
        prior: Gaussian, staleness: Staleness, motion: Motion, sensor: Sensor, rule: Rule
    ) -> "Gamdf":
        return Gamdf(staleness, motion, sensor, rule, _with_noise(prior, sensor))

    @property
    def estimate(self) -> Estimate:
        state = self.joint.marginal(slice(len(self.motion.names)))
        return Estimate(state, self.staleness.details, self.counts)

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Gamdf":
        sensor, n = self.sensor.at(tick.step), len(self.motion.names)
        staleness = self.staleness.predicted(tick.step)  # 1. Predict the delay
        x = transition(self.joint.marginal(slice(n)), self.motion, self.rule, tick)  # 2
        prior = _with_noise(x.belief, sensor)
        if not observations:
            return replace(self, joint=prior, staleness=staleness, counts={})
        y, staleness = staleness.screened(observations[0].y)
        p, p_late = weights = staleness.weights

        on_time = observation(x.belief, sensor, self.rule)  # 3. Predict the reading
        reading = partial(self._reading, sensor.earlier(1))
        late = self.rule.propagate(Map(reading, sensor.angles), self.joint)
        candidates = [on_time.belief, jittered(late.belief, sensor)]
        predicted, staleness = staleness.weigh(y, candidates, sensor)  # 4 and 5

        noise = sensor.noise.joint  # 6. Cross-covariances
        late_with_x = la.product(late.cross[:, :n], la.transpose(x.jacobian()))
        with_x = p * on_time.cross + p_late * late_with_x
        with_noise = p * (la.outer(on_time.mean, noise[0]) + noise[1:])
        innovation = Innovation(y, predicted, sensor.angles)
        joint = condition(prior, np.concatenate([with_x, with_noise], axis=1), innovation)  # 7
        where = prior.ill_conditioned | cancels(on_time, sensor.noise.lost_in(on_time.cov))
        if where.any():
            exact = self._on_roots(sensor, prior.mean, x, late, weights, innovation.residual)
            joint = select(where, exact, joint)
        counts = nis_counts(sensor, innovation)
        return replace(self, joint=joint, staleness=staleness, counts=counts)

    def _on_roots(
        self,
        sensor: Sensor,
        mean: Array,
        x: Moments,
        before: Moments,
        weights: Array,
        residual: Array,
    ) -> Gaussian:
        """Steps 3 to 7 on square roots (see `gaussian.roots`).

        The roots' columns are those of the old ζ, then of w, then of the new (β, v).
        """
        L = self.joint.root()
        state = x.rows(L[: len(x.mean)])
        noise = _after(state, la.cholesky(sensor.noise.joint))
        zeta = la.stacked(state, noise)
        h = self.rule.observe(sensor.h, x.belief)
        now = h.plus(sensor.noise.multiplicative.variance * h.cov).rows(zeta[: len(state)])
        now[:, : noise.shape[1]] += la.outer(h.mean, noise[0]) + noise[1:]
        late = before.plus(JITTER * sensor.noise.cov[:, :, None]).rows(la.stacked(L, now)[: len(L)])
        z = mixed(weights, [h.mean, before.mean], [now, late], sensor.angles)
        return conditioned(mean, zeta, z, residual)

    def _reading(self, sensor: Sensor, zeta: Array) -> Array:
        """z = (1 + β) h(x) + v."""
        n = len(self.motion.names)
        return np.asarray((1 + zeta[n]) * sensor.h.function(zeta[:n]) + zeta[n + 1 :])


def _with_noise(belief: Gaussian, sensor: Sensor) -> Gaussian:
    noise = sensor.noise.joint
    joint = join(belief, Gaussian(np.zeros((len(noise), 1)), noise))
    if not belief.ill_conditioned.any():
        return joint
    L = belief.root()
    return factored(joint, belief.ill_conditioned, la.stacked(L, _after(L, la.cholesky(noise))))


def _after(others: Array, root: Array) -> Array:
    """The rows of a noise with this root that is independent of `others`."""
    return la.beside(np.zeros((len(root), others.shape[1], 1)), root)
