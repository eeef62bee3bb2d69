"""A recorded track of the target: the truth of a replay."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from launch.recordings.clock import elapsed, time_and_rest
from launch.recordings.logs import in_si
from network.arrays import Array
from network.plugins import describe
from node.models.base import Sensor, Tick
from topologies.errors import InputError
from topologies.files.tables import Table
from topologies.wording import listed


@dataclass(frozen=True)
class Track:
    """`values` is `(rows, leading state components)`."""

    table: Table
    times: Array
    values: Array


def read_track(table: Table, state: tuple[str, ...], notes: list[str]) -> Track:
    times, rest = time_and_rest(table)
    columns = {i: c for i, name in enumerate(state) if (c := table.quantity(name)) in rest}
    if not columns:
        if table.column("lat", "latitude") is not None:
            raise InputError(
                f"{table.path}: holds latitude and longitude; convert them to the metres of the "
                f"nodes' positions, and name the columns {', '.join(state[:2])}"
            )
        if len(rest) > len(state):
            raise InputError(
                f"{table.path}: has {len(rest)} columns of values for a state of {len(state)}; "
                f"name those to use {', '.join(state)}"
            )
        columns = dict(enumerate(rest))
        if table.header:
            titles = listed([table.header[column] for column in rest])
            notes.append(f"{table.path.name}: read {titles} as {', '.join(state[: len(rest)])}")
    values = np.full((len(times), max(columns) + 1), np.nan)
    for index, column in columns.items():
        if column is not None:
            values[:, index] = in_si(table, column, state[index], notes)
    return Track(table, times, values)


def interpolated(track: Track, ticks: list[Tick]) -> Array:
    """NaN outside the time that the track covers."""
    first, last = ticks[0].time, ticks[-1].time
    at, times = elapsed(np.array([t.time for t in ticks]), first), elapsed(track.times, first)
    truth = np.full((len(at), track.values.shape[1]), np.nan)
    for index, values in enumerate(track.values.T):
        known = ~np.isnan(times) & ~np.isnan(values)
        order = np.lexsort((values[known], times[known]))
        if known.any():
            x, y = times[known][order], values[known][order]
            # A grid point can miss the track's end by a rounding error.
            inside = (at >= x[0] - 1e-9) & (at <= x[-1] + 1e-9)
            truth[inside, index] = np.interp(at[inside], x, y)
    if np.isnan(truth).all():
        raise InputError(
            f"{track.table.path}: has no value at the replay's times, {first:.15g} to "
            f"{last:.15g}; measurements and truth must use one clock"
        )
    return truth


def check_observable(
    track: Track, sensors: Mapping[str, Sensor], names: tuple[str, ...], prior: Array
) -> None:
    """Refuse to simulate a sensor that depends on a component which the track lacks."""
    known = np.flatnonzero(~np.isnan(track.values).all(axis=0))
    state = prior.copy()
    state[known, 0] = np.nanmedian(track.values[:, known], axis=0)
    lacking = [index for index in range(len(names)) if index not in known]
    probes = state + np.eye(len(names), len(names) + 1)[:, [*lacking, -1]]
    for id, sensor in sensors.items():
        try:
            with np.errstate(all="ignore"):
                seen = sensor.h.function(probes)
        except (Exception, SystemExit) as error:
            raise InputError(
                f'{track.table.path}: the sensor of node "{id}" fails on this track with '
                f"{describe(error)}"
            ) from error
        same = np.isclose(seen[:, :-1], seen[:, -1:], rtol=1e-12, atol=0, equal_nan=True)
        if needed := ", ".join(names[i] for k, i in enumerate(lacking) if not same[:, k].all()):
            raise InputError(
                f'{track.table.path}: has no {needed}, on which the sensor of node "{id}" '
                "depends; add the columns, or give replay.measurements"
            )
