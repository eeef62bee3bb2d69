"""Telling whether a table holds edges, a matrix or positions."""

from collections.abc import Callable
from dataclasses import replace

from consensim.common.errors import InputError
from consensim.common.wording import listed
from topologies.checks import parts
from topologies.files.cells import is_gap, number
from topologies.files.tables import Table, parse_table
from topologies.graph import from_edges
from topologies.readers import adjacency, counts, edges, positions
from topologies.readers.draft import Draft, GraphFile

TableReader = Callable[[Table, GraphFile], Draft]

_SETTLE = 'set topology.radius if it holds positions, or topology.format = "edges" if edges'


def reader(read: TableReader | None) -> Callable[[GraphFile], Draft]:
    """A reader of files that hold one kind of table. With None, the content decides the kind."""

    def read_file(source: GraphFile) -> Draft:
        table = parse_table(source.content, source.path)
        if not table.rows:
            raise InputError("has a header but no rows; add the data")
        if read in (None, edges.read) and (draft := counts.read(table, source)):
            return replace(draft, notes=[*table.notes, *draft.notes])
        if read in (None, adjacency.read):
            table = _without_remarks(_labels_first(table))
            numbered = adjacency.without_number_labels(table)
            table = numbered if read or _is_matrix(numbered) else table
        chosen, notes = (read, []) if read else _choose(table, source)
        draft = chosen(table, source)
        return replace(draft, notes=[*table.notes, *notes, *draft.notes])

    return read_file


def _labels_first(table: Table) -> Table:
    """A matrix whose column of labels stands elsewhere, with that column moved to the left."""
    headed = table.with_header() if table.width == len(table.rows) else table
    if headed.width != len(headed.rows) + 1 or table.width < 3:
        return table
    for column in range(1, table.width):
        labels, others = headed.cells(column), [*range(column), *range(column + 1, table.width)]
        if top := headed.header:
            found = number(top[column]) is None and sorted(top[i] for i in others) == sorted(labels)
        else:
            found = len(labels) > 2 and all(number(c) is None and not is_gap(c) for c in labels)
        if found:
            moved = headed.with_columns([column, *others])
            if _is_labelled_matrix(moved) or _is_matrix(moved):
                return moved
    return table


def _without_remarks(table: Table) -> Table:
    """A labelled matrix without the columns of text that stand beside it."""
    headed = table.with_header()
    top, labels = headed.header or (), set(headed.cells(0))
    if not 2 < len(labels) == len(headed.rows) or not labels < set(top[1:]):
        return table
    remarks = [i for i, title in enumerate(top) if i and title not in labels]
    if any(number(cell) is not None for i in remarks for cell in headed.cells(i)):
        return table
    matrix = headed.with_columns([i for i in range(table.width) if i not in remarks])
    note = f"{table.path.name}: skipped the text under {listed([top[i] for i in remarks])}"
    return replace(matrix, notes=(*table.notes, note)) if _is_labelled_matrix(matrix) else table


def _choose(table: Table, source: GraphFile) -> tuple[TableReader, list[str]]:
    if _is_labelled_matrix(table):
        return adjacency.read, []
    if edges.end_columns(table):
        return edges.read, []
    if positions.coordinate_columns(table, source):
        return positions.read, []
    placeable = table.width in (3, 4) and _all_numbers(table, start=1)
    if source.radius is not None and placeable:
        return positions.read, []
    if len(table.rows) == 1 and table.width > 3 and set(map(number, table.rows[0])) == {None}:
        raise InputError("seems to be a header without rows; add them, or set topology.format")
    if _lists_neighbours(table):
        raise InputError(
            "seems to list several neighbours in a row; write one edge in each row, or set "
            'topology.format = "edges" if the cells after the second are attributes'
        )
    if _is_matrix(table):
        small = table.header is None and table.width <= 4
        return adjacency.read, ["read as an adjacency matrix; topology.format chooses"] * small
    if placeable and len(set(table.cells(0))) == len(table.rows):
        return _positions_or_edges(table)
    if table.width == 2 and _all_numbers(table, start=0) and not _whole(table, 0, 1):
        raise InputError(
            'could be x and y, or edges between ids with decimals; set topology.format = "edges", '
            'or topology.format = "positions" with topology.radius'
        )
    return edges.read, []


def _all_numbers(table: Table, start: int) -> bool:
    """Whether the columns from `start` on hold numbers or gaps in most of their rows."""
    columns = list(zip(*table.rows[:100], strict=True))[start:]
    return all(
        2 * sum(is_gap(cell) or number(cell) is not None for cell in cells) > len(cells)
        for cells in columns
    )


def _whole(table: Table, *columns: int) -> bool:
    """Whether the numbers in these columns could be ids."""
    cells = (cell for column in columns for cell in table.cells(column))
    return all(cell.isdecimal() or number(cell) is None for cell in cells)


def _is_labelled_matrix(table: Table) -> bool:
    left = sorted(table.cells(0))
    return sorted((table.header or ())[1:]) == left and _all_numbers(table, start=1)


def _lists_neighbours(table: Table) -> bool:
    """Whether rows are a node and all its neighbours; as edges, most of them would be lost."""
    if table.header or len(set(table.cells(0))) < len(table.rows):
        return False
    ids = {cell for row in table.rows for cell in row[:2]}
    further = {cell for row in table.rows for cell in row[2:] if cell}
    ragged = table.width > 3 and not all(row[-1] for row in table.rows)
    named = any(number(cell) is None for cell in further)
    return further <= ids and (named or (ragged and len(further) > 2))


def _is_matrix(table: Table) -> bool:
    size, spare = len(table.rows), table.width - len(table.rows)
    if not _all_numbers(table, start=1):
        return False
    if table.width > 4:
        return spare in (0, 1) or not table.header  # a misshapen one gets the matrix's refusal
    if table.width == 4 and spare < 0 and {c for row in table.rows for c in row[:2]} <= {"0", "1"}:
        return True  # as edges, all these rows would join the same two nodes
    if spare not in (0, 1) or (size < 2 and spare) or not _all_numbers(table, start=spare):
        return False
    # A small square of numbers is also a few weighted edges, unless its diagonal gives it away.
    values = [[number(cell) or 0.0 for cell in row[spare:]] for row in table.rows]
    if spare and any(number(row[0]) is not None for row in table.rows):
        return False
    zero_diagonal = not any(values[i][i] for i in range(size))
    symmetric = values == [list(column) for column in zip(*values, strict=True)]
    binary = all(value in (0, 1) for row in values for value in row)
    return binary or ((zero_diagonal or symmetric) if size > 2 else (zero_diagonal and symmetric))


def _positions_or_edges(table: Table) -> tuple[TableReader, list[str]]:
    """Decide on rows that each have an id of their own and two or three numbers."""
    if not _whole(table, 1) or not any(row[0].isdecimal() for row in table.rows):
        return positions.read, []
    pairs = [(row[0], row[1]) for row in table.rows]
    # Coordinates hardly ever happen to join the ids into one graph, unless they are all alike.
    if all(a and b and a != b for a, b in pairs) and len({b for _, b in pairs}) > 1:
        graph = from_edges(pairs)
        if len(parts(graph)) == 1:
            return edges.read, [f"read as weighted edges, but could be positions; {_SETTLE}"]
    return _undecided, []


def _undecided(table: Table, source: GraphFile) -> Draft:
    draft = positions.read(table, source)
    draft.doubt = f"could be positions (id x y) or weighted edges; {_SETTLE}"
    return draft
