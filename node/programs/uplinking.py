"""The nodes that serve a fusion center: they send it their readings or their estimates."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from functools import reduce

import numpy as np

from network.sensing import Reading
from node.exchange import Exchange, Uplink
from node.filters.base import Estimate
from node.filters.out_of_sequence import rows_present
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, join
from node.models.base import Tick
from node.programs.algorithm import Algorithm
from node.programs.base import KeepsHistory, Options, Program, Setup


class Relay:
    """Passes its readings to the center, and estimates nothing."""

    def __init__(self, setup: Setup) -> None:
        pass

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[None]:
        return _uplinked(readings)


RELAY = Algorithm(Relay, keys=frozenset(), estimates=False)


def _uplinked(readings: Sequence[Reading]) -> Exchange[None]:
    for step, values in readings:
        gaps = la.some(np.isnan(values)) or not len(values)
        yield Uplink(step, values, np.greater(rows_present(values), 0) if gaps else None)


class Uplinking(KeepsHistory):
    """Wraps a local filter. Like the center, it reports on the step `lag` before this one."""

    def __init__(
        self, local: Callable[[Setup], Program], sends_estimates: bool, lag: int, setup: Setup
    ) -> None:
        self._local, self._sends_estimates = local(setup), sends_estimates
        self._informed = setup.sensor is not None
        self._recent: deque[Estimate] = deque(maxlen=1 + lag)
        self._recent.extend(Estimate(setup.window(lag).state(age)) for age in range(lag, -1, -1))

    def widen(self, options: Options) -> None:
        if isinstance(self._local, KeepsHistory):
            self._local.widen(options)

    def past(self) -> Gaussian:
        """Its latest estimates as one belief without correlations. Only the marginals are read."""
        return reduce(join, (estimate.belief for estimate in reversed(self._recent)))

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        stepped = self._local.step(tick, readings)
        result = (yield from stepped) if isinstance(stepped, Generator) else stepped
        estimate = Estimate(result) if isinstance(result, Gaussian) else result
        if not self._sends_estimates:
            estimate = estimate._replace(counts={})  # What counts is what the center leaves out.
            yield from _uplinked(readings)
        elif self._informed:
            yield Uplink(tick.step, estimate.belief.packed())
        self._recent.append(estimate)
        return self._recent[0]._replace(counts=estimate.counts)
