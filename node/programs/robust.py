"""The robust steady-state estimator of one node."""

from collections.abc import Iterable, Sequence

import numpy as np

from network.arrays import Array
from network.sensing import Reading
from node.filters.steady import Gains, Steady
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.programs.base import Setup


def newest(readings: Iterable[Reading], size: int, runs: int) -> Array:
    """The latest value among the readings; NaN where there is none."""
    y = np.full((size, runs), np.nan)
    for _, values in sorted(readings, key=lambda reading: reading.step):
        y = np.where(np.isnan(values[-1]), y, values[-1])
    return y


class Robust:
    def __init__(self, gains: Gains, setup: Setup) -> None:
        self._filter, self._shape = Steady(gains, setup.prior), (len(gains.H), setup.runs)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Gaussian:
        return self._filter.step(newest(readings, *self._shape))
