"""Sorting a sensor's readings for a filter that keeps a window of states."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, PerRun
from network.sensing import Reading
from node.filters.base import Estimate
from node.filters.gate import Gate
from node.filters.innovations import added, nis_counts
from node.filters.out_of_sequence import rows_present
from node.filters.staleness import Staleness
from node.filters.window import Window
from node.gaussian.belief import Gaussian, Innovation
from node.gaussian.rule import Rule
from node.models.base import Sensor, Tick
from node.programs.base import Options, Setup, Windowed

_CERTAIN = np.ones((1, 1))


class ScreenedReading(NamedTuple):
    """One value that has passed the screen."""

    sensor: Sensor
    """The sensor as it stood when the value was stamped."""
    y: Array
    """The value, with NaN for what is missing or rejected."""
    age: int
    """How many steps old its stamp is."""
    staleness: Staleness | None = None
    """The belief about how much older than its stamp it is, if it may be."""
    followed: bool = False
    """Whether that belief is the one carried from step to step: true of the first on time."""

    @property
    def lags(self) -> range:
        """The lags of the states that it may be a reading of."""
        return range(self.age, self.age + 1 + (self.staleness.depth if self.staleness else 0))

    @property
    def weights(self) -> Array:
        """The probability of each of `lags`."""
        return self.staleness.weights if self.staleness else _CERTAIN

    def views(self) -> list[tuple[int, Sensor]]:
        """Each of `lags`, with the sensor as it stood then."""
        return [(lag, self.sensor.earlier(lag - self.age)) for lag in self.lags]


class ReadingScreen:
    """Leaves out the readings that are too late, outliers or repeats.

    Attributes:
        counts: The events of the last step.
        staleness: The belief about the sensor's delay. The filter updates it from each reading.
    """

    def __init__(self, sensor: Sensor | None, rule: Rule, options: Options) -> None:
        self._sensor, self.rule = sensor, rule
        self._gate = Gate(options.gate) if options.gate else None
        self.staleness = options.staleness
        self.counts: dict[str, PerRun] = {}
        self._used: dict[int, Array] = {}

    @property
    def details(self) -> dict[str, Array]:
        return self.staleness.details if self.staleness else {}

    def record_nis(self, sensor: Sensor, y: Array, predicted: Gaussian) -> None:
        nis = nis_counts(sensor, Innovation(y, predicted, sensor.angles))
        self.counts = added(self.counts, nis)

    def usable(
        self, tick: Tick, readings: Sequence[Reading], state: Callable[[int], Gaussian], depth: int
    ) -> Iterator[ScreenedReading]:
        """`state(lag)` is the prior of each state in the window, up to a lag of `depth`."""
        self.counts = {"too_late": 0, "gated": 0}
        if self.staleness:
            self.staleness = self.staleness.predicted(tick.step)
        following = self.staleness is not None
        for step, values in readings:
            age = tick.step - step
            oldest = age + (self.staleness.depth if self.staleness else 0)
            if self._sensor is None or oldest > depth:
                self.counts["too_late"] += rows_present(values)
                continue
            for row in range(len(values)):
                sensor = self._sensor.at(step, row)
                reading = self._gated(
                    ScreenedReading(sensor, values[row], age, self.staleness), state
                )
                if self.staleness and following and not age:
                    y, self.staleness = self.staleness.screened(reading.y)
                    reading, following = ScreenedReading(sensor, y, 0, self.staleness, True), False
                elif self.staleness:
                    reading = reading._replace(staleness=self.staleness.long_run(step))
                yield self._once(reading, step)

    def _once(self, reading: ScreenedReading, step: int) -> ScreenedReading:
        """Blank a value that the delay law says is a repeat, if it is one: it is no news."""
        if not self.staleness or (source := self.staleness.repeated_source(step)) is None:
            return reading
        used = self._used.get(source, np.nan)
        self._used[source] = np.where(np.isnan(used), reading.y, used)
        return reading._replace(y=np.where(reading.y == used, np.nan, reading.y))

    def _gated(self, reading: ScreenedReading, state: Callable[[int], Gaussian]) -> ScreenedReading:
        if self._gate is None:
            return reading
        states = [*map(state, reading.lags)]
        y, self._gate = self._gate.passed(reading.y, states, reading.sensor, self.rule)
        self.counts["gated"] += self._gate.rejected
        return reading._replace(y=y)


class WindowedNode(Windowed):
    """A node whose belief is a window of states, and which screens its own sensor's readings."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.screen = ReadingScreen(setup.sensor, setup.rule, setup.options)

    def concluded(self, posterior: Window) -> Estimate:
        """Keep the step's posterior, and give its estimate of the present state."""
        self.window = posterior
        return Estimate(posterior.state(), self.screen.details, self.screen.counts)
