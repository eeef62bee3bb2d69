"""A joint belief over the latest states, newest first: (x_k, x_{k−1}, …, x_{k−depth}).

Each reading informs the state that it measured, however late it comes.
"""

from typing import NamedTuple

import numpy as np

from network.arrays import Array
from node.filters.staleness import Staleness
from node.filters.ukf import observation, transition
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, condition, join
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick


class Window(NamedTuple):
    joint: Gaussian
    n: int

    @staticmethod
    def start(prior: Gaussian, depth: int) -> "Window":
        copies = depth + 1
        mean, cov = np.tile(prior.mean, (copies, 1)), np.tile(prior.cov, (copies, copies, 1))
        return Window(Gaussian(mean, cov), len(prior.mean))

    @property
    def depth(self) -> int:
        return len(self.joint.mean) // self.n - 1

    def state(self, lag: int = 0) -> Gaussian:
        return self.joint.marginal(self._block(lag))

    def predicted(self, motion: Motion, rule: Rule, tick: Tick) -> "Window":
        x = transition(self.state(), motion, rule, tick)
        if not self.depth:
            return Window(x.belief, self.n)
        past = self.joint.marginal(slice(-self.n))
        cross = x.cross if self.depth == 1 else la.product(x.slope(), past.cov[: self.n])
        return Window(join(x.belief, past, la.transpose(cross)), self.n)

    def updated(self, sensor: Sensor, rule: Rule, y: Array, lag: int) -> "Window":
        """Conditioned on a reading that is known to be `lag` steps old."""
        z = observation(self.state(lag), sensor, rule)
        cross = la.product(z.slope(), self.joint.cov[self._block(lag)]) if self.depth else z.cross
        return Window(condition(self.joint, cross, Innovation(y, z.belief, sensor.angles)), self.n)

    def absorbed(self, evidence: Array) -> "Window":
        return Window(information.absorb(self.joint, evidence), self.n)

    def stamped_information(self, sensor: Sensor, rule: Rule, y: Array, lag: int) -> Array:
        """The information in a reading that is known to be `lag` steps old."""
        z = rule.propagate(sensor.h, self.state(lag))
        slope = z.slope()
        V = z.cov - la.product(z.cross, la.transpose(slope)) + sensor.noise.covariance_at(z)
        return self._information(sensor, y, Gaussian(z.mean, V), {lag: slope})

    def stale_information(
        self, sensor: Sensor, rule: Rule, y: Array, staleness: Staleness
    ) -> tuple[Array, Staleness]:
        """The information in a reading of unknown age (Yang et al. 2016, section 4)."""
        y, staleness = staleness.screened(y)
        weights = staleness.weights
        moments = [rule.propagate(sensor.h, self.state(lag)) for lag in range(len(weights))]
        candidates = [z.plus(sensor.noise.covariance_at(z)).belief for z in moments]
        predicted, posterior = staleness.weigh(y, candidates, sensor)
        slopes = {lag: weights[lag] * z.slope() for lag, z in enumerate(moments)}
        V = predicted.cov - la.sandwich(self._placed(slopes), self.joint.cov)
        return self._information(sensor, y, Gaussian(predicted.mean, V), slopes), posterior

    def _information(
        self, sensor: Sensor, y: Array, unexplained: Gaussian, slopes: dict[int, Array]
    ) -> Array:
        innovation = Innovation(y, unexplained, sensor.angles)
        return information.of_measurement(self._placed(slopes), self.joint.mean, innovation)

    def _placed(self, slopes: dict[int, Array]) -> Array:
        """The slope with respect to the whole window."""
        H = np.zeros((len(next(iter(slopes.values()))), *self.joint.mean.shape))
        for lag, slope in slopes.items():
            H[:, self._block(lag)] = slope
        return H

    def _block(self, lag: int) -> slice:
        return slice(lag * self.n, (lag + 1) * self.n)
