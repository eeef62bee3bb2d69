"""Making a `Table` of what a file holds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from consensim.common.errors import InputError
from consensim.common.wording import counted, quoted
from topologies import limits
from topologies.files import dialect, headers
from topologies.files.columns import Column, Rows, TextColumn, column_of
from topologies.files.records import Record, Records
from topologies.files.tables import JSON_TITLE, Columns, Content, Table


def table_of(content: Content, path: Path, ragged: bool) -> Table:
    if isinstance(content, Columns):
        return _from_columns(content, path)
    if isinstance(content, list):
        return _from_records(dialect.Split(Records.of_values(content)), path, ragged)
    if not isinstance(content, str):
        raise InputError("holds a sparse matrix, which only a graph can be; use full()")
    notes = []
    if title := JSON_TITLE.match(content):
        above = content[: title.start(1)]
        notes.append(_skip_note(path, "title row", [Record(above.count("\n") + 1, [title[1]])]))
        content = above + content[title.end() :]
    return _from_records(dialect.split(content), path, ragged, notes)


def _from_columns(content: Columns, path: Path) -> Table:
    """Its lines are numbered as in a CSV file, and its blank rows are skipped likewise."""
    limits.check_items(sum(map(len, content.values)))
    columns = [column_of(values) for values in content.values]
    header, first = tuple(content.titles) or None, 2 if content.titles else 1
    lines = first + np.arange(len(columns[0]))
    table = Table(path, header, Rows(columns), lines, (), _decimal_marks(columns, ","))
    return table.subset(np.any([column.written() for column in columns], axis=0))


def _from_records(
    split: dialect.Split, path: Path, ragged: bool, notes: Sequence[str] = ()
) -> Table:
    if not split.rows:
        raise InputError("has only comments and blank rows; add the data")
    titles, header, body = headers.sections(split._replace(rows=split.rows.without_margins()))
    names = header.cells if header else []
    width = max(len(names), body.width if ragged or not header else 0)
    limits.check_items(width * len(body))
    _refuse_long_rows(body, width)
    repeated = np.zeros(len(body), bool)  # Joined logs repeat their header.
    for index in body.holding([name for name in names if name][:1]) if header else ():
        repeated[index] = body[index].cells == names
    data = body[~repeated] if repeated.any() else body
    columns = [data.column(column) for column in range(width)]
    skipped = {
        "title row": titles,
        "repeated header": body[repeated],
        "commented-out row": [row for row in split.comments if _like_data(row, header, width)],
    }
    return Table(
        path,
        (*names, *[""] * (width - len(names))) if header else None,
        Rows(columns),
        data.lines,
        (*notes, *(_skip_note(path, what, rows) for what, rows in skipped.items() if rows)),
        _decimal_marks(columns, split.separator),
    )


def _refuse_long_rows(body: Records, width: int) -> None:
    long = body[body.counts > width]
    # A separator that ends each line makes every row long, so the columns are tested first.
    if not any(long.column(column).written().any() for column in range(width, long.width)):
        return
    for row in long:
        if any(row.cells[width:]):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells but the header has {width}; name "
                "every column, and put quotes around a cell that contains the separator"
            )


def _decimal_marks(columns: Sequence[Column], separator: str) -> str:
    texts = [column for column in columns if isinstance(column, TextColumn)]
    if not any(column.may_hold(",") for column in texts):
        return "."
    if shown := [mark for mark in ".," if any(column.shows_decimal(mark) for column in texts)]:
        return "".join(shown)
    commas = separator == ";" and any(column.maybe_thousands(",").any() for column in texts)
    return "," if commas else "."


def _like_data(comment: Record, header: Record | None, width: int) -> bool:
    """Whether a comment could be a row whose first cell is an id such as #1."""
    lead = comment.cells[0]
    is_header = header is not None and header.line == comment.line
    attached = len(lead) > 1 and not lead[1].isspace() and lead != "//"
    return not is_header and len(comment.cells) == width and attached


def _skip_note(path: Path, what: str, rows: Sequence[Record]) -> str:
    first = f"line {rows[0].line}, {quoted(' '.join(rows[0].cells).strip())}"
    return f"{path.name}: skipped {counted(len(rows), what)}, starting at {first}"
