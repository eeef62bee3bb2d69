"""One filter on all measurements. With a window, it filters again when a late one arrives.

It is the filter of `node.filters.ukf` for the stacked sensor

    y = (y_1, …, y_N)      h = (h_1, …, h_N)      R = blockdiag(R_1, …, R_N)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, groupby

import numpy as np

from consensim.common.arrays import Array
from fusion_center.base import CenterSetup, Fusion
from network.messages import Packet
from network.sensing import as_reading
from node.filters.base import Estimate, Observation
from node.filters.innovations import Events, added, nis_counts
from node.filters.ukf import Ukf, predict
from node.gaussian.belief import Gaussian, Innovation
from node.gaussian.roots import updated
from node.gaussian.rule import Map, Rule
from node.models.base import Sensor, Tick
from node.programs.algorithm import FILTER_KEYS
from node.programs.base import KeepsHistory, Options, Setup
from node.programs.local import wrapped_filter

_TOGETHER = 32  # sensors in one update; more are taken group by group, to keep the cost linear


def stacked_update(
    belief: Gaussian, observations: Sequence[Observation], rule: Rule
) -> tuple[Gaussian, Events]:
    """Condition on several sensors' values as on one measurement, and say how each fits."""
    sensors = [sensor for sensor, _ in observations]
    starts = list(accumulate((len(sensor.names) for sensor in sensors), initial=0))
    angles = tuple(start + i for s, start in zip(sensors, starts, strict=False) for i in s.angles)
    geometric = any(sensor.h.geometric for sensor in sensors)
    matrices = [sensor.h.matrix for sensor in sensors if sensor.h.matrix is not None]
    matrix = np.concatenate(matrices) if len(matrices) == len(sensors) else None
    z = rule.observe(Map(partial(_all_of, sensors), angles, matrix, geometric), belief)
    R, lost, nis = np.zeros(z.cov.shape), np.zeros(1, bool), []
    for (sensor, value), start in zip(observations, starts, strict=False):
        own = slice(start, start + len(sensor.names))
        mean, cov = z.mean[own], z.cov[own, own]
        R[own, own] = sensor.noise.covariance_at(z._replace(mean=mean, cov=cov))
        lost = lost | sensor.noise.lost_in(cov)
        predicted = Gaussian(mean, cov + R[own, own])
        nis.append(nis_counts(sensor, Innovation(value, predicted, sensor.angles)))
    y = np.concatenate([y for _, y in observations])
    z = z.plus(R)
    return updated(belief, z.cross, Innovation(y, z.belief, angles), z, lost), added(*nis)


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
        return replace(self, belief=belief, counts=added(*nis))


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
