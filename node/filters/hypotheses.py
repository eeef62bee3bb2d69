"""A Gaussian sum over delay histories, pruned to the most probable few.

This extends `multistep` beyond its paper. Each hypothesis j is a stack, with a weight μ_j and
delay probabilities w_jd, and is predicted as there. On a reading y:

1. Score each hypothesis with each delay: μ_jd = μ_j w_jd N(y; ẑ_jd, P_jdd).
2. Keep the pairs (j, d) with the best scores.
3. Update each by a Kalman step that takes y for z_{k−d}.

The estimate has the mean and covariance of the sum. The hypotheses lie side by side on the runs'
axis, so each step of the algebra is done once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consensim.common.arrays import Array
from node.filters.base import Estimate, Observation
from node.filters.innovations import nis_counts
from node.filters.multistep import Stack
from node.filters.staleness import DelayFilter, Staleness, jittered
from node.gaussian.belief import Gaussian, Innovation, apart, condition, mixture
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick

_JITTER = 1e-6
_NEGLIGIBLE = -200.0  # A log-weight at which a hypothesis gives up its place.


@dataclass(frozen=True)
class Hypotheses(DelayFilter):
    stack: Stack
    """The hypotheses' stacks, side by side on the runs' axis, as `staleness` has their delays."""
    log_weights: Array
    """log μ, `(hypotheses, runs)`, with the likeliest first and at 0."""

    @staticmethod
    def start(
        kept: int, prior: Gaussian, staleness: Staleness, motion: Motion, sensor: Sensor, rule: Rule
    ) -> "Hypotheses":
        copies = Gaussian(*(np.tile(part, kept) for part in prior))
        log_weights = np.full((kept, prior.mean.shape[-1]), -np.inf)
        log_weights[0] = 0
        stack = Stack.start(copies, sensor, staleness.depth)
        return Hypotheses(staleness, motion, sensor, rule, stack, log_weights)

    @property
    def estimate(self) -> Estimate:
        weights = np.exp(self.log_weights)
        weights /= weights.sum(axis=0)
        late = np.broadcast_to(1 - self.staleness.weights[0], weights.size).reshape(weights.shape)
        details = {"delay_probability": (weights * late).sum(axis=0)}
        belief = mixture(weights, apart(self.stack.state, len(weights)), self.motion.angles)
        return Estimate(belief, details, self.counts)

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Hypotheses":
        stack = self.stack.predicted(self.motion, self.sensor, self.rule, tick)
        moved = replace(self, stack=stack, staleness=self.staleness.predicted(tick.step), counts={})
        return moved._updated(observations[0].y) if observations else moved

    def _updated(self, value: Array) -> "Hypotheses":
        stack, angles, (count, runs) = self.stack, self.sensor.angles, self.log_weights.shape
        # 1. Score each hypothesis with each delay.
        y, delays = np.tile(value, count), range(self.staleness.depth + 1)
        candidates = [jittered(stack.reading(d), self.sensor, _JITTER) for d in delays]
        fits = np.array([Innovation(y, z, angles).log_likelihood() for z in candidates])
        with np.errstate(divide="ignore"):
            fits += np.log(self.staleness.weights)
        # A missing reading gives nothing to branch on.
        missing = np.isnan(y).all(axis=0)
        fits[0, missing], fits[1:, missing] = 0.0, -np.inf

        # 2. Keep the best.
        scores = (fits + self.log_weights.ravel()).reshape(-1, runs)
        best = np.argsort(-scores, axis=0, kind="stable")[:count]
        log_weights = np.take_along_axis(scores, best, axis=0)
        log_weights -= log_weights[0]
        negligible = log_weights < _NEGLIGIBLE
        best, log_weights[negligible] = np.where(negligible, best[0], best), -np.inf
        delay, parent = np.divmod(best, count)
        delay, parent = delay.ravel(), (parent * runs + np.arange(runs)).ravel()

        def chosen(by_delay: Sequence[Array]) -> Array:
            return np.moveaxis(np.array(by_delay)[delay, ..., parent], 0, -1)

        # 3. Update each of the hypotheses kept.
        means, covs = zip(*candidates, strict=True)
        predicted = Gaussian(chosen(means), chosen(covs))
        prior, innovation = stack.joint.of_runs(parent), Innovation(y, predicted, angles)
        joint = condition(prior, chosen([*map(stack.cross, delays)]), innovation)
        certain = np.equal.outer(delays, delay).astype(float)
        parents = stack._replace(joint=prior)
        stack = parents.refined(joint, certain, self.sensor, _JITTER, innovation.residual)
        pi = np.broadcast_to(self.staleness.pi, (len(self.staleness.pi), y.shape[-1]))
        pi = pi[:, parent] * (np.equal.outer(self.staleness.delays, delay) | missing)
        staleness = replace(self.staleness, pi=pi / pi.sum(axis=0))
        likeliest = Gaussian(*(part[..., :runs] for part in predicted))
        counts = nis_counts(self.sensor, Innovation(value, likeliest, angles))
        return replace(
            self, stack=stack, staleness=staleness, log_weights=log_weights, counts=counts
        )
