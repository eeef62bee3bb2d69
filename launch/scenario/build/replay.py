"""`[replay]`: recorded measurements and truth, arranged into steps."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, Notice
from consensim.common.stages import stage
from consensim.common.wording import counted, listed
from launch.recordings.clock import assign_steps, step_numbers
from launch.recordings.degrees import in_metres
from launch.recordings.files import read_selection, read_texts
from launch.recordings.logs import read_log
from launch.recordings.own_files import TAKEN, is_own
from launch.recordings.repeats import on_one_clock
from launch.recordings.selection import Selection
from launch.recordings.series import NodeRows, Readings, Ticks
from launch.recordings.times import time_and_rest
from launch.recordings.tracks import Track, check_observable, interpolated, read_track
from launch.scenario.build.links import Links
from launch.scenario.build.models import Target
from launch.scenario.schema import ReplayTable, Settings, given
from launch.scenario.source import Source
from launch.scenario.validation import Problems
from node.models.base import Sensor
from topologies.geography import Origin

_JITTER = 0.1  # the share by which the steps of an even clock may differ


@dataclass(frozen=True)
class Recording:
    """The recorded data of a replay."""

    ticks: Ticks
    readings: Readings
    truth: Array | None
    """`(steps, components)`, with NaN where it is unknown."""
    as_received: bool
    """Whether the log is a run's own, so that its readings have crossed the sensing links."""
    rows: int
    unused: dict[str, int]
    """The number of rows that were left out, by reason."""
    simulated: bool = False
    """Whether there is a track and no log, so that the sensors are simulated."""
    files: Mapping[str, list[Path]] = field(default_factory=dict)
    """The files that were read for "measurements" and for "truth"."""
    tables: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    """What was understood of each of the two, as `check` shows it."""
    notices: tuple[Notice, ...] = ()


def build_recording(
    settings: Settings,
    table: ReplayTable,
    source: Source,
    sensors: Mapping[str, Sensor],
    target: Target,
    origin: Origin | None,
    notes: list[str],
) -> Recording:
    files: dict[str, list[Path]] = {}
    selections: dict[str, Selection] = {}

    def read(key: str) -> Selection:
        keys = table.recorded()[key]
        files[key] = source.paths(keys.file)
        texts = read_texts(files[key], given(keys), table.encoding, notes)
        selections[key] = read_selection(f"replay.{key}", texts, given(keys), notes)
        return selections[key]

    problems, recording, track = Problems(), None, None
    if table.measurements is not None:
        with problems.about("replay.measurements"):
            recording = _from_log(read("measurements"), settings, sensors, origin)
    if table.truth is not None:
        with problems.about("replay.truth"):
            track = read_track(read("truth"), target.motion, origin)
            selections["truth"].totals["span"] = _span(track.times)
            if recording:
                recording = replace(recording, truth=interpolated(track, recording.ticks))
            elif table.measurements is None:
                recording = _from_track(track, settings)
                check_observable(track, sensors, target.motion.names, target.prior.mean)
    problems.refuse()
    if recording is None:
        raise InputError('replay names no file; give measurements = "log.csv", truth, or both')
    notices = [notice for selection in selections.values() for notice in selection.notices]
    notices += _uneven_steps(settings, target, recording.ticks)
    tables = {key: selection.facts() for key, selection in selections.items()}
    return replace(recording, files=files, tables=tables, notices=tuple(notices))


def _uneven_steps(settings: Settings, target: Target, ticks: Ticks) -> Iterator[Notice]:
    """Warn if a `linear` target, whose F and Q are fixed, meets steps of different lengths."""
    believed, linear = settings.filter.target, target.motion.structure
    model = (believed and believed.model) or settings.target.model
    at_rest = linear and np.array_equal(linear.F, np.eye(len(linear.F))) and not linear.Q.any()
    if model != "linear" or at_rest or len(lengths := ticks.lengths[1:]) < 2:
        return
    usual = float(np.median(lengths))
    if np.abs(lengths - usual).max() > _JITTER * usual:
        yield Notice(
            "uneven-steps",
            f"the replay's steps last from {lengths.min():.3g} to {lengths.max():.3g} s, but a "
            "linear target applies the same F and Q in each; set dt to the interval that they are "
            f"for (the usual one is {usual:.3g} s), or use a model such as constant-velocity",
        )


def check_sensing_links(recording: Recording, links: Links) -> None:
    """Refuse a log that the sensing links cannot carry."""
    for id, rows in recording.readings.nodes.items():
        if (links.sensing[id].stale or links.sensing[id].hold) and not (new := rows.starts()).all():
            raise InputError(
                f'replay.measurements has several rows of node "{id}" at time '
                f"{recording.ticks[rows.steps[new.argmin()] - 1].time:g}, but stale and hold carry "
                "one per step; keep one row, or lower dt"
            )


@stage("arranging the readings into steps")
def _from_log(
    selection: Selection, settings: Settings, sensors: Mapping[str, Sensor], origin: Origin | None
) -> Recording:
    table = selection.table
    times, rest = time_and_rest(selection)
    located = in_metres(selection, rest, sensors, origin)
    log, own = read_log(located, rest, sensors), is_own(selection)
    times, fresh = on_one_clock(selection, times, log.readings)
    ticks, steps = assign_steps(selection, times, settings.dt, settings.steps)
    taken = steps if not own or (c := table.column(TAKEN)) is None else step_numbers(selection, c)
    selection.refuse_rows(taken > steps, f"{TAKEN} is later than step; swap them")

    unused = Counter({"no such node, or it has no sensor": sum(log.unknown_ids.values())})
    unused["no value"] = 0 if own else log.blank  # A run writes them to keep a step's time.
    nodes: dict[str, NodeRows] = {}
    used = 0
    for id, (rows, values) in sorted(log.readings.items()):
        every = NodeRows(steps[rows], taken[rows], values, log.extras.get(id)).subset(fresh[id])
        timed, in_run = every.steps > 0, every.steps <= len(ticks)
        unused["no time"] += int((~timed).sum())
        unused["after the last step"] += int((~in_run).sum())
        nodes[id] = every.subset(timed & in_run)
        used += len(nodes[id].steps)
    if not used:
        raise InputError(
            f"{table.path}: none of its {counted(len(times), 'row')} can be used; each needs a "
            f"time, a value and one of the nodes {listed(list(sensors))}, in a column named node "
            "or as the value's title"
        )
    counts = {id: int(fresh[id].sum()) if id in fresh else 0 for id in sensors}
    selection.totals.update(span=_span(times), readings=counts)
    return Recording(ticks, Readings(nodes), None, own, used + unused.total(), dict(+unused))


def _span(times: Array) -> list[float]:
    return [float(np.nanmin(times)), float(np.nanmax(times))]


def _from_track(track: Track, settings: Settings) -> Recording:
    ticks, steps = assign_steps(track.selection, track.times, settings.dt, settings.steps)
    unused = Counter({"no time": int((steps == 0).sum())})
    unused["after the last step"] = int((steps > len(ticks)).sum())
    truth = interpolated(track, ticks)
    return Recording(ticks, Readings({}), truth, False, len(steps), dict(+unused), simulated=True)
