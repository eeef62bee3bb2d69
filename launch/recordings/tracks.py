"""A recorded track of the target: the truth of a replay."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from consensim.common.wording import counted, listed, quoted
from launch.recordings.clock import elapsed
from launch.recordings.conversion import course_as_heading, in_si
from launch.recordings.degrees import degree_columns, projected
from launch.recordings.jumps import Rows
from launch.recordings.repeats import on_one_clock
from launch.recordings.selection import Selection
from launch.recordings.series import Ticks
from launch.recordings.times import time_and_rest
from network.user_code.plugins import describe
from node.models.base import Motion, Sensor
from topologies.files.axes import GLOBE, PLANE, titled
from topologies.files.tables import from_cell
from topologies.files.units import kind_of, parse_title, si_unit, unit_kind
from topologies.geography import Origin


@dataclass(frozen=True)
class Track:
    """A body's states at the times of a table's rows."""

    selection: Selection
    times: Array
    values: Array
    """`(rows, leading state components)`, with NaN for what is not given."""


def read_track(
    selection: Selection,
    motion: Motion,
    origin: Origin | None,
    bodies: Mapping[str, Rows] | None = None,
) -> Track:
    """Each component comes from `columns`, else from its title, else from its place.

    If the table has several tracks, `bodies` has the rows of each.
    """
    state = motion.names
    selection.check_roles(["time", *state, *GLOBE], ["time", *state, *GLOBE])
    times, rest = time_and_rest(selection)
    rest = [column for column in rest if column not in selection.filtered]
    found: dict[int, Array] = {}
    plane = [state.index(axis) for axis in PLANE if axis in state] or motion.position[:2]
    if len(plane) == 2 and (degrees := degree_columns(selection, rest)):
        found = dict(zip(plane, projected(selection, degrees, origin).T, strict=True))
    lacking = [index for index in range(len(state)) if index not in found]
    columns = _by_title(selection, rest, {index: state[index] for index in lacking})
    if not found and not columns:
        columns = _by_place(selection, rest, motion)
    for index, column in columns.items():
        found[index] = _component(selection, column, motion, index)
    values = np.full((len(times), max(found) + 1), np.nan)
    for index, component in found.items():
        values[:, index] = component
    bodies = bodies or {"": np.arange(len(times))}
    series = {id: (rows, values[rows]) for id, rows in bodies.items()}
    return Track(selection, on_one_clock(selection, times, series)[0], values)


def _by_title(selection: Selection, rest: list[int], names: dict[int, str]) -> dict[int, int]:
    """The column of each component that has one. Once `columns` names any, it names them all."""
    given, header = selection.columns, selection.table.header or ()
    if given.keys() - {"time"}:
        return {index: given[name] for index, name in names.items() if name in given}
    titles = {column: from_cell(header[column]) for column in rest if header}
    exact = set(names.values()) & set(titles.values())
    columns = {}
    for index, name in names.items():
        free = {c: title for c, title in titles.items() if title == name or title not in exact}
        found = titled(name, free)
        # A course is the direction of travel, so it is used only if no column is the heading.
        if len(found := [c for c in found if not parse_title(titles[c]).is_course] or found) > 1:
            problem = f"the columns {listed([titles[c] for c in found])} each stand for {name}"
            choice = {n: selection.title(c) for n in names.values() for c in titled(n, titles)[:1]}
            raise selection.refusal(f"{problem}; choose", columns=choice)
        if found:
            columns[index] = found[0]
    return columns


def _by_place(selection: Selection, rest: list[int], motion: Motion) -> dict[int, int]:
    """Columns in the order of the state; or the position alone, if they cannot be the state."""
    table, state, position = selection.table, motion.names, motion.position
    whole = len(rest) == len(state) or not position or len(rest) < len(position)
    whole = whole or (len(rest) % len(position) == 0 and len(rest) > len(position))
    order = range(len(state)) if whole else position
    columns = dict(zip(order, rest, strict=False))
    titles = [parse_title(selection.header_text(c)) for c in columns.values()]
    named = any(
        kind_of(state[index]) and title.mentions - {parse_title(state[index]).quantity}
        for index, title in zip(columns, titles, strict=True)
    )
    if named or not rest or len(rest) > max(len(state), len(position) + 1 if position else 0):
        problem = f"cannot tell which columns hold the state {', '.join(state)}; name those it has"
        guess = zip(position or order, rest, strict=False)
        raise selection.refusal(problem, columns={state[i]: selection.title(c) for i, c in guess})
    read = ", ".join(state[index] for index in columns)
    if table.header:
        taken = listed([table.header[column] for column in columns.values()])
        selection.note(f"read {taken} as {read}")
    if len(columns) < len(rest):
        selection.note(
            f"only {read} are scored, since {counted(len(rest), 'column')} "
            "cannot be the state; replay.truth.columns can name the others"
        )
    return columns


def _component(selection: Selection, column: int, motion: Motion, index: int) -> Array:
    """One component in SI. One of a user's model, whose unit is unknown, is taken as written."""
    title, name = selection.header_text(column), motion.names[index]
    unit = selection.units.get(name) or ("" if title == name else parse_title(title).unit)
    kind = unit_kind(motion.units[index]) if motion.units else kind_of(name)
    if index in motion.angles:
        kind = "angle"
    elif not motion.units and (name in selection.units or kind):
        kind = unit_kind(unit) or kind
    if (turned := course_as_heading(selection, column, name, unit)) is not None:
        selection.note(f"read {quoted(title)} as clockwise from north (the y axis)")
        return turned
    values = selection.values(column)
    if kind is None and name in selection.units:
        raise InputError(f"units.{name}: the unit {quoted(unit)} is not known; remove it")
    if kind:
        values = in_si(selection, column, values, name, unit, kind)
    selection.record(column, name, unit, values, si_unit(kind) if kind else "")
    return values


def interpolated(track: Track, ticks: Ticks) -> Array:
    """The track at each step, with NaN outside the time that it covers."""
    first, last = ticks[0].time, ticks[-1].time
    at, times = elapsed(ticks.times, first), elapsed(track.times, first)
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
            f"{track.selection.table.path}: has no value at the replay's times, {first:.15g} to "
            f"{last:.15g}; measurements and truth must use one clock"
        )
    return truth


def check_observable(
    track: Track, sensors: Mapping[str, Sensor], names: tuple[str, ...], prior: Array
) -> None:
    """Refuse to simulate a sensor that depends on a component which the track lacks."""
    known = np.flatnonzero(~np.isnan(track.values).all(axis=0))
    path, state = track.selection.table.path, prior.copy()
    state[known, 0] = np.nanmedian(track.values[:, known], axis=0)
    lacking = [index for index in range(len(names)) if index not in known]
    probes = state + np.eye(len(names), len(names) + 1)[:, [*lacking, -1]]
    for id, sensor in sensors.items():
        try:
            with np.errstate(all="ignore"):
                seen = sensor.h.function(probes)
        except (Exception, SystemExit) as error:
            raise InputError(
                f'{path}: the sensor of node "{id}" fails on this track with {describe(error)}'
            ) from error
        same = np.isclose(seen[:, :-1], seen[:, -1:], rtol=1e-12, atol=0, equal_nan=True)
        if needed := ", ".join(names[i] for k, i in enumerate(lacking) if not same[:, k].all()):
            raise InputError(
                f'{path}: has no {needed}, on which the sensor of node "{id}" '
                "depends; add the columns, or give replay.measurements"
            )
