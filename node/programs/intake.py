"""Sorting a sensor's readings for a filter that keeps a window of states."""

from collections.abc import Callable, Iterator, Sequence

from network.arrays import Array, PerRun
from network.sensing import Reading
from node.filters.fit import added, fit
from node.filters.gate import Gate
from node.filters.refilter import rows_present
from node.gaussian.belief import Gaussian, Innovation
from node.gaussian.rule import Rule
from node.models.base import Sensor, Tick
from node.programs.base import Options


class Intake:
    """`counts` are what it left out in the last step. `staleness` is for its user to update."""

    def __init__(self, sensor: Sensor | None, rule: Rule, options: Options) -> None:
        self._sensor, self._rule, self._depth = sensor, rule, options.depth
        self._gate = Gate(options.gate) if options.gate else None
        self.staleness = options.staleness
        self.counts: dict[str, PerRun] = {}

    @property
    def details(self) -> dict[str, Array]:
        return self.staleness.details if self.staleness else {}

    def note_fit(self, sensor: Sensor, y: Array, predicted: Gaussian) -> None:
        self.counts = added(self.counts, fit(sensor, Innovation(y, predicted, sensor.angles)))

    def usable(
        self, tick: Tick, readings: Sequence[Reading], state: Callable[[int], Gaussian]
    ) -> Iterator[tuple[Sensor, Array, int]]:
        """Each value, with its sensor and its age by the stamp. `state(age)` is the prior."""
        self.counts = {"too_late": 0, "gated": 0}
        if self.staleness:
            self.staleness = self.staleness.predicted(tick.step)
        for step, values in readings:
            age = tick.step - step
            if self._sensor is None or age > (0 if self.staleness else self._depth):
                self.counts["too_late"] += rows_present(values)
                continue
            for y in values[:1] if self.staleness else values:
                if self._gate:
                    ages = range(self.staleness.depth + 1) if self.staleness else [age]
                    y, gate = self._gate.passed(y, [*map(state, ages)], self._sensor, self._rule)
                    self.counts["gated"] += gate.stopped
                    self._gate = gate
                yield self._sensor, y, age
