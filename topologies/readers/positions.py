"""Tables of positions: `id x y [z]`, or columns named by a header."""

import math

from consensim.common.errors import InputError
from consensim.common.wording import listed, naming, quoted
from topologies.files.axes import axis_columns, coordinate_factor, in_degrees, titled
from topologies.files.cells import IDENTITY
from topologies.files.tables import Table, from_cell
from topologies.files.units import parse_title
from topologies.readers.draft import Draft, GraphFile


def coordinate_columns(table: Table, source: GraphFile) -> dict[str, int]:
    """The columns that the header names as coordinates; empty if it names none."""
    chosen = source.position_attributes
    if chosen and table.header:
        return {name: i for name in chosen if (i := table.column(name)) is not None}
    titles = dict(enumerate(table.header or ()))
    axes = axis_columns(titles)
    # A height or altitude is no z: it is often measured from sea level, unlike the target's.
    up = [c for c in titled("z", titles) if parse_title(titles[c]).words[-1] in ("z", "pz", "up")]
    return axes | {"z": up[0]} if axes and up else axes


def read(table: Table, source: GraphFile) -> Draft:
    """Read one node from each row. `topology.radius` links them afterwards."""
    draft = Draft()
    axes = coordinate_columns(table, source) or _by_order(table, draft)
    values = {name: _coordinate(table, name, column, draft) for name, column in axes.items()}
    _refuse_totals(table, values)
    titles = dict(enumerate(table.header or ()))
    if len(axes) == 2 and not source.position_attributes and (up := titled("z", titles)):
        draft.notes.append(f"{quoted(titles[up[0]])} is not used as z; title it z if it should be")
    others = {name: table.cells(i) for i, name in titles.items() if i not in axes.values()}
    first_line: dict[str, int] = {}
    for index, node in enumerate(_ids(table, axes)):
        line = int(table.lines[index])
        if not node:
            raise InputError(f"line {line} has no id; give every node one")
        if first_line.setdefault(node, line) != line:
            raise InputError(
                f"lines {first_line[node]} and {line} both have the id {quoted(node)}; give each "
                "node one row, or remove topology.radius if the rows are edges"
            )
        draft.add_node(node, {name: cells[index] for name, cells in (others | values).items()})
    return draft


def _refuse_totals(table: Table, values: dict[str, list[float]]) -> None:
    """A spreadsheet's closing row of sums would otherwise become a node."""
    named = any(cell.lower().rstrip(":") in ("total", "totals", "sum") for cell in table.rows[-1])
    if named and any(math.isclose(sum(v[:-1]), v[-1], rel_tol=1e-3) for v in values.values()):
        raise InputError(f"line {table.lines[-1]} is a row of totals, not a node; remove it")


def _coordinate(table: Table, name: str, column: int, draft: Draft) -> list[float]:
    """A column in metres or degrees. If `name` has the unit too, `attributes` converts it later."""
    title = table.header[column] if table.header else ""
    unit = "" if parse_title(name).unit else parse_title(title).unit
    with naming(f"column {quoted(title)}"):
        scale = coordinate_factor(name, unit)
    if scale != 1:
        to = "degrees" if in_degrees(name, unit) else "metres"
        draft.notes.append(f"converted {quoted(title)} to {to}")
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
    return [from_cell(cell) for cell in table.cells(column or 0)]
