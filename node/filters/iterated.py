"""The iterated update: linearising again at the posterior, with a line search.

It is the Gauss-Newton method on the cost below, where N(m, P) is the prior. The second term is
the measurement cost.

    (x − m)ᵀ P⁻¹ (x − m) + Σ (z − h(x))ᵀ R⁻¹ (z − h(x))

1. Update the prior with the filter's own rule. The posterior's mean is the first point.
2. Update the prior again, with h replaced by its tangent at the point. Sigma points on a belief
   that is still wide could converge far from the minimum.
3. Line search: move to that posterior, or halfway back if the point had raised the cost.
4. Stop once the step is shorter than `CONVERGED`; else go to 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from consensim.common.arrays import Array, Mask
from node.filters.base import Estimate, Filter, Observation
from node.filters.ukf import predict
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, difference, select
from node.gaussian.rule import Map, Moments, Rule, affine
from node.gaussian.taylor import Taylor
from node.models.base import Motion, Sensor, Tick

_SLACK = 1.0
"""A rise of the cost by this much is within what the readings can tell apart."""

_RECENT = 5  # accepted points with whose costs a new one's is compared

CONVERGED = 1e-3
"""The squared length, in standard deviations, of a step that is too short to take."""


def relinearised(h: Map, about: Gaussian, belief: Gaussian) -> Moments:
    """The moments under `belief` of h's tangent at the mean of `about`."""
    near = Taylor().propagate(h, about)
    value = near.mean + la.apply(near.jacobian(), belief.mean - about.mean)
    return affine(value, near.jacobian(), belief)


def squared_distance(y: Array, predicted: Gaussian, sensor: Sensor | None = None) -> Array:
    """The squared Mahalanobis distance of `y` from `predicted`, with a sensor's angles wrapped."""
    white = Innovation(y, predicted, sensor.angles if sensor else ()).white
    return np.asarray((white * white).sum(axis=0))


class LineSearch:
    """Accepts a point if it costs less than the worst of the last few.

    Demanding a fall at every step would make the search crawl along the curved valleys that ranges
    make.

    Attributes:
        point: Where to linearise next.
        best: The last point that was accepted.
    """

    def __init__(self, prior: Gaussian) -> None:
        self._prior = self.point = self.best = prior
        self._costs, self._steps = np.zeros((_RECENT, prior.mean.shape[-1])), 0

    def step(self, measurement_cost: Array | None, posterior: Gaussian, active: Mask) -> Mask:
        """Move on from `point`, in the `active` runs, and say in which it was accepted.

        `measurement_cost` is that of the point, if known, and `posterior` what it leads to.
        """
        point, accepted = self.point, active
        if measurement_cost is not None:
            cost = measurement_cost + squared_distance(point.mean, self._prior)
            if self._steps > 1:  # The first step is the plain filter's, and always stands.
                accepted = active & ~(cost > self._costs.max(axis=0) + _SLACK)
            self._costs = np.where(accepted, np.vstack([cost, self._costs[:-1]]), self._costs)
        self._steps += 1
        halfway = Gaussian(0.5 * (point.mean + self.best.mean), point.cov)
        self.best = select(accepted, point, self.best)
        self.point = select(accepted, posterior, select(active, halfway, point))
        return accepted


@dataclass(frozen=True)
class _LinearisedAbout(Rule):
    """`rule`, with the sensors linearised about `point`."""

    rule: Rule
    point: Gaussian

    def observe(self, h: Map, belief: Gaussian) -> Moments:
        copies = belief.mean.shape[-1] // self.point.mean.shape[-1]  # Hypotheses lie side by side.
        about = Gaussian(*(np.tile(part, copies) for part in self.point))
        return relinearised(h, about, belief)

    def approximate(self, g: Map, belief: Gaussian) -> Moments:
        return self.rule.approximate(g, belief)

    def evaluations(self, n: int) -> int:
        return self.rule.evaluations(n)


@dataclass(frozen=True)
class Iterated:
    """A filter whose update is linearised up to `iterations` times."""

    inner: Filter
    """Any filter that is a dataclass with a field `rule`."""
    motion: Motion
    rule: Rule
    iterations: int
    stale: bool
    """Whether a reading may be of an earlier state. It then has no cost, and no step is halved."""

    @property
    def estimate(self) -> Estimate:
        return self.inner.estimate

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Iterated":
        def update(about: Gaussian | None) -> Filter:
            rule = self.rule if about is None else _LinearisedAbout(self.rule, about)
            inner: Filter = replace(cast(Any, self.inner), rule=rule)
            if about is None or self.stale:
                return inner.advanced(tick, observations)
            return inner.advanced(tick, [_unwrapped(seen, about.mean) for seen in observations])

        first = update(None)  # 1. The plain update
        if not observations:
            return replace(self, inner=first)
        prior = predict(self.inner.estimate.belief, self.motion, self.rule, tick)
        noises = [s.noise.covariance_at(self.rule.propagate(s.h, prior)) for s, _ in observations]
        search, active = LineSearch(prior), np.ones(prior.mean.shape[-1], bool)

        def cost(point: Gaussian) -> Array | None:
            return None if self.stale else _measurement_cost(point.mean, observations, noises)

        search.step(cost(prior), first.estimate.belief, active)
        for _ in range(self.iterations - 1):
            point = search.point
            posterior = update(point).estimate.belief  # 2. Relinearise
            accepted = search.step(cost(point), posterior, active)  # 3. Line search
            active = active & (~accepted | (squared_distance(point.mean, posterior) > CONVERGED))
            if not active.any():  # 4. Converged
                break
        return replace(self, inner=update(search.best))


def without_wrapping(sensor: Sensor) -> Sensor:
    """Far from its point a tangent passes ±π, and wrapping the innovation would break it."""
    return replace(sensor, h=sensor.h._replace(angles=()))


def _unwrapped(seen: Observation, x: Array) -> Observation:
    """The observation, with its angles and the sensor's within half a turn of those of h(x)."""
    sensor = seen.sensor
    if not sensor.angles:
        return seen
    z = sensor.h.function(x)

    def near(states: Array) -> Array:
        centre = np.tile(z, states.shape[1] // z.shape[1])
        return centre + difference(sensor.h.function(states), centre, sensor.angles)

    smooth = without_wrapping(replace(sensor, h=sensor.h._replace(function=near, matrix=None)))
    return Observation(smooth, z + difference(seen.y, z, sensor.angles))


def _measurement_cost(x: Array, observations: Sequence[Observation], noises: list[Array]) -> Array:
    total = np.zeros(x.shape[-1])
    for (sensor, y), R in zip(observations, noises, strict=True):
        total += squared_distance(y, Gaussian(sensor.h.function(x), R), sensor)
    return total
