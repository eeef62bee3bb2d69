"""Edge lists: two ids in a row, then any attributes."""

import ast

import numpy as np

from consensim.common.errors import InputError
from consensim.common.wording import listed, quoted
from topologies.files.cells import SOURCE, TARGET, TARGET_ALSO, is_gap, number, plain_name
from topologies.files.tables import Table, from_cell
from topologies.readers.draft import Draft, GraphFile, flag


def end_columns(table: Table) -> tuple[int, int] | None:
    """The columns that the header names as source and target."""
    source, target = table.column(*SOURCE), table.column(*TARGET, *TARGET_ALSO)
    return None if source is None or target is None else (source, target)


def read(table: Table, source: GraphFile) -> Draft:
    """Read each row as an edge, or as an arc if `topology.directed` or a Type column says so."""
    draft = Draft(directed=bool(source.directed))
    a, b = end_columns(table) or _first_two(table, draft)
    columns = {_title(table, i): _column(table, i) for i in range(table.width) if i not in (a, b)}
    kinds = _directions(table) if source.directed is None else [None] * len(table.rows)
    for index, (line, row) in enumerate(zip(table.lines, table.rows, strict=True)):
        if table.width < 2 or not row[a] or not row[b]:
            raise InputError(
                f"line {line} has only {listed([cell for cell in row if cell])}; an edge needs "
                "two ids, separated as in the other rows"
            )
        if row[a].startswith("(") and ")" not in row[a] and ")" in "".join(row):
            raise InputError(
                f"line {line} has an id in brackets that is cut after {quoted(row[a])}; "
                "put such ids in double quotes, or separate the columns by spaces"
            )
        has = {name: cells[index] for name, cells in columns.items() if cells[index] != ""}
        if table.header is None and row[-1].startswith("{"):
            has = _dictionary(row[-1], line)
        draft.add_edge(from_cell(row[a]), from_cell(row[b]), has, kinds[index])
    _note_reversals(draft, source)
    return draft


def _first_two(table: Table, draft: Draft) -> tuple[int, int]:
    if not table.header:
        return 0, 1
    start = 1 if not table.header[0] and table.width > 2 else 0  # pandas writes its index first
    draft.notes.append(
        f"took {listed(table.header[start : start + 2])} for the header of the edges' ends; "
        "a header of source and target leaves no doubt"
    )
    return start, start + 1


def _title(table: Table, column: int) -> str:
    if table.header and table.header[column]:
        return table.header[column]
    return "weight" if column == 2 else f"column {column + 1}"


def _column(table: Table, column: int) -> list[object]:
    """Numbers if all cells are, else text. A word among mostly numeric weights is refused."""
    cells = table.cells(column)
    numeric = [number(cell) is not None for cell in cells if not is_gap(cell)]
    is_weight = plain_name(_title(table, column)) == "weight"
    if all(numeric) or (is_weight and 2 * sum(numeric) > len(numeric)):
        return ["" if np.isnan(value) else value for value in table.numbers(column).tolist()]
    return list(cells)


def _directions(table: Table) -> list[bool | None]:
    """Gephi states each edge's direction in a column named Type."""
    column = table.column("type")
    cells = ["" if column is None else row[column].lower() for row in table.rows]
    if set(cells) <= {"directed", "undirected"}:
        return [flag(cell, "Type") for cell in cells]
    return [None] * len(cells)


def _dictionary(cell: str, line: int) -> dict[str, object]:
    """The attributes as networkx.write_edgelist writes them."""
    try:
        return {str(key): value for key, value in ast.literal_eval(cell[:10_000]).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise InputError(
            f"line {line} has {quoted(cell)}; write attributes like {{'weight': 2.5}}"
        ) from None


def _note_reversals(draft: Draft, source: GraphFile) -> None:
    pairs = {(a, b) for (a, b, _), stated in draft.edges if stated is None and a != b}
    if source.directed is None and any((b, a) in pairs for a, b in pairs):
        draft.notes.append(
            "some pairs are listed both ways; set topology.directed = true if the rows are arcs"
        )
