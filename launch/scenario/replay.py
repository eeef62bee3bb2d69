"""`[replay]`: recorded measurements and truth, arranged into steps."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from launch.scenario import limits
from launch.scenario.schema import ReplayTable, Settings
from launch.scenario.source import Source
from network.arrays import Array
from network.sensing import Reading
from node.models.base import Sensor, Tick
from topologies.errors import InputError
from topologies.tables import Table, from_cell, read_table
from topologies.wording import counted, listed

Steps = NDArray[np.int64]

_TIME = ("time", "t", "timestamp", "seconds")
_NODE = ("node", "id", "sensor", "anchor", "node_id")
TAKEN = "taken_step"
"""The column of a run's own measurements.csv that holds a late reading's time stamp."""


@dataclass(frozen=True)
class Recording:
    """`readings` is by step, then node. `truth` is `(steps, components)`, NaN where unknown.

    A run's own log is `as_received`: it has already crossed the sensing links.
    """

    ticks: list[Tick]
    readings: dict[int, dict[str, tuple[Reading, ...]]]
    truth: Array | None
    as_received: bool
    rows: int
    unused: dict[str, int]


def build_recording(
    settings: Settings,
    table: ReplayTable,
    source: Source,
    sensors: Mapping[str, Sensor],
    state: tuple[str, ...],
    notes: list[str],
) -> Recording:
    log = read_table(source.path(table.measurements), encoding=table.encoding)
    notes += log.notes
    time, node, rest = _leading_columns(log, with_node=True)
    times, ids = log.seconds(time), [from_cell(row[node]) for row in log.rows]
    values = _values(log, rest, {id: sensors[id] for id in dict.fromkeys(ids) if id in sensors})
    if np.isnan(times).all():
        raise InputError(f"{log.path}: has no row with a time")

    own = (step_column := log.column("step")) is not None
    if step_column is None:
        ticks, steps = _by_time(log, times, settings.dt)
    else:
        ticks, steps = _by_step(log, _steps(log, step_column), times, settings)
    ticks = ticks[: settings.steps]
    taken = steps if not own or (column := log.column(TAKEN)) is None else _steps(log, column)
    if (taken > steps).any():
        line = log.lines[int(np.argmax(taken > steps))]
        raise InputError(f"{log.path}: line {line}: {TAKEN} is later than step")

    unused: Counter[str] = Counter()
    rows: dict[tuple[int, str, int], list[Array]] = {}
    for i, (id, step, stamp) in enumerate(zip(ids, steps.tolist(), taken.tolist(), strict=True)):
        if id not in values:
            unused["no such node, or it has no sensor"] += 1
        elif not 1 <= step <= len(ticks):
            unused["after the last step" if step else "no time"] += 1
        elif np.isnan(row := values[id][i]).all():
            unused["no value"] += 1
        else:
            rows.setdefault((step, id, stamp), []).append(row)
    if strangers := [id for id in dict.fromkeys(ids) if id not in values]:
        notes.append(f"{log.path.name} has rows of {listed(strangers)}, which have no sensor here")
    if not rows:
        raise InputError(
            f"{log.path}: none of its {counted(len(ids), 'row')} can be used; each needs a time, "
            f"a value and one of the nodes {listed(list(sensors))}"
        )
    readings: dict[int, dict[str, tuple[Reading, ...]]] = {}
    for (step, id, stamp), found in sorted(rows.items()):
        # Sorted, so that the order of the file's rows changes nothing.
        stack = np.array(sorted(found, key=lambda row: row.tobytes()))[:, :, None]
        of_step = readings.setdefault(step, {})
        of_step[id] = (*of_step.get(id, ()), Reading(stamp, stack))

    truth = None
    if table.truth:
        track = read_table(source.path(table.truth), encoding=table.encoding)
        truth = _truth(track, state, np.array([tick.time for tick in ticks]), notes)
    return Recording(ticks, readings, truth, own, len(ids), dict(unused))


def _leading_columns(table: Table, *, with_node: bool) -> tuple[int, int, list[int]]:
    """The time and node columns, by name or else as the first two; and the remaining ones."""
    if not table.rows:
        raise InputError(f"{table.path}: has a header but no rows")
    time, node = table.column(*_TIME), table.column(*_NODE) if with_node else -1
    reserved = {time, node, table.column("step"), table.column(TAKEN)}
    rest = [column for column in range(table.width) if column not in reserved]
    if len(rest) <= (time is None) + (node is None):
        layout = "time, node" if with_node else "time"
        raise InputError(f"{table.path}: needs the columns {layout} and one per component")
    time = rest.pop(0) if time is None else time
    return time, rest.pop(0) if node is None else node, rest


def _values(log: Table, rest: list[int], sensors: Mapping[str, Sensor]) -> dict[str, Array]:
    """For each node, every row of the log read as its sensor's components."""
    by_names: dict[tuple[str, ...], Array] = {}
    widest = max((len(sensor.names) for sensor in sensors.values()), default=0)
    for id, sensor in sensors.items():
        names = sensor.names
        if names not in by_names:
            columns = [column for name in names if (column := log.column(name)) in rest]
            if len(columns) < len(names):
                if len(rest) != widest or columns != rest[: len(columns)]:
                    raise InputError(
                        f"{log.path}: has {counted(len(rest), 'column')} of values, and the "
                        f'sensor of node "{id}" measures {", ".join(names)}; name the columns so'
                    )
                columns = rest[: len(names)]
            by_names[names] = np.column_stack([log.numbers(c) for c in columns if c is not None])
    return {id: by_names[sensor.names] for id, sensor in sensors.items()}


