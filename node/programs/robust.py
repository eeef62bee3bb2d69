"""The robust steady-state estimator of one node (Tao, Li and Liu 2023, corollary 2).

It is `filters.steady_state`, with gains designed for this node's sensor and link alone.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from consensim.common.arrays import Array, PerRun
from network.sensing import Reading
from node.filters.base import Estimate
from node.filters.out_of_sequence import rows_present
from node.filters.steady_state import Gains, SteadyStateFilter
from node.models.base import Tick
from node.programs.algorithm import Algorithm
from node.programs.base import Setup


def newest(readings: Iterable[Reading], size: int, runs: int) -> Array:
    """The latest value among the readings; NaN where there is none."""
    y = np.full((size, runs), np.nan)
    for _, values in sorted(readings, key=lambda reading: reading.step):
        y = np.where(np.isnan(values[-1]), y, values[-1])
    return y


def superseded(readings: Iterable[Reading]) -> PerRun:
    """How many values are not the newest."""
    return np.asarray(np.maximum(sum(rows_present(values) for _, values in readings) - 1, 0))


class Robust:
    def __init__(self, gains: Gains, setup: Setup) -> None:
        self._filter = SteadyStateFilter(gains, setup.prior)
        self._shape = len(gains.H), setup.runs

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Estimate:
        belief = self._filter.step(newest(readings, *self._shape))
        return Estimate(belief, counts={"unused": superseded(readings)})


ROBUST = Algorithm(
    Robust, frozenset({"stale", "lag"}), depth=1, has_fixed_gains=True, takes_reading_sd=False
)
