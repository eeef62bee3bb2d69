"""The steps that the times of a recorded table make."""

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from launch.recordings import limits
from launch.recordings.own_files import PRIOR_TIME, is_own, on_grid
from launch.recordings.selection import Selection
from launch.recordings.series import Ticks
from launch.recordings.times import CALENDAR
from topologies.files.tables import Table

Steps = NDArray[np.int64]


def elapsed(times: Array, start: Array | float) -> Array:
    """`times - start`. A float holds a date to 0.2 µs, so rounding restores what was written."""
    dated = np.abs(start).max(initial=0) > CALENDAR
    return np.round(times - start, 6) if dated else times - start


def assign_steps(
    selection: Selection, times: Array, dt: float | None, count: int | None
) -> tuple[Ticks, Steps]:
    """The steps, at most `count`, and the step of each row. A row without a time gets 0."""
    table = selection.table
    if not is_own(selection):
        ticks, steps = _by_time(table, times, dt)
    else:
        steps = step_numbers(selection, 0)
        ticks = _by_step(table, steps, times, dt, count)
    return ticks.first(count), steps


def step_numbers(selection: Selection, column: int) -> Steps:
    steps = selection.table.numbers(column)
    wrong = ~((steps >= 1) & (steps == np.rint(steps)))
    selection.refuse_rows(wrong, "steps count from 1; remove the step column to go by time")
    _check_length(selection.table, steps.max(), "use a part of it")
    return steps.astype(np.int64)


def _by_time(table: Table, times: Array, dt: float | None) -> tuple[Ticks, Steps]:
    """Each distinct time, or each point of the grid, is a step."""
    known = ~np.isnan(times)
    if dt is None:
        grid, index = np.unique(times[known], return_inverse=True)
    else:
        start = times[known].min()
        position = elapsed(times[known], start) / dt
        _check_length(table, position.max(), "raise dt")
        index = np.rint(position).astype(np.int64)
        grid = start + dt * np.arange(index.max() + 1)
    steps = np.zeros(len(times), np.int64)
    steps[known] = index + 1
    return _ticks(grid, dt), steps


def _by_step(
    table: Table, steps: Steps, times: Array, dt: float | None, count: int | None
) -> Ticks:
    """The steps of a run's own file. A simulation's prior holds at 0, so its step 1 predicts."""
    prior = table.column(PRIOR_TIME)
    from_zero = prior is None or not (table.numbers(prior) > 0).any()
    if from_zero and (length := on_grid(steps, times, dt)):
        counted = np.arange(1.0, 1 + (count or int(steps.max())))
        return Ticks(counted * length, np.full(len(counted), float(length)))
    known, first = np.unique(steps, return_index=True)
    grid = np.interp(np.arange(1, known[-1] + 1), known, times[first])
    if not np.array_equal(times, grid[steps - 1]) or (np.diff(grid) < 0).any():
        raise InputError(
            f"{table.path}: its step and time columns disagree; remove the step column"
        )
    return _ticks(grid, dt)


def _ticks(times: Array, dt: float | None) -> Ticks:
    """The first step has no length, since the prior holds at the first time."""
    lengths = elapsed(times[1:], times[:-1]) if dt is None else np.full(len(times) - 1, dt)
    return Ticks(times, np.concatenate([[0.0], lengths]))


def _check_length(table: Table, steps: float, mend: str) -> None:
    if steps > limits.MAX_STEPS:
        raise InputError(
            f"{table.path}: spans more than the limit of {limits.MAX_STEPS:,} steps; {mend}"
        )
