"""The Gaussian filter: unscented, cubature, Gauss-Hermite or extended, according to the rule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from network.arrays import Array
from node.filters.base import Estimate, Observation
from node.gaussian.belief import Gaussian, Innovation, condition
from node.gaussian.rule import Moments, Rule, linear_map
from node.models.base import Motion, Sensor, Tick


def transition(belief: Gaussian, motion: Motion, rule: Rule, tick: Tick) -> Moments:
    """The moments of x_k, noise included, given the belief about x_{k−1}."""
    if tick.dt == 0:  # The first step of a replay, at which the prior holds.
        return rule.propagate(linear_map(np.eye(len(belief.mean))), belief)
    moved = rule.propagate(motion.at(tick), belief)
    return moved.plus(motion.noise(tick.dt).covariance_at(moved))


def observation(belief: Gaussian, sensor: Sensor, rule: Rule) -> Moments:
    """The moments of z, noise included, given the belief about x."""
    seen = rule.propagate(sensor.h, belief)
    return seen.plus(sensor.noise.covariance_at(seen))


def predict(belief: Gaussian, motion: Motion, rule: Rule, tick: Tick) -> Gaussian:
    """Advance a belief by one step (Yang et al. 2016, eqs. 15-16)."""
    return transition(belief, motion, rule, tick).belief


def update(belief: Gaussian, sensor: Sensor, rule: Rule, y: Array) -> Gaussian:
    """Condition a belief on the measurement `y`, leaving out its NaN components."""
    z = observation(belief, sensor, rule)
    return condition(belief, z.cross, Innovation(y, z.belief, sensor.angles))


class Ukf(NamedTuple):
    belief: Gaussian
    motion: Motion
    rule: Rule

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.belief)

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Ukf":
        belief = predict(self.belief, self.motion, self.rule, tick)
        for sensor, y in observations:
            belief = update(belief, sensor, self.rule, y)
        return Ukf(belief, self.motion, self.rule)
