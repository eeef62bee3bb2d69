"""Checking a user's code: a few runs of a batch are played alone, and must come out the same.

Rounding differs between a batch and a run, and a diverging filter amplifies it. So a run that
differs is played again with slightly changed inputs. If that changes it too, the filter is
unstable there, and the difference does not count.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import RunError
from consensim.common.stages import Stage, stage
from launch.engines.base import Readings
from launch.engines.inline.engine import Inline
from launch.scenario.cost.compiling import worth_compiling
from launch.scenario.scenario import Scenario
from launch.scoring.independence import Cause, Fingerprint, note_difference
from launch.scoring.sums import Sums
from launch.simulation import Simulation, Step
from launch.world.world import World
from network.messages import Packet
from network.random_streams import Batch
from network.user_code.plugins import is_plugin
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import Report
from node.runner import Rounds

_MATERIAL = 1e-3  # standard deviations; a solver's tolerance or single precision stays below it
_NUDGE = 1 + 1e-12
_STABLE = 1e-4  # standard deviations by which the nudge may move a run that is still compared
_FEWEST, _MOST = 2, 6  # runs played alone
_WORK = 20_000  # messages, about 0.2 s; more than the fewest runs are played if they fit in it
_NODE_STEP = 40  # messages that take as long as a node's step


class _Played(NamedTuple):
    fingerprint: Fingerprint
    messages: Array


class RunsAlone:
    """Records each step of a batch, and then compares some of its runs with lone runs."""

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        metrics = scenario.settings.metrics.model_copy(update={"reference": False})
        settings = scenario.settings.model_copy(update={"metrics": metrics})
        self._scenario, self._batch = replace(scenario, settings=settings, limit=None), batch
        self._fingerprint = Fingerprint(scenario, batch.runs)
        # Compiled only if the batch is, so that playing the batch again gives the same bits.
        self._play = partial(_play, compiled=worth_compiling(scenario, batch.runs))

    @staticmethod
    def of(scenario: Scenario, batch: Batch) -> "RunsAlone | None":
        """None unless this is a case's first batch, and the case has a user's code."""
        source, due = scenario.source, batch.first == scenario.settings.run and batch.runs > 1
        own = due and (source.plugins or _names_code(source.document))
        return RunsAlone(scenario, batch) if own else None

    def see(self, step: Step) -> None:
        _add(self._fingerprint, step)

    def check(self, sums: Sums) -> None:
        """Note in `sums` the first run that is found to differ."""
        together = _Played(self._fingerprint, sums.runs["count:messages"])
        with stage("playing runs alone"):
            for column in self._chosen(sums):
                try:
                    found = self._difference(together, column)
                except RunError:
                    found = 0, Cause.FAILS_ALONE
                if found:
                    note_difference(sums, column, *found)
                    return

    def _chosen(self, sums: Sums) -> list[int]:
        """The runs most likely to show a rare mistake: those to which the most happened.

        The first comes last, since code that looks at one run only is right for that one.
        """
        runs, scenario = sums.runs, self._scenario
        signs = [runs["count:dropped"] + runs["count:delayed"], runs["worst"], runs["travel"]]
        signs += [runs["nees"], -runs["count:messages"], -runs["squared"]]
        signs = [np.nan_to_num(sign[1:]) for sign in signs]
        extremes = [1 + int(sign.argmax()) for sign in signs if sign.max() > sign.min()]
        ranked = dict.fromkeys([*extremes, *reversed(range(self._batch.runs))])
        work = runs["count:messages"].mean() + _NODE_STEP * len(scenario.plans) * scenario.steps
        return list(ranked)[: int(np.clip(_WORK // work, _FEWEST, _MOST))]

    def _difference(self, together: _Played, column: int) -> tuple[int, Cause] | None:
        scenario, batch = self._scenario, self._batch
        run = Batch(batch.seed, batch.first + column)
        alone = self._play(scenario, run)
        if not (differs := _gaps(alone, together, column) > _MATERIAL).any():
            return None
        step = alone.fingerprint.last_step(first := int(differs.argmax()))
        if _gaps(alone, self._play(scenario, run)).max() > _STABLE:
            return step, Cause.UNREPEATABLE
        nudged = self._play(_nudged(scenario), run, _Nudging, step)
        if _gaps(alone, nudged)[: first + 1].max() > _STABLE:
            return None
        return step, Cause.IGNORED_WHERE if self._reads_lost(first, step) else Cause.MIXED_RUNS

    def _reads_lost(self, span: int, step: int) -> bool:
        """Whether the batch changes when payloads are blank in the runs that they did not reach."""
        with suppress(RunError):
            blanked = self._play(self._scenario, self._batch, _Blanking, step).fingerprint
            return not all(
                np.array_equal(a[: span + 1], b[: span + 1], equal_nan=True)
                for a, b in (
                    (blanked.means, self._fingerprint.means),
                    (blanked.spreads, self._fingerprint.spreads),
                )
            )
        return True


def _names_code(value: object) -> bool:
    """Whether part of a scenario names a user's file, or an object from memory."""
    if isinstance(value, dict | list):
        return any(map(_names_code, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and is_plugin(value)


def _add(fingerprint: Fingerprint, step: Step) -> None:
    beliefs = [report.estimate.belief for report in step.reports.values()]
    fingerprint.add(step.scene.tick.step, beliefs)


def _play(
    scenario: Scenario,
    batch: Batch,
    engine: type[Inline] = Inline,
    steps: int | None = None,
    *,
    compiled: bool,
) -> _Played:
    world, fingerprint = World(scenario, batch), Fingerprint(scenario, batch.runs)
    nodes = engine(scenario.plans, batch, world.prior, compiled=compiled)
    simulation = Simulation(scenario, world, nodes)
    for tick in islice(scenario.ticks(), steps):
        _add(fingerprint, simulation.step(tick))
    return _Played(fingerprint, simulation.finish().runs["count:messages"])


def _gaps(alone: _Played, other: _Played, column: int = 0) -> Array:
    """The gap in each span of steps, and then that in the number of messages."""
    messages = abs(alone.messages[0] - other.messages[column])
    return np.append(alone.fingerprint.gaps(other.fingerprint, column), messages)


def _nudged(scenario: Scenario) -> Scenario:
    """With a slightly different prior and track."""
    target = scenario.target
    motion = replace(target.motion, timed_Q=lambda tick: _NUDGE * target.motion.noise(tick).cov)
    prior = Gaussian(_NUDGE * target.prior.mean, _NUDGE * target.prior.cov)
    start = None if target.start is None else _NUDGE * target.start
    return replace(scenario, target=replace(target, motion=motion, prior=prior, start=start))


class _Nudging(Inline):
    """Nudges every reading, since a filter forgets its prior and may diverge only later."""

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        nudged = {
            id: tuple(reading._replace(values=_NUDGE * reading.values) for reading in own)
            for id, own in readings.items()
        }
        return super().step(tick, nudged)


class _Blanking(Inline):
    """Delivers zeros in the runs that a packet did not reach."""

    def _talk(self, tick: Tick, steps: Mapping[str, Rounds], rounds: Stage) -> dict[str, Report]:
        return super()._talk(tick, {id: _blanking(step) for id, step in steps.items()}, rounds)


def _blanking(rounds: Rounds) -> Rounds:
    try:
        outgoing = next(rounds)
        while True:
            frames = yield outgoing
            outgoing = rounds.send({j: tuple(map(_blank, frame)) for j, frame in frames.items()})
    except StopIteration as done:
        report: Report = done.value
        return report


def _blank(packet: Packet) -> Packet:
    if packet.where is None or not isinstance(packet.payload, np.ndarray):
        return packet
    return packet._replace(payload=np.where(packet.where, packet.payload, 0.0))
