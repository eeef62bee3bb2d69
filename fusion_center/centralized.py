"""One filter on all measurements. With a window, it filters again when a late one arrives.

It is the filter of `node.filters.ukf` for the stacked sensor

    y = (y_1, …, y_N)      h = (h_1, …, h_N)      R = blockdiag(R_1, …, R_N)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import accumulate, groupby, pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from fusion_center.base import CenterSetup, Fusion
from network.messages import Packet
from network.sensing import as_reading
from node.filters.base import Estimate, Observation
from node.filters.innovations import Events, added, nis_side_by_side
from node.filters.ukf import Ukf, predict
from node.gaussian.belief import Angles, Gaussian, Innovation
from node.gaussian.roots import updated
from node.gaussian.rule import Map, Rule
from node.models.base import Noise, Sensor, Tick
from node.programs.algorithm import FILTER_KEYS
from node.programs.base import KeepsHistory, Options, Setup
from node.programs.local import wrapped_filter

_TOGETHER = 32  # sensors in one update; more are taken group by group, to keep the cost linear


class _Stack(NamedTuple):
    """Several sensors as one, whose reading has the components of each in turn."""

    noise: Noise
    """Their additive noise."""
    angles: Angles
    parts: list[slice]
    """Each sensor's components."""
    rows: NDArray[np.intp]
    """The same with a column for each sensor. The shorter columns are padded."""
    padding: Array
    """NaN where `rows` is padded, and 0 elsewhere."""


@lru_cache(maxsize=64)
def _stack(noises: tuple[Noise, ...], angles: tuple[Angles, ...]) -> _Stack:
    sizes = [len(noise.cov) for noise in noises]
    parts = [*starmap(slice, pairwise(accumulate(sizes, initial=0)))]
    R = np.zeros((sum(sizes), sum(sizes)))
    for own, noise in zip(parts, noises, strict=True):
        R[own, own] = noise.cov
    wrap = tuple(own.start + i for own, each in zip(parts, angles, strict=True) for i in each)
    index = np.arange(max(sizes))[:, None]
    rows = np.where(real := index < sizes, index, 0) + [own.start for own in parts]
    return _Stack(Noise(R), wrap, parts, rows, np.where(real, 0.0, np.nan)[..., None])


def stacked_update(
    belief: Gaussian, observations: Sequence[Observation], rule: Rule
) -> tuple[Gaussian, Events]:
    """Condition on several sensors' values as on one measurement, and say how each fits."""
    sensors, values = zip(*observations, strict=True)
    stack = _stack(tuple([s.noise for s in sensors]), tuple([s.h.angles for s in sensors]))
    geometric = any(sensor.h.geometric for sensor in sensors)
    matrices = [sensor.h.matrix for sensor in sensors if sensor.h.matrix is not None]
    matrix = np.concatenate(matrices) if len(matrices) == len(sensors) else None
    z = rule.observe(Map(partial(_all_of, sensors), stack.angles, matrix, geometric), belief)
    R, lost = stack.noise.covariance_at(z), stack.noise.lost_in(z.cov)
    if any(sensor.noise.multiplicative.variance for sensor in sensors):
        R = np.zeros(z.cov.shape)
        for sensor, own in zip(sensors, stack.parts, strict=True):
            R[own, own] = sensor.noise.covariance_at(
                z._replace(mean=z.mean[own], cov=z.cov[own, own])
            )
    y, z = np.concatenate(values), z.plus(R)
    innovation = Innovation(y, z.belief, stack.angles)
    fits = _each_alone(stack, y, innovation.residual, z.cov)
    return updated(belief, z.cross, innovation, z, lost), nis_side_by_side(sensors, fits)


def _each_alone(stack: _Stack, y: Array, residual: Array, S: Array) -> Innovation:
    """Each sensor's innovation under its own block of S, side by side as the runs of one."""
    rows, m = stack.rows, len(stack.rows)
    zero = 0 * y.take(rows, 0) + stack.padding  # NaN for what was not measured
    offset, blocks = -residual.take(rows, 0), S[rows[:, None], rows]
    return Innovation(
        zero.reshape(m, -1), Gaussian(offset.reshape(m, -1), blocks.reshape(m, m, -1))
    )


def _all_of(sensors: Sequence[Sensor], x: Array) -> Array:
    return np.concatenate([sensor.h.function(x) for sensor in sensors])


@dataclass(frozen=True)
class StackedUkf(Ukf):
    groups: Mapping[str, int] = field(kw_only=True)
    """For each node, the number of the group of sensors that are stacked into one update."""

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "StackedUkf":
        belief = predict(self.belief, self.motion, self.rule, tick)
        nis = []
        for _, group in groupby(observations, lambda seen: self.groups[seen.sensor.node]):
            belief, counts = stacked_update(belief, list(group), self.rule)
            nis.append(counts)
        return StackedUkf(belief, self.motion, self.rule, added(*nis), groups=self.groups)


class Centralized(KeepsHistory):
    def __init__(self, network: CenterSetup, setup: Setup) -> None:
        groups = {id: i // _TOGETHER for i, id in enumerate(network.sensors)}
        start = StackedUkf(setup.prior, setup.motion, setup.rule, groups=groups)
        self._filter = wrapped_filter(start, network.sensors, setup)

    def widen(self, options: Options) -> None:
        self._filter.widen(options.window)

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        return self._filter.step(tick, [(packet.sender, as_reading(packet)) for packet in packets])


CENTRALIZED = Fusion(Centralized, FILTER_KEYS | {"iterations"}, window=0)
OOSM = replace(CENTRALIZED, window=50)
