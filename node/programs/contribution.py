"""What one sensor's readings add to the information about a window of states.

Yang et al. (2016), section 4. For a reading that is of the state at lag d with probability p_d,
where h has the Jacobian H_d, and with ŷ and S the mixture's moments as in GAMDF:

    𝓗 = [p_0 H_0, p_1 H_1, …]      V = S − 𝓗 P 𝓗ᵀ
    I = 𝓗ᵀ V⁻¹ 𝓗                   i = 𝓗ᵀ V⁻¹ (y − ŷ + 𝓗 x̂)

x̂ and P are the window's prior. The paper's eqs. 37, 38 and 40 have misprints, which these correct.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from network.sensing import Reading
from node.filters.iterated import relinearised, squared_distance, without_wrapping
from node.filters.window import Window
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, difference, mixture
from node.gaussian.rule import Moments
from node.models.base import Tick
from node.programs.algorithm import FILTER_KEYS, STALENESS_KEYS, Algorithm, Sizes
from node.programs.reading_screen import ReadingScreen, Usable


class Contribution:
    """`information` is that of the step's readings, with the sensor linearised at the prior."""

    def __init__(
        self, prior: Window, screen: ReadingScreen, tick: Tick, readings: Sequence[Reading]
    ) -> None:
        self._prior, rule = prior, screen.rule
        self._readings: list[tuple[Usable, list[Moments]]] = []
        parts = []
        for found in screen.usable(tick, readings, prior.state, prior.depth):
            sensor, y = found.sensor, found.y
            moments = [rule.propagate(then.h, prior.state(lag)) for lag, then in found.views()]
            noises = zip(moments, _noises(found, moments), strict=True)
            candidates = [Gaussian(z.mean, z.cov + noise) for z, noise in noises]
            predicted = candidates[0]
            if found.staleness:
                predicted, posterior = found.staleness.weigh(y, candidates, sensor)
                screen.staleness = posterior if found.followed else screen.staleness
            screen.record_nis(sensor, y, predicted)
            self._readings.append((found, moments))
            parts.append(self._information(found, moments))
        shape = prior.joint.mean.shape
        self.information: Array = reduce(np.add, parts) if parts else information.nothing(*shape)

    def about(self, point: Window) -> Array:
        """The information with the sensor linearised at `point` instead."""
        total, prior = np.zeros_like(self.information), self._prior
        for found, _ in self._readings:
            moments = [
                relinearised(then.h, point.state(lag), prior.state(lag))
                for lag, then in found.views()
            ]
            if found.sensor.angles:
                found, moments = _on_one_turn(found, point, moments)
            total += self._information(found, moments)
        return total

    def measurement_cost(self, point: Window) -> Array:
        """The readings' squared distance from those that the mean of `point` would give."""
        total = np.zeros(self.information.shape[-1])
        for found, moments in self._readings:
            sensor, noises = found.sensor, self._linearised(found, moments)[1]
            values = [then.h.function(point.state(lag).mean) for lag, then in found.views()]
            predicted = mixture(found.weights, [*map(Gaussian, values, noises)], sensor.angles)
            total += squared_distance(found.y, predicted, sensor)
        return total

    def _information(self, found: Usable, moments: list[Moments]) -> Array:
        H, noises = self._linearised(found, moments)
        parts = [Gaussian(z.mean, noises[d] + z.unexplained()) for d, z in enumerate(moments)]
        angles = found.sensor.angles
        innovation = Innovation(found.y, mixture(found.weights, parts, angles), angles)
        return information.of_measurement(H, self._prior.joint.mean, innovation)

    def _linearised(self, found: Usable, moments: list[Moments]) -> tuple[Array, list[Array]]:
        """𝓗, and for each lag the noise and what that lag's Jacobian explains beyond 𝓗.

        Summing these gives V without the subtraction that a wide prior would drown R in.
        """
        prior, noises = self._prior, _noises(found, moments)
        if not found.staleness:
            return prior.joint_jacobian({found.age: moments[0].jacobian()}), noises
        jacobians = {lag: z.jacobian() for lag, z in zip(found.lags, moments, strict=True)}
        weights = found.weights
        weighted = {lag: weights[lag - found.age] * jacobian for lag, jacobian in jacobians.items()}
        H = prior.joint_jacobian(weighted)
        return H, [
            noise + la.sandwich(prior.joint_jacobian({lag: jacobian}) - H, prior.joint.cov)
            for (lag, jacobian), noise in zip(jacobians.items(), noises, strict=True)
        ]


def _noises(found: Usable, moments: list[Moments]) -> list[Array]:
    """For each lag, the noise that the sensor had then."""
    if not found.sensor.varying_R:
        return [*map(found.sensor.noise.covariance_at, moments)]
    views = zip(found.views(), moments, strict=True)
    return [then.noise.covariance_at(z) for (_, then), z in views]


def _on_one_turn(
    found: Usable, point: Window, moments: list[Moments]
) -> tuple[Usable, list[Moments]]:
    """The tangents with their angles on the reading's turn, and with the variance of their error.

    That error is about r² for an angle that is r off. Left out, it would let a sensor close to a
    wrong point, whose Jacobian is steep, hold the estimate there.
    """
    sensor, rows = found.sensor, list(found.sensor.angles)
    values = [then.h.function(point.state(lag).mean) for lag, then in found.views()]
    offsets = [difference(found.y, z, sensor.angles) for z in values]
    variance = np.zeros((len(found.y), *found.y.shape))
    variance[rows, rows] = np.nan_to_num(np.abs(offsets).min(axis=0)[rows] ** 4)
    turned = [
        tangent._replace(mean=tangent.mean + np.nan_to_num(found.y - z - offset)).plus(variance)
        for tangent, z, offset in zip(moments, values, offsets, strict=True)
    ]
    return found._replace(sensor=without_wrapping(sensor)), turned


def information_filter(
    program: Callable[..., Any], payload: Callable[[Sizes], list[int]], *keys: str
) -> Algorithm:
    """An algorithm in which peers exchange their contributions. It reads these further keys."""
    every = FILTER_KEYS | STALENESS_KEYS | set(keys)
    return Algorithm(program, every, True, payload, depth=None, joint=True, inverts_noise=True)
