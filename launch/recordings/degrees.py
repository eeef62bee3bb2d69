"""Recorded latitudes and longitudes, as the metres of the nodes' positions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from consensim.common.wording import naming, quoted
from launch.recordings.selection import Selection
from node.models.base import Sensor
from topologies.files.axes import GLOBE, PLANE, axis_columns, coordinate_factor
from topologies.files.units import parse_title
from topologies.geography import Origin, off_earth, project


def degree_columns(selection: Selection, rest: Iterable[int]) -> dict[str, int]:
    """The columns of longitude and latitude, if they stand in for x and y."""
    given, header = selection.columns, selection.table.header or ()
    titles = {c: header[c] for c in rest if header and c not in given.values()}
    # A role in `columns` replaces the title, unless x or y names a column titled in degrees.
    for role, column in given.items():
        in_degrees = role in PLANE and header and parse_title(header[column]).quantity in GLOBE
        titles[column] = header[column] if in_degrees else role
    if given.keys() >= set(GLOBE):
        return {axis: given[axis] for axis in GLOBE}
    try:
        axes = axis_columns(titles)
    except InputError:
        return {}  # The caller finds the same two titles, and can say how to choose.
    return axes if tuple(axes) == GLOBE else {}


def projected(selection: Selection, columns: dict[str, int], origin: Origin | None) -> Array:
    """Rows of (x, y) from the `degree_columns`."""
    table = selection.table
    if origin is None:
        raise InputError(
            f"{table.path}: holds latitude and longitude, but the nodes' positions are in metres; "
            "give those in degrees too, or set topology.origin = [latitude, longitude] of x = y = 0"
        )
    units, degrees = {}, np.empty((len(table.rows), 2))
    for index, (axis, column) in enumerate(columns.items()):
        title = str(selection.title(column))
        units[axis] = selection.units.get(axis) or parse_title(title).unit or "deg"
        with naming(f"{table.path}: column {quoted(title)}"):
            scale = coordinate_factor(axis, units[axis])
        degrees[:, index] = scale * selection.values(column)
    if (wrong := off_earth(degrees)).any():
        lon, lat = degrees[row := int(wrong.argmax())]
        raise InputError(
            f"{table.path}: line {table.lines[row]}: latitude {lat:g} and longitude {lon:g} are "
            "not on Earth; check that they are in degrees, and not swapped"
        )
    metres, note = project(degrees, origin)
    selection.note(note)
    for index, (axis, column) in enumerate(columns.items()):
        selection.record(column, PLANE[index], units[axis], metres[:, index], "m")
    return metres


def in_metres(
    selection: Selection, rest: Iterable[int], sensors: Mapping[str, Sensor], origin: Origin | None
) -> Selection:
    """If a sensor measures x and y, let a log's latitude and longitude stand in for them."""
    locates = any(set(PLANE) <= set(sensor.names) for sensor in sensors.values())
    if not locates or not (degrees := degree_columns(selection, rest)):
        return selection
    metres = projected(selection, degrees, origin)
    columns = {role: c for role, c in selection.columns.items() if role not in GLOBE}
    units = {role: unit for role, unit in selection.units.items() if role not in GLOBE}
    return replace(
        selection,
        columns=columns | dict(zip(PLANE, degrees.values(), strict=True)),
        units=units | dict.fromkeys(PLANE, "m"),
        metres=dict(zip(degrees.values(), metres.T, strict=True)),
    )
