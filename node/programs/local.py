"""Each node filters alone."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from network.sensing import Reading
from node.filters.base import Estimate, Filter
from node.filters.gamdf import Gamdf
from node.filters.gate import Gated
from node.filters.hypotheses import Hypotheses
from node.filters.refilter import Refilter
from node.filters.staleness import Staleness
from node.filters.ukf import Ukf
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick
from node.programs.base import Setup

DelayFilter = Callable[[Gaussian, Staleness, Motion, Sensor, Rule], Filter]


def refiltering(start: Filter, sensors: Mapping[str, Sensor], setup: Setup) -> Refilter:
    """A filter made ready for late readings and, if there is a gate, for outliers."""
    options = setup.options
    if options.gate:
        depth = options.staleness.depth if options.staleness else 0
        start = Gated(start, setup.motion, setup.rule, options.gate, depth)
    return Refilter(start, sensors, options.window)


class Local:
    """Runs `delay_filter` where the node's readings may be stale, and a plain filter elsewhere."""

    def __init__(self, setup: Setup, delay_filter: DelayFilter = Gamdf.start) -> None:
        self._id, sensor, staleness = setup.place.id, setup.sensor, setup.options.staleness
        start = (
            delay_filter(setup.prior, staleness, setup.motion, sensor, setup.rule)
            if staleness and sensor
            else Ukf(setup.prior, setup.motion, setup.rule)
        )
        self._filter = refiltering(start, {self._id: sensor} if sensor else {}, setup)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Estimate:
        return self._filter.step(tick, [(self._id, reading) for reading in readings])


def hypotheses(setup: Setup) -> Local:
    return Local(setup, partial(Hypotheses.start, setup.options.hypotheses))
