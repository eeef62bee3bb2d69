"""Linearising again at the posterior until it settles, with the step halved where it overshoots.

The steps lower the cost (x − m)ᵀ P⁻¹ (x − m) + Σ (z − h(x))ᵀ R⁻¹ (z − h(x)) of the prior N(m, P).
The first uses the filter's own rule. The others are Gauss-Newton steps, since sigma points on a
belief that is still wide can settle far from the minimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from network.arrays import Array, Mask
from node.filters.base import Estimate, Filter, Observation
from node.filters.ukf import predict
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, select
from node.gaussian.rule import Map, Moments, Rule, affine
from node.gaussian.taylor import Taylor
from node.models.base import Motion, Sensor, Tick

_SLACK = 1.0
"""A rise of the cost by this much is within what the readings can tell apart."""

_RECENT = 5

SETTLED = 1e-3
"""The squared length, in standard deviations, of a step that is too short to take."""


def relinearised(h: Map, about: Gaussian, belief: Gaussian) -> Moments:
    """The moments under `belief` of h's tangent at the mean of `about`."""
    near = Taylor().propagate(h, about)
    value = near.mean + la.apply(near.slope(), belief.mean - about.mean)
    return affine(value, near.slope(), belief)


def squared_distance(y: Array, predicted: Gaussian, sensor: Sensor | None = None) -> Array:
    white = Innovation(y, predicted, sensor.angles if sensor else ()).white
    return np.asarray((white * white).sum(axis=0))


class Descent:
    """`point` is where to linearise next, and `best` the last point that was good.

    A good point costs less than the worst of the last few good ones. Demanding a fall at every
    step would make the search crawl along the curved valleys that ranges make.
    """

    def __init__(self, prior: Gaussian) -> None:
        self._prior = self.point = self.best = prior
        self._costs, self._steps = np.zeros((_RECENT, prior.mean.shape[-1])), 0

    def step(self, misfit: Array | None, posterior: Gaussian, active: Mask) -> Mask:
        """Move on from `point`, in the `active` runs, and say in which it was good.

        `misfit` is the readings' part of its cost, if known, and `posterior` what it leads to.
        """
        point, good = self.point, active
        if misfit is not None:
            cost = misfit + squared_distance(point.mean, self._prior)
            if self._steps > 1:  # The first step is the plain filter's, and always stands.
                good = active & ~(cost > self._costs.max(axis=0) + _SLACK)
            self._costs = np.where(good, np.vstack([cost, self._costs[:-1]]), self._costs)
        self._steps += 1
        halfway = Gaussian(0.5 * (point.mean + self.best.mean), point.cov)
        self.best = select(good, point, self.best)
        self.point = select(good, posterior, select(active, halfway, point))
        return good


@dataclass(frozen=True)
class _About(Rule):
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
    """Any filter that has a field `rule`, with each step linearised up to `iterations` times.

    A `stale` reading need not be of the present state, so it has no cost, and no step is halved.
    """

    inner: Filter
    motion: Motion
    rule: Rule
    iterations: int
    stale: bool

    @property
    def estimate(self) -> Estimate:
        return self.inner.estimate

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Iterated":
        first = _with_rule(self.inner, self.rule).advanced(tick, observations)
        if not observations:
            return replace(self, inner=first)
        prior = predict(self.inner.estimate.belief, self.motion, self.rule, tick)
        noises = [s.noise.covariance_at(self.rule.propagate(s.h, prior)) for s, _ in observations]
        descent, active = Descent(prior), np.ones(prior.mean.shape[-1], bool)

        def misfit() -> Array | None:
            return None if self.stale else _misfit(descent.point.mean, observations, noises)

        descent.step(misfit(), first.estimate.belief, active)
        for _ in range(self.iterations - 1):
            point = descent.point
            posterior = self._about(point, tick, observations).estimate.belief
            good = descent.step(misfit(), posterior, active)
            active = active & (~good | (squared_distance(point.mean, posterior) > SETTLED))
            if not active.any():
                break
        return replace(self, inner=self._about(descent.best, tick, observations))

    def _about(self, point: Gaussian, tick: Tick, observations: Sequence[Observation]) -> Filter:
        return _with_rule(self.inner, _About(self.rule, point)).advanced(tick, observations)


def _with_rule(filter: Any, rule: Rule) -> Filter:
    copied = filter._replace if hasattr(filter, "_replace") else partial(replace, filter)
    return cast(Filter, copied(rule=rule))


def _misfit(x: Array, observations: Sequence[Observation], noises: Sequence[Array]) -> Array:
    total = np.zeros(x.shape[-1])
    for (sensor, y), R in zip(observations, noises, strict=True):
        total += squared_distance(y, Gaussian(sensor.h.function(x), R), sensor)
    return total
