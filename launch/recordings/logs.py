"""Tables of measurements: long, with a row per reading, or wide, with columns for each node."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from network.arrays import Array
from node.models.base import Sensor
from topologies.errors import InputError, suggest
from topologies.files.cells import DEGREES, METRES, is_gap, measure, plain_name, without_unit
from topologies.files.tables import Table, from_cell
from topologies.wording import counted, listed, quoted

_NODE = ("node", "id", "sensor", "anchor", "node id", "sensor id", "anchor id")
_JOINTS = "_.: -/"
_AS_DEG = 'if it is in degrees, add " (deg)" to the title of its column'

Part = tuple[str, str | None]
"""What a column of a wide table holds: a node, and a component unless it has only one."""


@dataclass
class Log:
    """For each node, the table's rows that hold its readings, and those `(rows, components)`.

    `strangers` counts the readings of each name that has no sensor, and `blank` the empty rows.
    """

    readings: dict[str, tuple[NDArray[np.intp], Array]] = field(default_factory=dict)
    strangers: dict[str, int] = field(default_factory=dict)
    blank: int = 0

    def add(self, id: str, rows: NDArray[np.intp], values: Array) -> None:
        filled = ~np.isnan(values).all(axis=1)
        self.readings[id] = rows[filled], values[filled]


def read_log(table: Table, rest: list[int], sensors: Mapping[str, Sensor], notes: list[str]) -> Log:
    """`rest` are the columns besides the time."""
    parts = _parts(table, rest, sensors)
    named = table.column(*_NODE)
    node = rest[0] if named is None else named
    ids = [from_cell(row[node]) for row in table.rows]
    holds_ids = 2 * sum(id in sensors for id in ids) > len(ids)
    if parts and (node in parts or not (holds_ids or named is not None)):
        log = _wide(table, rest, parts, sensors, notes)
    else:
        log = _long(table, [column for column in rest if column != node], ids, sensors, notes)
    if strangers := list(log.strangers):
        near = suggest(strangers[0], sensors)
        notes.append(
            f"{table.path.name} has values of {listed(strangers)}, which have no sensor here"
            + (f"; {near}" if near.startswith("did") else "")
        )
    return log


def _long(
    table: Table, rest: list[int], ids: list[str], sensors: Mapping[str, Sensor], notes: list[str]
) -> Log:
    if not rest:
        raise InputError(
            f"{table.path}: needs the columns time, node and one per component; or time and one "
            f"for each node, named {listed(list(sensors))}"
        )
    rows: dict[str, list[int]] = {}
    for row, id in enumerate(ids):
        rows.setdefault(id, []).append(row)
    log = Log(strangers={id: len(own) for id, own in rows.items() if id not in sensors})
    present = {id: sensors[id] for id in rows if id in sensors}
    widest = max((len(sensor.names) for sensor in present.values()), default=0)
    by_names: dict[tuple[str, ...], Array] = {}
    for id, sensor in present.items():
        names = sensor.names
        if names not in by_names:
            columns = [c for name in names if (c := table.quantity(name)) in rest and c is not None]
            if len(columns) < len(names):
                if len(rest) != widest or columns != rest[: len(columns)]:
                    raise InputError(
                        f"{table.path}: has {counted(len(rest), 'column')} of values, and the "
                        f'sensor of node "{id}" measures {", ".join(names)}; name the columns so'
                    )
                columns = rest[: len(names)]
            by_names[names] = _values(table, columns, sensor, notes)
        log.add(id, np.array(rows[id]), by_names[names][rows[id]])
        log.blank += len(rows[id]) - len(log.readings[id][0])
    return log


def _wide(
    table: Table,
    rest: list[int],
    parts: Mapping[int, Part],
    sensors: Mapping[str, Sensor],
    notes: list[str],
) -> Log:
    header, log = table.header or (), Log()
    by_node: dict[str, dict[str, int]] = {}
    for column, (id, component) in parts.items():
        name, own = component or sensors[id].names[0], by_node.setdefault(id, {})
        if own.setdefault(name, column) != column:
            both = listed([header[own[name]], header[column]])
            raise InputError(
                f"{table.path}: the columns {both} both stand for node {quoted(id)}; "
                f"name its columns {_titles(id, sensors[id])}"
            )
    for id, own in by_node.items():
        if len(own) < len(names := sensors[id].names):
            raise InputError(
                f"{table.path}: the sensor of node {quoted(id)} measures {', '.join(names)}; "
                f"give it the columns {_titles(id, sensors[id])}"
            )
        values = _values(table, [own[name] for name in names], sensors[id], notes)
        log.add(id, np.arange(len(values)), values)
    for column in rest:
        if column not in parts and (count := sum(not is_gap(row[column]) for row in table.rows)):
            log.strangers[header[column]] = count
    log.blank = sum(all(is_gap(row[column]) for column in rest) for row in table.rows)
    return log


def _titles(id: str, sensor: Sensor) -> str:
    return listed([f"{id}_{name}" for name in sensor.names])


def _parts(table: Table, rest: list[int], sensors: Mapping[str, Sensor]) -> dict[int, Part]:
    """The columns titled like `a`, `a_range` or `range_a`. An id as typed beats another case."""
    if table.header is None:
        return {}
    exact: dict[str, list[Part]] = {}
    for id, sensor in sensors.items():
        for name in sensor.names:
            for title in (t for j in _JOINTS for t in (f"{id}{j}{name}", f"{name}{j}{id}")):
                exact.setdefault(title, []).append((id, name))
    exact |= {id: [(id, None)] for id in sensors}
    loose: dict[str, list[Part]] = {}
    for title, found in exact.items():
        loose.setdefault(title.casefold(), []).extend(found)
    parts = {}
    for column in rest:
        title = from_cell(table.header[column])
        bare = from_cell(without_unit(table.header[column]))
        spellings = title, bare, bare.removesuffix(f"_{table.unit(column)}")
        tried = [*map(exact.get, spellings), *(loose.get(s.casefold()) for s in spellings)]
        if len(meant := set(next(filter(None, tried), []))) > 1:
            nodes = listed(sorted(id for id, _ in meant))
            raise InputError(
                f"{table.path}: the column {quoted(title)} could belong to {nodes}; "
                "write the node's id exactly, or use the columns time, node and the components"
            )
        if meant:
            parts[column] = meant.pop()
    return parts


def _values(table: Table, columns: list[int], sensor: Sensor, notes: list[str]) -> Array:
    return np.column_stack(
        [
            in_si(table, column, name, notes, angle=index in sensor.angles)
            for index, (column, name) in enumerate(zip(columns, sensor.names, strict=True))
        ]
    )


def in_si(table: Table, column: int, name: str, notes: list[str], *, angle: bool = False) -> Array:
    """The component `name`, in radians or metres if it is an angle or length in another unit."""
    values, unit = table.numbers(column), measure(table.header[column])[1] if table.header else ""
    if angle and unit in DEGREES:
        values, target = np.radians(values), "radians"
    elif plain_name(name) in ("range", "x", "y", "z") and unit in METRES:
        values, target = values * METRES[unit], "metres"
    else:
        if angle and not unit and (np.abs(values) > 4 * np.pi).any():
            _once(notes, f"{table.path.name}: {name} is read as radians but exceeds 4π; {_AS_DEG}")
        return values
    _once(notes, f"{table.path.name}: converted {name} from {unit} to {target}")
    return values


def _once(notes: list[str], note: str) -> None:
    if note not in notes:
        notes.append(note)
