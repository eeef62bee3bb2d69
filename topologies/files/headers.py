"""Telling a table's titles and header from its data."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from topologies.files.cells import is_column_name, is_gap, is_value, plain_name
from topologies.files.dialect import SPACES, Split
from topologies.files.records import Record, Records

_MOST_TITLES = 30
_SAMPLE = 200
_CERTAIN = ({"source", "target"}, {"from", "to"}, {"src", "dst"}, {"x", "y"}, {"time"}, {"step"})


class Sections(NamedTuple):
    titles: Records
    """The rows above the table, which are skipped."""
    header: Record | None
    body: Records


def sections(table: Split) -> Sections:
    """Separate the rows of a table that has at least one."""
    start = _named_header(table.rows)
    if start is not None:
        return Sections(table.rows[:start], table.rows[start], table.rows[start + 1 :])
    start = _count_titles(table)
    titles, first, rest = table.rows[:start], table.rows[start], table.rows[start + 1 :]
    if _lacks_corner(first, rest):
        return Sections(titles, Record(first.line, ["", *first.cells]), rest)
    if _heads_values(first, rest):
        return Sections(titles, first, rest)
    return Sections(titles, _commented_header(table.comments, first), table.rows[start:])


def _filled(row: Record) -> list[str]:
    return [cell for cell in row.cells if cell]


def _named_header(rows: Records) -> int | None:
    """The index of a row of familiar column names that has no data above it."""
    for index, row in enumerate(rows[:_MOST_TITLES]):
        cells = _filled(row)
        if _are_names(cells) and (_is_certain(cells) or not _recurs(row, rows[index + 1 :])):
            alike = [above for above in rows[:index] if len(_filled(above)) == len(cells)]
            is_data = any(_recurs(above, rows) or is_value(above.cells[0]) for above in alike)
            return None if is_data else index
    return None


def _are_names(cells: list[str]) -> bool:
    known = [cell for cell in cells if is_column_name(cell)]
    # Single letters, and words like "Node 1", are just as likely to be the ids of an edge.
    telling = any(len(plain_name(cell)) > 1 for cell in known)
    most = len(known) >= 2 and 2 * len(known) >= len(cells)
    return (
        telling
        and (most or {"time", "node"} <= set(map(plain_name, known)))
        and not any(map(is_value, cells))
    )


def _is_certain(cells: list[str]) -> bool:
    """Whether the row is a header even if a node is named like a column, such as "target"."""
    names = set(map(plain_name, cells))
    return any(names >= certain for certain in _CERTAIN)


def _recurs(row: Record, others: Records) -> bool:
    """Whether a word of the row is found in a different row, as a node's id would be."""
    words = {cell for cell in row.cells if not is_gap(cell) and not is_value(cell)}
    return bool(words) and any(other.cells != row.cells for other in others[others.holding(words)])


def _count_titles(table: Split) -> int:
    sample = table.rows[:_SAMPLE]
    widths = Counter(len(_filled(row)) for row in reversed(sample))
    usual = widths.most_common(1)[0][0]
    count = 0
    while count < min(_MOST_TITLES, len(sample) - 1):
        if not _is_title(sample[count], table.rows[count + 1 :], usual, table.separator):
            break
        count += 1
    return count


def _is_title(row: Record, below: Records, usual: int, separator: str) -> bool:
    cells = _filled(row)
    if is_value(cells[0]) or _recurs(row, below):
        return False
    if separator == SPACES and len(cells) > below.width:
        return True
    if len(cells) == 1:
        return usual > 1 or not (is_value(below[0].cells[0]) or is_gap(below[0].cells[0]))
    if len(cells) >= usual:
        return False
    # A short row of words is a title where a header, or a matrix, follows it.
    return _heads_values(below[0], below[1:]) or (
        separator == SPACES and all(map(is_value, below[0].cells))
    )


def _lacks_corner(first: Record, rest: Records) -> bool:
    """Whether `first` labels a matrix's columns with no cell above the row labels, as R does."""
    square = len(rest) == len(first.cells) and bool((rest.counts == len(rest) + 1).all())
    # Two numbers above rows of three are an edge without a weight.
    edge = len(first.cells) == 2 and is_value(first.cells[0])
    return square and not edge and first.cells == rest.column(0).tolist()


def _heads_values(first: Record, rest: Records) -> bool:
    """Whether `first` has words where the rows below it have numbers or dates."""
    if not rest:
        return False
    labels = first.cells[1:]
    if 1 < len(rest) == len(labels) and sorted(labels) == sorted(rest.column(0).tolist()):
        # The labels of a matrix, with its corner first.
        return not is_value(first.cells[0]) and any(is_value(c) for r in rest for c in r.cells[1:])
    if any(map(is_value, first.cells)) and not is_column_name(first.cells[0]):
        return False
    named = [i for i, cell in enumerate(first.cells) if not is_gap(cell) and not is_value(cell)]
    return any(_holds_values(rest[:_SAMPLE], i) for i in named) and not _recurs(first, rest)


def _holds_values(rows: Records, column: int) -> bool:
    cells = [cell for cell in rows.column(column).tolist() if not is_gap(cell)]
    return bool(cells) and 2 * sum(map(is_value, cells)) >= len(cells)


def _commented_header(comments: Sequence[Record], first: Record) -> Record | None:
    """The header that numpy.savetxt and others write as the last comment above the data."""
    above = [row for row in comments if row.line < first.line]
    if not above:
        return None
    line, (lead, *others) = above[-1]
    lead = lead.lstrip("#%/ ")
    cells = [lead, *others] if lead else others
    fits = len(cells) == len(first.cells) and not any(map(is_value, cells))
    known = sum(map(is_column_name, cells))
    ros = above[-1].cells[0] == "%time"  # as `rostopic echo -p` writes it
    return Record(line, cells) if fits and (ros or known >= min(2, len(cells))) else None
