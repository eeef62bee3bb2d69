"""Each node filters alone."""

from collections.abc import Callable, Sequence

from network.sensing import Reading
from node.filters.base import Estimate, Filter
from node.filters.gamdf import Gamdf
from node.filters.refilter import Refilter
from node.filters.staleness import Staleness
from node.filters.ukf import Ukf
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick
from node.programs.base import Setup

DelayFilter = Callable[[Gaussian, Staleness, Motion, Sensor, Rule], Filter]


class Local:
    """Runs `delay_filter` where the node's readings may be stale, and a plain filter elsewhere."""

    def __init__(self, setup: Setup, delay_filter: DelayFilter = Gamdf.start) -> None:
        self._id, sensor, staleness = setup.place.id, setup.sensor, setup.options.staleness
        start = (
            delay_filter(setup.prior, staleness, setup.motion, sensor, setup.rule)
            if staleness and sensor
            else Ukf(setup.prior, setup.motion, setup.rule)
        )
        self._filter = Refilter(start, {self._id: sensor} if sensor else {}, setup.options.window)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Estimate:
        return self._filter.step(tick, [(self._id, reading) for reading in readings])
