"""Cutting a study into batches, and running one."""

import math
import time
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import loky

from launch.engines.garbage import collecting_seldom
from launch.engines.inline.engine import Inline
from launch.engines.memory import fitting_workers
from launch.scenario.cost.compiling import worth_compiling
from launch.scenario.cost.memory import runs_that_fit
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from launch.simulation import Simulation
from launch.studies.allocator import keep_freed_memory
from launch.studies.runs_alone import RunsAlone
from launch.world.world import World
from network.random_streams import Batch

_LARGEST = 2048  # runs; beyond this the arrays of a step fall out of the cache
_ROOM = 2**28  # bytes that the runs of one batch may take


class Job(NamedTuple):
    """One batch of one case."""

    case: int
    batch: Batch


def batches(scenario: Scenario, runs: int) -> list[Batch]:
    """The cut depends on the study alone, so the workers cannot change a bit of the result."""
    size = min(16 * math.isqrt(runs), _LARGEST, runs_that_fit(scenario, _ROOM))
    count, settings = math.ceil(runs / size), scenario.settings
    edges = [runs * index // count for index in range(count + 1)]
    return [
        Batch(settings.seed, settings.run + first, end - first) for first, end in pairwise(edges)
    ]


def affordable_workers(scenarios: Sequence[Scenario], runs: int, asked: int | None) -> int:
    """The workers asked for, or else as many as cores and memory allow. Refuses too many."""
    cuts = [batches(scenario, runs) for scenario in scenarios]
    wanted = min(asked or loky.cpu_count(), sum(map(len, cuts)))
    largest = [max(batch.runs for batch in cut) for cut in cuts]
    return fitting_workers(scenarios, largest, wanted, insist=asked is not None)


@collecting_seldom()
def run_batch(scenario: Scenario, batch: Batch, on_step: Callable[[int], None]) -> Sums:
    keep_freed_memory()
    began = time.perf_counter()
    world, compiled = World(scenario, batch), worth_compiling(scenario, batch.runs)
    engine = Inline(scenario.plans, batch, world.prior, compiled=compiled)
    simulation = Simulation(scenario, world, engine)
    alone = RunsAlone.of(scenario, batch)
    for tick in scenario.ticks():
        if alone:
            alone.see(simulation.step(tick))
        else:
            simulation.step(tick)
        on_step(tick.step)
    sums = simulation.finish()
    sums.seconds = time.perf_counter() - began
    if alone:
        del simulation, engine, world  # The check may play the batch again, in the same memory.
        alone.check(sums)
    return sums
