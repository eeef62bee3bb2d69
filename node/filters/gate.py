"""A validation gate for outliers that cannot lock a filter out for good.

With ẑ and S the reading's predicted mean and covariance, component i of y is rejected if

    (y_i − ẑ_i)² > width² S_ii

for every state that y may be a reading of, but at most `MAX_REJECTIONS` times in a row.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from consensim.common.arrays import Array, PerRun
from node.filters.base import Estimate, Filter, Observation
from node.filters.ukf import observation, predict
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick

MAX_REJECTIONS = 10
"""After this many outliers in a row it is the filter that is wrong: they pass, until one fits."""


@dataclass(frozen=True)
class Gate:
    """The gate of one sensor."""

    width: float
    """In standard deviations of each component's innovation."""
    streak: PerRun = 0
    """How many outliers in a row each component has had."""
    rejected: PerRun = 0
    """How many components of the last value it rejected."""

    def passed(
        self, y: Array, states: Sequence[Gaussian], sensor: Sensor, rule: Rule
    ) -> tuple[Array, "Gate"]:
        """`y` with NaN for its outliers, and the gate afterwards.

        `states` are the predicted states that `y` may be a reading of, newest first.
        """
        outlying = ~np.isnan(y)
        for lag, state in enumerate(states):
            z = observation(state, sensor.earlier(lag), rule)
            residual = difference(y, z.mean, sensor.angles)
            outlying &= residual**2 > self.width**2 * la.diagonal(z.cov)
        streak = np.where(np.isnan(y), self.streak, outlying * (self.streak + 1))
        reject = outlying & (streak <= MAX_REJECTIONS)
        return np.where(reject, np.nan, y), Gate(self.width, streak, reject.sum(axis=0))


@dataclass(frozen=True)
class Gated:
    """Any filter, behind a gate for each sensor."""

    inner: Filter
    motion: Motion
    rule: Rule
    width: float
    depth: int = 0
    """How many steps stale a reading may be."""
    gates: Mapping[Hashable, Gate] = field(default_factory=dict)
    past: tuple[Gaussian, ...] = ()
    """The predictions of the last `depth` steps, newest first."""
    rejected: PerRun = 0
    """How many components the gates rejected in the last step."""

    @property
    def estimate(self) -> Estimate:
        estimate = self.inner.estimate
        return estimate._replace(counts={**estimate.counts, "gated": self.rejected})

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Gated":
        states = (predict(self.inner.estimate.belief, self.motion, self.rule, tick), *self.past)
        gates, passed = dict(self.gates), []
        rejected: PerRun = 0
        for sensor, value in observations:
            key = sensor.course or sensor  # One that moves is another object in each step.
            gate = gates.get(key, Gate(self.width))
            y, gates[key] = gate.passed(value, states, sensor, self.rule)
            passed.append(Observation(sensor, y))
            rejected = rejected + gates[key].rejected
        inner = self.inner.advanced(tick, passed)
        return replace(self, inner=inner, gates=gates, past=states[: self.depth], rejected=rejected)
