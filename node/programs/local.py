"""Each node filters alone: `ukf`, `osukf`, `gedpf`, `gamdf`, `multistep` and `hypotheses`.

The equations are in `node.filters`. This module picks the filter, and wraps it in turn for
iterations, for the outlier gate and for readings that arrive out of sequence.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from consensim.common.arrays import Mask, PerRun
from network.sensing import Reading
from node.filters.base import Estimate, Filter
from node.filters.gamdf import Gamdf
from node.filters.gate import Gated
from node.filters.hypotheses import Hypotheses
from node.filters.iterated import Iterated
from node.filters.multistep import Multistep
from node.filters.out_of_sequence import OutOfSequenceFilter, rows_present
from node.filters.staleness import Staleness
from node.filters.ukf import Ukf
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick
from node.programs.algorithm import FILTER_KEYS, STALENESS_KEYS, Algorithm, Sizes
from node.programs.base import KeepsHistory, Options, Setup

StartFilter = Callable[[Gaussian, Staleness, Motion, Sensor, Rule], Filter]


def wrapped_filter(
    start: Filter, sensors: Mapping[str, Sensor], setup: Setup
) -> OutOfSequenceFilter:
    """`start`, wrapped for iterations and a gate if the options ask, and for late readings."""
    options = setup.options
    if options.iterations > 1:
        stale = options.staleness is not None
        start = Iterated(start, setup.motion, setup.rule, options.iterations, stale)
    if options.gate:
        depth = options.staleness.depth if options.staleness else 0
        start = Gated(start, setup.motion, setup.rule, options.gate, depth)
    return OutOfSequenceFilter(start, sensors, options.window)


class Local(KeepsHistory):
    """Runs `delay_filter` where the node's readings may be stale, and a plain filter elsewhere."""

    def __init__(self, setup: Setup, delay_filter: StartFilter = Gamdf.start) -> None:
        self._id, sensor, staleness = setup.place.id, setup.sensor, setup.options.staleness
        start: Filter = Ukf(setup.prior, setup.motion, setup.rule)
        self._depth, self._first_step, self._taken = 0, 0, dict[int, Mask]()
        if staleness and sensor:
            start = delay_filter(setup.prior, staleness, setup.motion, sensor, setup.rule)
            self._depth = staleness.depth
        self._filter = wrapped_filter(start, {self._id: sensor} if sensor else {}, setup)
        self._window = setup.options.window

    def widen(self, options: Options) -> None:
        self._filter.widen(options.window)
        self._window = options.window

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Estimate:
        self._first_step = self._first_step or tick.step
        usable, unused = self._first_only(tick, readings) if self._depth else (readings, 0)
        estimate = self._filter.step(tick, [(self._id, reading) for reading in usable])
        return estimate._replace(counts={**estimate.counts, "unused": unused})

    def _first_only(self, tick: Tick, readings: Sequence[Reading]) -> tuple[list[Reading], PerRun]:
        """The first value of each step, and how many values that leaves unused.

        A delay filter takes only one value a step. After a restart it takes none while they may be
        of a state from before the restart.
        """
        # For each recent step, the runs that have had their value.
        self._taken = {k: runs for k, runs in self._taken.items() if k >= tick.step - self._window}
        usable: list[Reading] = []
        unused: PerRun = 0
        for step, values in readings:
            waiting = self._first_step > 1 and step < self._first_step + self._depth
            taken = self._taken.get(step, np.array([waiting]))
            first = np.where(taken, np.nan, values[:1])
            unused = unused + rows_present(values) - rows_present(first)
            self._taken[step] = taken | np.greater(rows_present(first), 0)
            if not taken.all():
                usable.append(Reading(step, first))
        return usable, unused


def hypotheses(setup: Setup) -> Local:
    return Local(setup, partial(Hypotheses.start, setup.options.hypotheses))


def _workspace(sizes: Sizes, usual: int) -> int:
    return usual * sizes.options.hypotheses


_KEYS = FILTER_KEYS | {"iterations"}

UKF = Algorithm(Local, _KEYS, multiplicative=False)
OSUKF = replace(UKF, keys=_KEYS | {"depth"}, depth=1, knows_true_delay_law=True)
GAMDF = Algorithm(Local, _KEYS | STALENESS_KEYS, depth=1)
GEDPF = replace(GAMDF, multiplicative=False)
MULTISTEP = replace(GAMDF, program=partial(Local, delay_filter=Multistep.start), depth=None)
HYPOTHESES = Algorithm(
    hypotheses, _KEYS | {"stale", "depth", "hypotheses"}, workspace=_workspace, depth=None
)
