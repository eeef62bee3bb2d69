"""Out-of-sequence measurements: go back to the step of the late one, and filter again.

If a reading of step j arrives at step k, the filter is restored to what it was before j, and run
through j, …, k with all the readings now known. That is exact, and costs k − j + 1 steps.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from consensim.common.arrays import Array, PerRun
from network.sensing import Reading
from node.filters.base import Estimate, Filter, Observation
from node.filters.innovations import Events, added
from node.models.base import Sensor, Tick


@dataclass
class _Past:
    """One step that may have to be filtered again."""

    before: Filter
    """The filter before the step."""
    tick: Tick
    values: dict[str, Array] = field(default_factory=dict)
    """Each source's readings of the step, as far as they have arrived."""
    counts: Events = field(default_factory=dict)
    """What filtering the step counted last time."""


class OutOfSequenceFilter:
    """Wraps any filter. Its result is that of in-order arrival, for readings within `window`."""

    def __init__(self, start: Filter, sensors: Mapping[str, Sensor], window: int) -> None:
        self._filter, self._sensors = start, sensors
        self._order = {source: index for index, source in enumerate(sensors)}
        self._history: deque[_Past] = deque(maxlen=window + 1)

    def widen(self, window: int) -> None:
        self._history = deque(self._history, maxlen=window + 1)

    def step(self, tick: Tick, arrivals: Iterable[tuple[str, Reading]]) -> Estimate:
        self._history.append(_Past(self._filter, tick))
        oldest = 0
        too_late: PerRun = 0
        for source, (step, values) in arrivals:
            if (lag := tick.step - step) >= len(self._history):
                too_late = too_late + rows_present(values)
                continue
            known = self._history[-1 - lag].values
            known[source] = _merged(known[source], values) if source in known else values
            oldest = max(oldest, lag)
        self._filter = self._history[-1 - oldest].before
        counts: list[Events] = [{"too_late": too_late}]
        for lag in range(oldest, -1, -1):
            past = self._history[-1 - lag]
            past.before = self._filter
            self._filter = self._filter.advanced(past.tick, self._observations(past))
            estimate = self._filter.estimate
            # Filtering a step again takes back what it counted before.
            counts += [{name: -amount for name, amount in past.counts.items()}, estimate.counts]
            past.counts = estimate.counts
        return Estimate(estimate.belief, estimate.details, added(*counts))

    def _observations(self, past: _Past) -> list[Observation]:
        sources = sorted(past.values, key=self._order.__getitem__)
        return [
            Observation(self._sensors[source].at(past.tick.step, row), past.values[source][row])
            for source in sources
            for row in range(len(past.values[source]))
        ]


def _merged(known: Array, new: Array) -> Array:
    """Two deliveries of one source's readings of one step, as one.

    If they fall in different runs they are the same reading, and share rows. Otherwise they are
    different readings, and each keeps its rows.
    """
    in_both = np.logical_and(rows_present(known), rows_present(new))
    if known.shape == new.shape and not in_both.any():
        return np.fmax(known, new)
    return np.concatenate([known, new])


def rows_present(values: Array) -> PerRun:
    """How many rows of a reading hold a value, in each run."""
    return np.asarray((~np.isnan(values)).any(axis=1).sum(axis=0))
