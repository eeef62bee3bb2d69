"""Tables of measurements: long, with a row per reading, or wide, with columns for each node."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from consensim.common.errors import InputError, suggest
from consensim.common.wording import listed, quoted
from launch.recordings import layout, suspicions
from launch.recordings.conversion import course_as_heading, in_si
from launch.recordings.extras import POSE, Extras
from launch.recordings.layout import Column, WideColumn
from launch.recordings.selection import Selection
from node.models.base import Sensor
from topologies.files.tables import from_cell
from topologies.files.units import Kind, factor, si_unit, unit_kind

_LENGTHS = ("range", "tdoa", "x", "y", "z")


@dataclass
class Log:
    """A table of measurements, sorted by node."""

    readings: dict[str, tuple[NDArray[np.intp], Array]] = field(default_factory=dict)
    """For each node, the indices of its rows, and its values as `(rows, components)`."""
    extras: dict[str, Array] = field(default_factory=dict)
    """The pose and the sd of each reading, for the nodes that have any."""
    unknown_ids: dict[str, int] = field(default_factory=dict)
    """The number of readings of each id that has no sensor."""
    blank: int = 0
    """The number of rows with no value."""


def read_log(selection: Selection, rest: list[int], sensors: Mapping[str, Sensor]) -> Log:
    """Read a long or a wide log. `rest` are the columns besides the time."""
    extras = Extras(selection, rest, sensors)
    selection, rest = extras.others, [c for c in rest if c not in extras.columns.values()]
    reader = _Reader(selection, sensors, extras)
    free = [column for column in rest if column not in selection.columns.values()]
    if parts := layout.stated_wide_columns(selection, sensors):
        reader.wide(parts, [])
    else:
        long = set(selection.columns) - {"time"}
        parts = {} if long else layout.titled_wide_columns(selection, free, sensors)
        others = [column for column in free if column not in parts]
        node = layout.node_column(selection, others, sensors, wide=bool(parts))
        if node is None and parts:
            reader.wide(parts, others)
        else:
            reader.long(node, [column for column in free if column != node])
    reader.note_leftovers(free)
    return reader.log


class _Reader:
    def __init__(self, selection: Selection, sensors: Mapping[str, Sensor], extras: Extras) -> None:
        self.log, self._extras = Log(), extras
        self._scales: dict[tuple[Column, str], float] = {}
        self._selection, self._table = selection, selection.table
        self._sensors = sensors
        self._read: dict[tuple[Column, str, bool], tuple[Array, Array]] = {}
        self._placeholders: Counter[float] = Counter()

    def long(self, node: int | None, free: list[int]) -> None:
        selection, sensors = self._selection, self._sensors
        if node is None or not (free or set(selection.columns) - {"time", "node"}):
            raise self._no_nodes([*([] if node is None else [node]), *free])
        cells, index = self._table.texts(node)
        ids = [from_cell(cell) for cell in cells]
        if not any(id in sensors for id in ids) and "node" not in selection.columns:
            raise self._no_nodes(sorted([node, *free]), ids)
        selection.record(node, "node", values=ids[index[0]])
        order = np.argsort(index, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(index, minlength=len(ids)))[:-1])
        rows = dict(zip(ids, groups, strict=True))
        self.log.unknown_ids = {id: len(own) for id, own in rows.items() if id not in sensors}
        present = {id: sensors[id] for id in rows if id in sensors}
        widest = max((len(sensor.names) for sensor in present.values()), default=0)
        columns: dict[tuple[str, ...], list[Column]] = {}
        for id, sensor in present.items():
            if sensor.names not in columns:
                columns[sensor.names] = layout.long_columns(
                    selection, node, free, id, sensor, widest
                )
            self._add(id, rows[id], columns[sensor.names], sensor.names)
            self.log.blank += len(rows[id]) - len(self.log.readings[id][0])

    def wide(self, parts: Mapping[int, WideColumn], others: Sequence[int]) -> None:
        selection, by_node = self._selection, dict[str, dict[str, Column]]()
        for column, (id, name, unit) in parts.items():
            first = by_node.setdefault(id, {}).setdefault(name, Column(column, unit)).number
            if first != column:
                both = listed([str(selection.title(c)) for c in (first, column)])
                problem = f"the columns {both} both stand for node {quoted(id)}; name its columns"
                raise self._wide_refusal(problem, id, by_node[id], parts)
        if len(by_node) > 1 and (posed := [role for role in POSE if role in self._extras.columns]):
            raise InputError(
                f"{self._table.path}: has {posed[0]}, but each row holds readings of several "
                "nodes; give each reading its own row, or put the poses in mobility.file"
            )
        rows, blank = np.arange(len(self._table.rows)), np.ones(len(self._table.rows), bool)
        for id, own in by_node.items():
            if len(own) < len(names := self._sensors[id].names):
                problem = f"the sensor of node {quoted(id)} measures {', '.join(names)}"
                raise self._wide_refusal(f"{problem}; give it the columns", id, own, parts)
            self._add(
                id, rows, [own[name] for name in names], [f"{name} of {id}" for name in names]
            )
            blank[self.log.readings[id][0]] = False
        components = {part.component for part in parts.values()}
        for column in set(others) - selection.filtered:
            title = layout.title_of(selection, column)
            if title.words and not all(layout.contradicts(title, name) for name in components):
                blank &= ~(filled := self._table.filled(column))
                if filled.any():
                    self.log.unknown_ids[str(selection.title(column))] = int(filled.sum())
        self.log.blank = int(blank.sum())

    def note_leftovers(self, free: Sequence[int]) -> None:
        """Say what was left out, and what looks wrong."""
        selection, log, name = self._selection, self.log, self._table.path.name
        used = {column for column, _ in selection.understood} | selection.filtered
        ignored = [column for column in free if column not in used]
        titles = [t for c in ignored if (t := str(selection.title(c))) not in log.unknown_ids]
        if titles and not set(selection.columns) - {"time"}:
            selection.note(f"ignored the column{'s' * (len(titles) > 1)} {listed(titles)}")
        if unknown_ids := list(log.unknown_ids):
            near = suggest(unknown_ids[0], self._sensors)
            selection.notes.append(
                f"{name} has values of {listed(unknown_ids)}, which have no sensor here"
                + (f"; {near}" if near.startswith("did") else "")
            )
        selection.notices.extend(suspicions.several_targets(selection, ignored, log.readings))
        if self._placeholders:
            selection.notices.append(suspicions.placeholder_notice(selection, self._placeholders))

    def _add(
        self, id: str, rows: NDArray[np.intp], columns: Sequence[Column], roles: Sequence[str]
    ) -> None:
        sensor, components = self._sensors[id], []
        for index, (column, name) in enumerate(zip(columns, sensor.names, strict=True)):
            key = column, name, index in sensor.angles
            if key not in self._read:
                written = self._selection.values(column.number)
                self._read[key] = written, self._in_si(written, *key, roles[index])
            written, converted = self._read[key]
            self._placeholders.update(
                suspicions.placeholders(written[rows], distance=name == "range")
            )
            components.append(converted[rows])
        values = np.column_stack(components)
        filled = ~np.isnan(values).all(axis=1)
        self.log.readings[id] = rows[filled], values[filled]
        scales = [self._scales.get(key, 1.0) for key in zip(columns, sensor.names, strict=True)]
        if (extras := self._extras.of(sensor, rows[filled], scales)) is not None:
            self.log.extras[id] = extras

    def _in_si(self, values: Array, column: Column, name: str, angle: bool, role: str) -> Array:
        selection, stated = self._selection, self._selection.units.get(name)
        unit, kind = stated or column.unit, _kind(name, stated, angle=angle)
        if (
            angle
            and (turned := course_as_heading(selection, column.number, name, unit)) is not None
        ):
            self._scales[column, name] = factor(unit, "angle")
            return turned
        if kind is None:
            if stated:
                raise InputError(f"units.{name} is {quoted(stated)}, which is not a known unit")
            if unit:
                selection.note(f"{name} is taken as written, in {unit}; units would convert it")
            selection.record(column.number, role, unit, values, unit)
            return values
        values = in_si(selection, column.number, values, name, unit, kind)
        self._scales[column, name] = factor(unit, kind)
        selection.record(column.number, role, unit, values, si_unit(kind))
        return values

    def _no_nodes(self, free: Sequence[int], found: Sequence[str] = ()) -> InputError:
        """Refuse a log that names no node. Suggest a wide log's `columns` if it is wide enough."""
        selection, sensors = self._selection, self._sensors
        free = [column for column in free if column not in selection.filtered]
        roles = [_role(id, name, sensor) for id, sensor in sensors.items() for name in sensor.names]
        if len(free) < len(roles) or any(not id[-1:].isdecimal() for id in found):
            roles = ["node", *next((sensor.names for sensor in sensors.values()), ())]
        titles = [*map(selection.title, free[-len(roles) :])]
        titles[:0] = ["ITS TITLE"] * (len(roles) - len(titles))
        rows = f"{len(self._table.rows):,} row{'s' * (len(self._table.rows) != 1)}"
        problem = (
            f"none of its {rows} can be used; it needs the columns time, node and one per "
            f"component; or time and one for each node, named {listed(list(sensors))}"
            + (f". In place of those it has {listed(found)}" if found else "")
            + ". Use the same ids in the graph, or say which column is which, like this"
        )
        columns = layout.time_role(selection) | dict(zip(roles, titles, strict=True))
        return selection.refusal(problem, columns=columns)

    def _wide_refusal(
        self, problem: str, id: str, own: Mapping[str, Column], parts: Mapping[int, WideColumn]
    ) -> InputError:
        selection, sensor = self._selection, self._sensors[id]
        columns = {
            _role(node, name, self._sensors[node]): selection.title(column)
            for column, (node, name, _) in parts.items()
        } | {_role(id, name, sensor): "ITS TITLE" for name in sensor.names if name not in own}
        titles = listed([f"{id}_{name}" for name in sensor.names])
        return selection.refusal(f"{problem} {titles}, or say which is which", columns=columns)


def _role(id: str, component: str, sensor: Sensor) -> str:
    """The key of `columns` for one column of a wide log."""
    return id if len(sensor.names) == 1 else f"{id}_{component}"


def _kind(component: str, stated: str | None, *, angle: bool) -> Kind | None:
    """The kind of a component's unit. For one of a user's own model, only `units` can tell."""
    if angle or component.casefold() in _LENGTHS:
        return "angle" if angle else "length"
    return unit_kind(stated) if stated else None