def _by_time(log: Table, times: Array, dt: float | None) -> tuple[list[Tick], Steps]:
    """Each distinct time, or each point of the grid, is a step. A row without a time gets 0."""
    known = ~np.isnan(times)
    if dt is None:
        grid, index = np.unique(times[known], return_inverse=True)
        lengths = np.diff(grid)
    else:
        start = times[known].min()
        _check_length(log, (times[known].max() - start) / dt, "raise dt")
        index = np.rint((times[known] - start) / dt).astype(np.int64)
        grid, lengths = start + dt * np.arange(index.max() + 1), np.full(index.max(), dt)
    steps = np.zeros(len(times), np.int64)
    steps[known] = index + 1
    return _ticks(grid, [0.0, *lengths.tolist()]), steps


def _by_step(
    log: Table, steps: Steps, times: Array, settings: Settings
) -> tuple[list[Tick], Steps]:
    """A run's own log. That of a simulation, where time = step × dt, predicts first."""
    dt = settings.dt or float(times[0] / steps[0])
    if dt > 0 and np.allclose(times, steps * dt, rtol=1e-9, atol=0):
        count = settings.steps or int(steps.max())
        return _ticks(dt * np.arange(1, count + 1, dtype=np.float64), [dt] * count), steps
    known, first = np.unique(steps, return_index=True)
    grid = np.interp(np.arange(1, known[-1] + 1), known, times[first])
    if not np.array_equal(times, grid[steps - 1]) or (np.diff(grid) < 0).any():
        raise InputError(f"{log.path}: its step and time columns disagree; remove the step column")
    lengths = np.diff(grid) if settings.dt is None else np.full(len(grid) - 1, settings.dt)
    return _ticks(grid, [0.0, *lengths.tolist()]), steps


def _ticks(times: Array, lengths: list[float]) -> list[Tick]:
    return [Tick(k, *pair) for k, pair in enumerate(zip(times.tolist(), lengths, strict=True), 1)]


def _steps(log: Table, column: int) -> Steps:
    steps = log.numbers(column)
    if (wrong := ~((steps >= 1) & (steps == np.rint(steps)))).any():
        line = log.lines[int(wrong.argmax())]
        raise InputError(
            f"{log.path}: line {line}: steps count from 1; remove the step column to go by time"
        )
    _check_length(log, steps.max(), "use a part of it")
    return steps.astype(np.int64)


def _check_length(log: Table, steps: float, mend: str) -> None:
    if steps > limits.MAX_STEPS:
        raise InputError(f"{log.path}: spans more than {limits.MAX_STEPS:,} steps; {mend}")


def _truth(track: Table, state: tuple[str, ...], at: Array, notes: list[str]) -> Array:
    """The leading state components, interpolated; NaN outside the time that the track covers."""
    notes += track.notes
    time, _, rest = _leading_columns(track, with_node=False)
    named = {name: column for name in state if (column := track.column(name)) in rest}
    if named:
        columns = [named.get(name) for name in state]
        columns = columns[: max(i for i, c in enumerate(columns) if c is not None) + 1]
    elif len(rest) > len(state):
        raise InputError(
            f"{track.path}: has {len(rest)} columns of values for a state of {len(state)}; "
            f"name those to use {', '.join(state)}"
        )
    else:
        columns = list(rest)
    times, truth = track.seconds(time), np.full((len(at), len(columns)), np.nan)
    for index, column in enumerate(columns):
        values = np.full(len(times), np.nan) if column is None else track.numbers(column)
        known = ~np.isnan(times + values)
        order = np.lexsort((values[known], times[known]))
        if known.any():
            series = times[known][order], values[known][order]
            truth[:, index] = np.interp(at, *series, left=np.nan, right=np.nan)
    if np.isnan(truth).all():
        raise InputError(
            f"{track.path}: covers none of the measurements' times, {at[0]:g} to {at[-1]:g}; "
            "both files must use one clock"
        )
    return truth
