"""A log's columns that say where each reading was taken from, and how exact it is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from consensim.common.wording import naming, quoted
from launch.recordings.conversion import course_as_heading
from launch.recordings.layout import NODE_TITLES
from launch.recordings.selection import Selection
from node.models.base import Sensor
from topologies.files.cells import number, plain_name
from topologies.files.units import Kind, factor, kind_of, parse_title
from topologies.limits import MAX_COORDINATE

POSE = ("sensor_x", "sensor_y", "sensor_z", "sensor_heading")


def titles(sensor: Sensor) -> list[str]:
    """The titles of a reading's extras: the pose, then each component's standard deviation."""
    return [*POSE, *(f"{name}_sd" for name in sensor.names)]


class Extras:
    """Finds and reads the columns of poses and standard deviations."""

    columns: dict[str, int]
    """The column of each role that was found."""
    others: Selection
    """The selection without those roles."""

    def __init__(
        self, selection: Selection, rest: Sequence[int], sensors: Mapping[str, Sensor]
    ) -> None:
        self._selection, stated = selection, selection.columns
        taken = {*sensors, *(name for sensor in sensors.values() for name in sensor.names)}
        roles = {"sd", *(title for sensor in sensors.values() for title in titles(sensor))} - taken
        self.columns = {role: column for role, column in stated.items() if role in roles}
        self._units = {role: unit for role, unit in selection.units.items() if role in roles}
        header, spelled = selection.table.header, {parse_title(r).stem: r for r in sorted(roles)}
        # If a log has one column of values, that is the reading, whatever its title.
        values = [c for c in rest if header and plain_name(header[c]) not in NODE_TITLES]
        for column in values if len(values) > 1 else ():
            title = selection.header_text(column)
            role = title if title in roles else spelled.get(parse_title(title).stem)
            if role and title not in taken and column not in stated.values():
                self.columns.setdefault(role, column)
        self.others = replace(
            selection,
            columns={role: column for role, column in stated.items() if role not in roles},
            units={role: unit for role, unit in selection.units.items() if role not in roles},
        )
        self._read: dict[tuple[str, Kind | None, float], Array] = {}

    def of(self, sensor: Sensor, rows: NDArray[np.intp], scales: Sequence[float]) -> Array | None:
        """The extras of these rows, with NaN for what is not given; None if nothing is.

        `scales` are the components' factors to SI. They also apply to an sd that has no unit.
        """
        if not self.columns:
            return None
        found = np.full((len(rows), len(titles(sensor))), np.nan)
        for index, role in enumerate(POSE):
            if role in self.columns:
                kind: Kind = "angle" if role == POSE[-1] else "length"
                found[:, index] = self._values(role, kind, 1.0)[rows]
        for index, name in enumerate(sensor.names):
            if (role := f"{name}_sd") not in self.columns and (role := "sd") not in self.columns:
                continue
            quantity = "angle" if index in sensor.angles else kind_of(name)
            sd = found[:, len(POSE) + index] = self._values(role, quantity, scales[index])[rows]
            self._refuse(rows[sd <= 0], f"{role} must be above 0; leave it blank to use sensor.R")
            if role == "sd" and 0 < len(sensor.angles) < len(sensor.names):
                both = " and ".join(titles(sensor)[len(POSE) :])
                self._refuse(rows[sd > 0], f"one sd cannot be an angle's too; give {both}")
        absurd = (np.abs(found) > MAX_COORDINATE).any(axis=1)
        self._refuse(rows[absurd], f"a pose or an sd must be below {MAX_COORDINATE:g}")
        halves = np.isnan(found[:, 0]) != np.isnan(found[:, 1])
        self._refuse(rows[halves], "sensor_x and sensor_y go together; give both")
        return None if np.isnan(found).all() else found

    def _values(self, role: str, kind: Kind | None, scale: float) -> Array:
        if (key := (role, kind, scale)) not in self._read:
            selection, column = self._selection, self.columns[role]
            if role in POSE:  # A number that marks a missing reading, such as 0, is a valid place.
                words = [v for v in selection.missing if isinstance(v, str) and number(v) is None]
                selection = replace(selection, missing=words)
            title = str(selection.title(column))
            unit = self._units.get(role) or ("" if title == role else parse_title(title).unit)
            if (
                role == POSE[-1]
                and (turned := course_as_heading(selection, column, role, unit)) is not None
            ):
                return self._read.setdefault(key, turned)
            if unit:
                with naming(f"{selection.table.path}: column {quoted(title)}"):
                    scale = factor(unit, kind or "length")
            self._read[key] = scale * selection.values(column)
            selection.record(column, role, unit, self._read[key])
        return self._read[key]

    def _refuse(self, rows: NDArray[np.intp], problem: str) -> None:
        if len(rows):
            table = self._selection.table
            raise InputError(f"{table.path}: line {table.lines[int(rows[0])]}: {problem}")
