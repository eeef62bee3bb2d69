"""Unstamped delays of up to s steps (Zhang, Huang and Zhao 2015, section 2).

The node receives y_k = z_{k−d}, where the delay is d with probability w_d. The filter keeps a
Gaussian over the stack (x_k, z_k, …, z_{k−s}), in which z_{k−d} has mean ẑ_d and covariance P_dd.

1. Predict x_k and z_k, and shift the stack. Predict w from the delay's law.
2. Mix: ŷ = Σ w_d ẑ_d and S = Σ w_d (P_dd + (ẑ_d − ŷ) (ẑ_d − ŷ)ᵀ). Update w by Bayes' rule.
3. Cross-covariance: Cov(stack, y) = Σ w_d Cov(stack, z_{k−d}), with w as predicted.
4. One Kalman update of the stack.

The paper stacks (x, v) pairs. Stacking the readings is the same for a linear sensor, needs
quadrature in n dimensions only, and admits multiplicative noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask
from node.filters.base import Estimate, Observation
from node.filters.innovations import nis_counts
from node.filters.staleness import JITTER, DelayFilter, Staleness, jittered
from node.filters.ukf import observation, transition
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, SquareRootGaussian, condition, join, select
from node.gaussian.roots import cancels, conditioned, factored, mixed
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick


class Stack(NamedTuple):
    """A joint belief over (x_k, z_k, z_{k−1}, …), with n components in x and m in each z."""

    joint: Gaussian
    n: int
    m: int

    @staticmethod
    def start(prior: Gaussian, sensor: Sensor, depth: int) -> "Stack":
        """Readings from before step 1 never arrive, so zeros can hold their place."""
        m = len(sensor.names)
        size = m * (depth + 1)
        blank = Gaussian(np.zeros((size, 1)), np.zeros((size, size, 1)))
        return Stack(join(prior, blank), len(prior.mean), m)

    @property
    def state(self) -> Gaussian:
        return self.joint.marginal(slice(self.n))

    def reading(self, delay: int) -> Gaussian:
        block = self._block(delay)
        return Gaussian(self.joint.mean[block], self.joint.cov[block, block])

    def cross(self, delay: int) -> Array:
        """Cov(z_{k−delay}, stack)."""
        return self.joint.cov[self._block(delay)]

    def predicted(self, motion: Motion, sensor: Sensor, rule: Rule, tick: Tick) -> "Stack":
        x = transition(self.state, motion, rule, tick)
        z = observation(x.belief, sensor.at(tick.step), rule)
        kept = slice(self.n, -self.m)
        x_with_past = la.product(x.jacobian(), self.joint.cov[: self.n, kept])
        with_past = np.concatenate([x_with_past, la.product(z.jacobian(), x_with_past)])
        now = join(x.belief, z.belief, z.cross)
        past = Gaussian(self.joint.mean[kept], self.joint.cov[kept, kept])
        joint = join(now, past, la.transpose(with_past))
        where = x.belief.ill_conditioned | cancels(z, sensor.noise.lost_in(z.cov))
        if isinstance(self.joint, SquareRootGaussian):
            where = where | self.joint.ill_conditioned & self._swamps(sensor)
        if where.any():
            L = self.joint.root()
            state = x.rows(L[: self.n])
            joint = factored(joint, where, la.stacked(state, z.rows(state), L[kept]))
        return self._replace(joint=joint)

    def refined(
        self, usual: Gaussian, weights: Array, sensor: Sensor, jitter: float, residual: Array
    ) -> "Stack":
        """The posterior `usual`, worked out again on square roots in the runs that need it.

        `weights` are the probabilities of the reading's delays.
        """
        if not self.joint.ill_conditioned.any():
            return self._replace(joint=usual)
        L, blocks = self.joint.root(), [self._block(delay) for delay in range(len(weights))]
        means, rows = [self.joint.mean[block] for block in blocks], [L[block] for block in blocks]
        noise = la.cholesky(jitter * sensor.noise.cov[:, :, None])
        z = la.beside(mixed(weights, means, rows, sensor.angles), noise)
        exact = conditioned(self.joint.mean, L, z, residual)
        return self._replace(joint=select(self.joint.ill_conditioned, exact, usual))

    def _swamps(self, sensor: Sensor) -> Mask:
        """The runs in which some reading's variance leaves no digits for the sensor's noise."""
        delays = range((len(self.joint.mean) - self.n) // self.m)
        lost = [sensor.noise.lost_in(self.reading(delay).cov) for delay in delays]
        return np.asarray(np.any(lost, axis=0))

    def _block(self, delay: int) -> slice:
        return slice(self.n + delay * self.m, self.n + (delay + 1) * self.m)


@dataclass(frozen=True)
class Multistep(DelayFilter):
    stack: Stack

    @staticmethod
    def start(
        prior: Gaussian, staleness: Staleness, motion: Motion, sensor: Sensor, rule: Rule
    ) -> "Multistep":
        stack = Stack.start(prior, sensor, staleness.depth)
        return Multistep(staleness, motion, sensor, rule, stack)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.stack.state, self.staleness.details, self.counts)

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Multistep":
        stack = self.stack.predicted(self.motion, self.sensor, self.rule, tick)  # 1. Predict
        staleness = self.staleness.predicted(tick.step)
        if not observations:
            return replace(self, stack=stack, staleness=staleness, counts={})
        sensor, (y, staleness) = observations[0].sensor, staleness.screened(observations[0].y)
        weights = staleness.weights
        candidates = [jittered(stack.reading(d), sensor) for d in range(len(weights))]
        predicted, staleness = staleness.weigh(y, candidates, sensor)  # 2. Mix
        cross = np.sum([w * stack.cross(d) for d, w in enumerate(weights)], axis=0)  # 3
        innovation = Innovation(y, predicted, sensor.angles)
        joint = condition(stack.joint, cross, innovation)  # 4. Update
        stack = stack.refined(joint, weights, sensor, JITTER, innovation.residual)
        counts = nis_counts(sensor, innovation)
        return replace(self, stack=stack, staleness=staleness, counts=counts)
