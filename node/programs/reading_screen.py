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


class Usable(NamedTuple):
    """A value `y` whose stamp is `age` steps old, and the belief about how stale it was by then.

    That belief is `followed` from step to step for one value: the first that arrives on time.
    """

    sensor: Sensor
    y: Array
    age: int
    staleness: Staleness | None = None
    followed: bool = False

    @property
    def lags(self) -> range:
        """Those of the states that it may be a reading of."""
        return range(self.age, self.age + 1 + (self.staleness.depth if self.staleness else 0))

    @property
    def weights(self) -> Array:
        """The probability of each of `lags`."""
        return self.staleness.weights if self.staleness else _CERTAIN

    def views(self) -> list[tuple[int, Sensor]]:
        """Each of `lags`, with the sensor as it stood then."""
        return [(lag, self.sensor.earlier(lag - self.age)) for lag in self.lags]


class ReadingScreen:
    """`counts` are the last step's events. `staleness` is for its user to update."""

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
    ) -> Iterator[Usable]:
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
                found = self._gated(Usable(sensor, values[row], age, self.staleness), state)
                if self.staleness and following and not age:
                    y, self.staleness = self.staleness.screened(found.y)
                    found, following = Usable(sensor, y, 0, self.staleness, True), False
                elif self.staleness:
                    found = found._replace(staleness=self.staleness.long_run(step))
                yield self._once(found, step)

    def _once(self, found: Usable, step: int) -> Usable:
        """Without a value that the law says is a repeat, and that is one: it tells nothing new."""
        if not self.staleness or (source := self.staleness.repeated_source(step)) is None:
            return found
        used = self._used.get(source, np.nan)
        self._used[source] = np.where(np.isnan(used), found.y, used)
        return found._replace(y=np.where(found.y == used, np.nan, found.y))

    def _gated(self, found: Usable, state: Callable[[int], Gaussian]) -> Usable:
        if self._gate is None:
            return found
        states = [*map(state, found.lags)]
        y, self._gate = self._gate.passed(found.y, states, found.sensor, self.rule)
        self.counts["gated"] += self._gate.rejected
        return found._replace(y=y)


class WindowedNode(Windowed):
    """A node whose belief is a window of states, and which screens its own sensor's readings."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.screen = ReadingScreen(setup.sensor, setup.rule, setup.options)

    def concluded(self, posterior: Window) -> Estimate:
        """Keep the step's posterior, and give its estimate of the present state."""
        self.window = posterior
        return Estimate(posterior.state(), self.screen.details, self.screen.counts)
