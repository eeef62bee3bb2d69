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
from node.programs.reading_screen import ReadingScreen, ScreenedReading


class Contribution:
    """One sensor's readings of one step.

    Attributes:
        information: Their i and I, with the sensor linearised at the prior.
    """

    def __init__(
        self, prior: Window, screen: ReadingScreen, tick: Tick, readings: Sequence[Reading]
    ) -> None:
        self._prior, rule = prior, screen.rule
        self._readings: list[tuple[ScreenedReading, list[Moments]]] = []
        parts = []
        for reading in screen.usable(tick, readings, prior.state, prior.depth):
            sensor, y = reading.sensor, reading.y
            moments = [rule.propagate(then.h, prior.state(lag)) for lag, then in reading.views()]
            noises = zip(moments, _noises(reading, moments), strict=True)
            candidates = [Gaussian(z.mean, z.cov + noise) for z, noise in noises]
            predicted = candidates[0]
            if reading.staleness:
                predicted, posterior = reading.staleness.weigh(y, candidates, sensor)
                screen.staleness = posterior if reading.followed else screen.staleness
            screen.record_nis(sensor, y, predicted)
            self._readings.append((reading, moments))
            parts.append(self._information(reading, moments))
        shape = prior.joint.mean.shape
        self.information: Array = reduce(np.add, parts) if parts else information.nothing(*shape)

    def about(self, point: Window) -> Array:
        """The information with the sensor linearised at `point` instead."""
        total, prior = np.zeros_like(self.information), self._prior
        for reading, _ in self._readings:
            moments = [
                relinearised(then.h, point.state(lag), prior.state(lag))
                for lag, then in reading.views()
            ]
            if reading.sensor.angles:
                reading, moments = _on_one_turn(reading, point, moments)
            total += self._information(reading, moments)
        return total

    def measurement_cost(self, point: Window) -> Array:
        """The readings' squared distance from those that the mean of `point` would give."""
        total = np.zeros(self.information.shape[-1])
        for reading, moments in self._readings:
            sensor, noises = reading.sensor, self._linearised(reading, moments)[1]
            values = [then.h.function(point.state(lag).mean) for lag, then in reading.views()]
            predicted = mixture(reading.weights, [*map(Gaussian, values, noises)], sensor.angles)
            total += squared_distance(reading.y, predicted, sensor)
        return total

    def _information(self, reading: ScreenedReading, moments: list[Moments]) -> Array:
        H, noises = self._linearised(reading, moments)
        parts = [Gaussian(z.mean, noises[d] + z.unexplained()) for d, z in enumerate(moments)]
        angles = reading.sensor.angles
        innovation = Innovation(reading.y, mixture(reading.weights, parts, angles), angles)
        return information.of_measurement(H, self._prior.joint.mean, innovation)

    def _linearised(
        self, reading: ScreenedReading, moments: list[Moments]
    ) -> tuple[Array, list[Array]]:
        """𝓗, and for each lag the noise and what that lag's Jacobian explains beyond 𝓗.

        Summing these gives V without the subtraction that a wide prior would drown R in.
        """
        prior, noises = self._prior, _noises(reading, moments)
        if not reading.staleness:
            return prior.joint_jacobian({reading.age: moments[0].jacobian()}), noises
        jacobians = {lag: z.jacobian() for lag, z in zip(reading.lags, moments, strict=True)}
        p = reading.weights
        weighted = {lag: p[lag - reading.age] * H_d for lag, H_d in jacobians.items()}
        H = prior.joint_jacobian(weighted)
        return H, [
            noise + la.sandwich(prior.joint_jacobian({lag: jacobian}) - H, prior.joint.cov)
            for (lag, jacobian), noise in zip(jacobians.items(), noises, strict=True)
        ]


def _noises(reading: ScreenedReading, moments: list[Moments]) -> list[Array]:
    """For each lag, the noise that the sensor had then."""
    if not reading.sensor.varying_R:
        return [*map(reading.sensor.noise.covariance_at, moments)]
    views = zip(reading.views(), moments, strict=True)
    return [then.noise.covariance_at(z) for (_, then), z in views]


def _on_one_turn(
    reading: ScreenedReading, point: Window, moments: list[Moments]
) -> tuple[ScreenedReading, list[Moments]]:
    """The tangents with their angles on the reading's turn, and with the variance of their error.

    That error is about r² for an angle that is r off. Left out, it would let a sensor close to a
    wrong point, whose Jacobian is steep, hold the estimate there.
    """
    sensor, rows = reading.sensor, list(reading.sensor.angles)
    values = [then.h.function(point.state(lag).mean) for lag, then in reading.views()]
    offsets = [difference(reading.y, z, sensor.angles) for z in values]
    variance = np.zeros((len(reading.y), *reading.y.shape))
    variance[rows, rows] = np.nan_to_num(np.abs(offsets).min(axis=0)[rows] ** 4)
    turned = [
        tangent._replace(mean=tangent.mean + np.nan_to_num(reading.y - z - offset)).plus(variance)
        for tangent, z, offset in zip(moments, values, offsets, strict=True)
    ]
    return reading._replace(sensor=without_wrapping(sensor)), turned


def information_filter(
    program: Callable[..., Any], payload: Callable[[Sizes], list[int]], *keys: str
) -> Algorithm:
    """An algorithm whose peers exchange contributions. `keys` are its own keys of `[filter]`."""
    every = FILTER_KEYS | STALENESS_KEYS | set(keys)
    return Algorithm(program, every, True, payload, depth=None, joint=True, inverts_noise=True)
