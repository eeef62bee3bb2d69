"""GAMDF (Yang et al. 2016): one-step Markov delays, with correlated multiplicative noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from network.arrays import Array
from node.filters.base import Estimate, Observation
from node.filters.fit import Events, fit
from node.filters.staleness import Staleness, repeatable
from node.filters.ukf import observation, transition
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, condition, join
from node.gaussian.rule import Map, Rule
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
        on_time, late = staleness.weights

        now = observation(x.belief, sensor, self.rule)
        before = self.rule.propagate(Map(self._reading, sensor.angles), self.joint)
        candidates = [now.belief, repeatable(before.belief, sensor)]
        predicted, staleness = staleness.weigh(y, candidates, sensor)

        noise = sensor.noise.joint
        with_x = on_time * now.cross + late * la.product(
            before.cross[:, :n], la.transpose(x.slope())
        )
        with_noise = on_time * (la.outer(now.mean, noise[0]) + noise[1:])
        cross = np.concatenate([with_x, with_noise], axis=1)
        innovation = Innovation(y, predicted, sensor.angles)
        joint = condition(prior, cross, innovation)
        return replace(self, joint=joint, staleness=staleness, counts=fit(sensor, innovation))

    def _reading(self, zeta: Array) -> Array:
        n = len(self.motion.names)
        return np.asarray((1 + zeta[n]) * self.sensor.h.function(zeta[:n]) + zeta[n + 1 :])


def _with_noise(belief: Gaussian, sensor: Sensor) -> Gaussian:
    noise = sensor.noise.joint
    return join(belief, Gaussian(np.zeros((len(noise), 1)), noise))
