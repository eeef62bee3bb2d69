"""GAMDF (Yang et al. 2016): one-step Markov delays, with correlated multiplicative noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from network.arrays import Array
from node.filters.base import Estimate, Observation
from node.filters.innovations import Events, fit
from node.filters.multistep import JITTER
from node.filters.staleness import Staleness, repeatable
from node.filters.ukf import observation, transition
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, condition, join, select
from node.gaussian.roots import cancels, conditioned, factored, mixed
from node.gaussian.rule import Map, Moments, Rule
from node.models.base import Motion, Sensor, Tick


@dataclass(frozen=True)
class Gamdf:
    """`joint` is over ζ = (x, β, v): a late reading repeats the last step's noise."""

    joint: Gaussian
    staleness: Staleness
    motion: Motion
    sensor: Sensor
    rule: Rule
    counts: Events = field(default_factory=dict)

    @staticmethod
    def start(
        prior: Gaussian, staleness: Staleness, motion: Motion, sensor: Sensor, rule: Rule
    ) -> "Gamdf":
        return Gamdf(_with_noise(prior, sensor), staleness, motion, sensor, rule)

    @property
    def estimate(self) -> Estimate:
        state = self.joint.marginal(slice(len(self.motion.names)))
        return Estimate(state, self.staleness.details, self.counts)

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Gamdf":
        sensor, n = self.sensor, len(self.motion.names)
        x = transition(self.joint.marginal(slice(n)), self.motion, self.rule, tick)
        prior, staleness = _with_noise(x.belief, sensor), self.staleness.predicted(tick.step)
        if not observations:
            return replace(self, joint=prior, staleness=staleness, counts={})
        y, staleness = staleness.screened(observations[0].y)
        on_time, late = weights = staleness.weights

        now = observation(x.belief, sensor, self.rule)
        before = self.rule.propagate(Map(self._reading, sensor.angles), self.joint)
        candidates = [now.belief, repeatable(before.belief, sensor, JITTER)]
        predicted, staleness = staleness.weigh(y, candidates, sensor)

        noise = sensor.noise.joint
        with_x = on_time * now.cross + late * la.product(
            before.cross[:, :n], la.transpose(x.slope())
        )
        with_noise = on_time * (la.outer(now.mean, noise[0]) + noise[1:])
        cross = np.concatenate([with_x, with_noise], axis=1)
        innovation = Innovation(y, predicted, sensor.angles)
        joint = condition(prior, cross, innovation)
        if (where := prior.delicate | cancels(now, sensor.noise.lost_in(now.cov))).any():
            exact = self._on_roots(prior.mean, x, before, weights, innovation.residual)
            joint = select(where, exact, joint)
        return replace(self, joint=joint, staleness=staleness, counts=fit(sensor, innovation))

    def _on_roots(
        self, mean: Array, x: Moments, before: Moments, weights: Array, residual: Array
    ) -> Gaussian:
        """The same update. The columns are the old ζ's, then w's, then those of the new (β, v)."""
        sensor, L = self.sensor, self.joint.root()
        state = x.rows(L[: len(x.mean)])
        noise = _after(state, la.cholesky(sensor.noise.joint))
        zeta = la.stacked(state, noise)
        h = self.rule.observe(sensor.h, x.belief)
        now = h.plus(sensor.noise.gain.variance * h.cov).rows(zeta[: len(state)])
        now[:, : noise.shape[1]] += la.outer(h.mean, noise[0]) + noise[1:]
        late = before.plus(JITTER * sensor.noise.cov[:, :, None]).rows(la.stacked(L, now)[: len(L)])
        z = mixed(weights, [h.mean, before.mean], [now, late], sensor.angles)
        return conditioned(mean, zeta, z, residual)

    def _reading(self, zeta: Array) -> Array:
        n = len(self.motion.names)
        return np.asarray((1 + zeta[n]) * self.sensor.h.function(zeta[:n]) + zeta[n + 1 :])


def _with_noise(belief: Gaussian, sensor: Sensor) -> Gaussian:
    noise = sensor.noise.joint
    joint = join(belief, Gaussian(np.zeros((len(noise), 1)), noise))
    if not belief.delicate.any():
        return joint
    L = belief.root()
    return factored(joint, belief.delicate, la.stacked(L, _after(L, la.cholesky(noise))))


def _after(others: Array, root: Array) -> Array:
    """The rows of a noise with this root that is independent of `others`."""
    return la.beside(np.zeros((len(root), others.shape[1], 1)), root)
