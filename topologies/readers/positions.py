"""Tables of positions: `id x y [z]`, or columns named by a header."""

import math

from topologies.errors import InputError
from topologies.files.cells import IDENTITY, LATITUDE, LONGITUDE, METRES
from topologies.files.tables import Table, from_cell
from topologies.readers.draft import Draft, Source
from topologies.wording import listed, quoted


def coordinate_columns(table: Table, source: Source) -> dict[str, int]:
    """The columns that the header names as coordinates; empty if it names none."""
    chosen = source.position_attributes
    if chosen and table.header and not isinstance(chosen, str):
        return {name: i for name in chosen if (i := table.column(name)) is not None}
    for axes in (("x",), ("y",), ("z",)), (("easting",), ("northing",)), (LONGITUDE, LATITUDE):
        found = [_first(table, spellings) for spellings in axes]
        if None not in found[:2]:
            names = ("longitude", "latitude") if LATITUDE in axes else "xyz"
            return {name: i for name, i in zip(names, found, strict=False) if i is not None}
    return {}


def _first(table: Table, spellings: tuple[str, ...]) -> int | None:
    return next((c for c in map(table.quantity, spellings) if c is not None), None)


def read(table: Table, source: Source) -> Draft:
    """Read one node from each row. `topology.radius` links them afterwards."""
    draft = Draft()
    axes = coordinate_columns(table, source) or _by_order(table, draft)
    values = {name: _metres(table, column, draft) for name, column in axes.items()}
    _refuse_totals(table, values)
    others = {name: i for i, name in enumerate(table.header or ()) if i not in axes.values()}
    first_line: dict[str, int] = {}
    for index, node in enumerate(_ids(table, axes)):
        line = table.lines[index]
        if not node:
            raise InputError(f"line {line} has no id; give every node one")
        if first_line.setdefault(node, line) != line:
            raise InputError(
                f"lines {first_line[node]} and {line} both have the id {quoted(node)}; give each "
                "node one row, or remove topology.radius if the rows are edges"
            )
        has: dict[str, object] = {name: table.rows[index][i] for name, i in others.items()}
        draft.add_node(node, has | {name: column[index] for name, column in values.items()})
    return draft


def _refuse_totals(table: Table, values: dict[str, list[float]]) -> None:
    """A spreadsheet's closing row of sums would otherwise become a node."""
    named = any(cell.lower().rstrip(":") in ("total", "totals", "sum") for cell in table.rows[-1])
    if named and any(math.isclose(sum(v[:-1]), v[-1], rel_tol=1e-3) for v in values.values()):
        raise InputError(f"line {table.lines[-1]} is a row of totals, not a node; remove it")


def _metres(table: Table, column: int, draft: Draft) -> list[float]:
    scale = METRES.get(table.unit(column), 1.0)
    if scale != 1 and table.header:
        draft.notes.append(f"converted {quoted(table.header[column])} to metres")
    return [scale * value for value in table.numbers(column).tolist()]


def _by_order(table: Table, draft: Draft) -> dict[str, int]:
    if not 2 <= table.width <= 4:
        raise InputError(
            f"has {table.width} columns, and a table of positions is id, x, y and perhaps z; "
            "add a header that names them, or set topology.position_attributes"
        )
    columns = range(0 if table.width == 2 else 1, table.width)
    if table.header:
        draft.notes.append(
            f"read the columns {listed(table.header[columns[0] :])} as x, y and any z"
        )
    return dict(zip("xyz", columns, strict=False))


def _ids(table: Table, axes: dict[str, int]) -> list[str]:
    """The column named as the id, else the first if it is no coordinate, else 1 to N."""
    column = table.column(*IDENTITY)
    if column is None and 0 in axes.values():
        return [str(i + 1) for i in range(len(table.rows))]
    return [from_cell(row[column or 0]) for row in table.rows]
