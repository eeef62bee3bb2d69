"""The one reader of tables: edge lists, matrices, positions, measurement logs and traces."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from consensim.common.errors import InputError
from consensim.common.stages import stage
from consensim.common.wording import counted, naming, quoted
from topologies import limits
from topologies.files import dialect, headers
from topologies.files.cells import (
    SECONDS,
    is_gap,
    is_value,
    measure,
    moment,
    number,
    plain_name,
    year_first,
)
from topologies.files.dialect import Row
from topologies.files.text import read_text_with_notes

if TYPE_CHECKING:
    from topologies.files.grids import Grid

LONG = 200_000
"""From so many characters on, loading a library's parser takes less time than it saves."""

JSON_TITLE = re.compile(r'\s*+(\{ *".*\})(?=[ \t]*\n\s*+[^{}\],])')
"""A line of JSON at the start, above something that is not JSON."""

_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b")
_SERIAL_1970, _SERIAL_2100 = 25_569, 73_051  # days, as spreadsheets count them
_UNIX_UNITS = {"ms": 1e12, "us": 1e15, "ns": 1e18}  # where the Unix times since 2001 begin
# What starts a formula in a spreadsheet, or a comment or a guarded cell here.
_RISKY_START = re.compile(r"[-=+@'#%＝＋－＠]|//|```|sep=", re.IGNORECASE)
# What reading would strip or alter, and a formula behind another locale's separator.
_FRAGILE = r"^\s|\s\Z|[\x00-\x1f\ufeff]|(?<=\s)#|;(?=\s*[-=+@])"


@dataclass(frozen=True)
class Table:
    """Rows of stripped cells, all of one width. `lines[i]` is the line number of `rows[i]`.

    A log can have millions of rows, so read it by column: `numbers`, `texts`, `filled`, `subset`.
    """

    path: Path
    header: tuple[str, ...] | None
    rows: Sequence[list[str]]
    lines: Sequence[int]
    notes: tuple[str, ...] = ()
    separator: str = ","
    whole: "Table | None" = field(default=None, repr=False, compare=False)  # of a subset

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.header or (self.whole or self).rows[0])

    @property
    def _grid(self) -> "Grid | None":
        return cast("Grid", self.rows) if hasattr(self.rows, "subset") else None

    def column(self, *names: str) -> int | None:
        """The index of the first of `names` that heads a column, whatever its case and unit."""
        for name in names:
            wanted = plain_name(name)
            found = [i for i, cell in enumerate(self.header or ()) if plain_name(cell) == wanted]
            exact = [i for i in found if self.header and self.header[i] == name]
            if len(exact or found) > 1:
                raise InputError(
                    f"{self.path}: {len(found)} columns are named {quoted(name)}; keep one"
                )
            if found:
                return (exact or found)[0]
        return None

    def quantity(self, name: str) -> int | None:
        """Like `column`, but the title may also end in a unit, as range_cm does."""
        if (column := self.column(name)) is not None:
            return column
        found = [i for i, c in enumerate(self.header or ()) if measure(c)[0] == plain_name(name)]
        return found[0] if len(found) == 1 else None

    def unit(self, column: int) -> str:
        """The unit that the header gives, in lower case; empty if there is none."""
        return measure(self.header[column])[1] if self.header else ""

    def texts(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        """A column's distinct cells as they first appear, and each row's index among them."""
        if self._grid:
            return self._grid.texts(column)
        seen: dict[str, int] = {}
        index = [seen.setdefault(row[column], len(seen)) for row in self.rows]
        return list(seen), np.array(index, np.intp)

    def filled(self, column: int) -> NDArray[np.bool_]:
        """For each row, whether its cell holds something other than a gap."""
        if self._grid:
            return self._grid.filled(column)
        return np.array([not is_gap(row[column]) for row in self.rows], bool)

    def subset(self, keep: NDArray[np.bool_] | NDArray[np.intp]) -> "Table":
        """The rows that a mask or an array of indices picks, with their line numbers."""
        if self._grid:
            grid = self._grid.subset(keep)
            return replace(self, rows=grid, lines=grid.line_numbers, whole=self.whole or self)
        picked = np.arange(len(self.rows))[keep].tolist()
        rows, lines = [self.rows[i] for i in picked], [self.lines[i] for i in picked]
        return replace(self, rows=rows, lines=lines, whole=self.whole or self)

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column's numbers, with NaN where a cell is empty or says NaN or NA."""
        values = np.full(len(self.rows), np.nan)
        left: Iterable[tuple[int, list[str]]] = enumerate(self.rows)
        if self._grid:
            values, doubtful = self._grid.numbers(column, self._decimal_marks)
            left = zip(doubtful.tolist(), self._grid.subset(doubtful), strict=True)
        for index, row in left:
            cell = row[column]
            if (value := number(cell)) is not None:
                values[index] = value
                if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] not in self._decimal_marks:
                    mend = "write it without a thousands mark, or with the file's decimal point"
                    raise self._refusal(index, column, f"may be decimal or thousands; {mend}")
            elif not is_gap(cell):
                mend = "write a plain number such as 1234.5, or leave the cell empty"
                raise self._refusal(index, column, f"is not a number; {mend}")
        return values

    def seconds(self, column: int, *, trusted: bool = False) -> NDArray[np.float64]:
        """A column of times: numbers in the header's unit, or date-times, counted from 1970 UTC.

        Unless `trusted`, bare numbers that look like dates in another unit are refused.
        """
        first = next((row[column] for row in self.rows if not is_gap(row[column])), None)
        if first is None or number(first) is not None:
            return self._counted_time(column, trusted)
        if self._grid and (plain := self._grid.moments(column)) is not None:
            return plain
        cells = {i: row[column] for i, row in enumerate(self.rows) if not is_gap(row[column])}
        values = np.full(len(self.rows), np.nan)
        zoned = set()
        for index, cell in zip(cells, year_first(list(cells.values())), strict=True):
            if (time := moment(cell)) is None:
                what = "may be day or month first" if _YEAR_LAST.match(cell) else "is not a date"
                mend = "write every time like 2024-01-31T12:00:00.5, or every time in seconds"
                raise self._refusal(index, column, f"{what}; {mend}")
            zoned.add(time.tzinfo is not None)
            if len(zoned) > 1:
                mend = "give a time zone in every row or in none"
                raise self._refusal(index, column, f"differs from the rows above; {mend}")
            values[index] = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        return values

    def _counted_time(self, column: int, trusted: bool) -> NDArray[np.float64]:
        values, unit = self.numbers(column), self.unit(column)
        distinct = np.unique(values[~np.isnan(values)])
        if not len(distinct):
            return values
        first, low, high = int(np.nanargmin(values)), distinct[0], distinct[-1]
        if max(-low, high) > 1e30:
            raise self._refusal(int(np.nanargmax(np.abs(values))), column, "is no time; mend it")
        serial = low > _SERIAL_1970 and high < _SERIAL_2100
        if unit == "days" and serial:  # Spreadsheets keep times to the millisecond.
            return np.round((values - _SERIAL_1970) * SECONDS[unit], 3)
        if unit in SECONDS:
            # Dividing by 1000 gives the float that the same time in seconds would be read as.
            length = SECONDS[unit]
            return values * length if length >= 1 else values / round(1 / length)
        if unit not in ("", "utc", "unix", "epoch"):
            mend = "title the column like time (s), with ns, us, ms, s, min, h or days"
            raise self._refusal(first, column, f"has the unknown unit {quoted(unit)}; {mend}")
        doubts = {u: f"Unix time in {u}" for u, at in _UNIX_UNITS.items() if at < low < 5 * at}
        # As days, these rows are at most an hour apart; as seconds, they come faster than 20 Hz.
        if serial and 0 < high - low < 400 and np.median(np.diff(distinct)) < 0.05:
            doubts["days"] = "a spreadsheet's date"
        for other, what in () if trusted else doubts.items():
            mend = f'title the column "time ({other})" if so, or else "time (s)"'
            raise self._refusal(first, column, f"may be {what}; {mend}")
        return values

    @cached_property
    def _decimal_marks(self) -> str:
        """The marks that make 1.234 or 1,234 a decimal, judging by the table's other numbers."""
        if self.whole:
            return self.whole._decimal_marks
        cells = self._grid.marked() if self._grid else (c for row in self.rows for c in row)
        marked = [cell for cell in cells if "," in cell or "." in cell]
        numbers = [cell for cell in marked if number(cell) is not None]
        clear = "".join(cell for cell in numbers if not _MAYBE_THOUSANDS.fullmatch(cell))
        if shown := "".join(mark for mark in ".," if mark in clear):
            return shown
        return "," if self.separator == ";" and any("," in cell for cell in numbers) else "."

    def _refusal(self, index: int, column: int, problem: str) -> InputError:
        name = quoted(self.header[column]) if self.header and self.header[column] else column + 1
        where = f"{self.path}: line {self.lines[index]}, column {name}"
        return InputError(f"{where}: {quoted(self.rows[index][column])} {problem}")


def read_table(
    path: Path,
    *,
    encoding: str | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    ragged: bool = False,
) -> Table:
    """Read a table, finding its separator, titles and header.

    Short rows are filled with empty cells. If `ragged`, a row may be longer than the header too.
    """
    with stage(f"reading {path.name}"):
        text, notes = read_text_with_notes(path, encoding=encoding, sheet=sheet, variable=variable)
        return parse_table(text, path, notes, ragged=ragged)


def parse_table(
    text: str, path: Path, notes: tuple[str, ...] = (), *, ragged: bool = False
) -> Table:
    """The table in `text`, which came from `path`."""
    if title := JSON_TITLE.match(text):
        above = text[: title.start(1)]
        notes += (_skip_note(path, "title row", [Row(above.count("\n") + 1, [title[1]])]),)
        text = above + text[title.end() :]
    with naming(path):
        if len(text) >= LONG and (table := _long_table(text, path, notes, ragged)):
            return table
        split = dialect.split(text)
        if not split.rows:
            raise InputError("has only comments and blank rows; add the data")
        _drop_empty_margins(split.rows)
        titles, header, body = headers.parts(split)
        width = len(header.cells) if header else max(len(row.cells) for row in body)
        if ragged:
            width = max([width, *(len(row.cells) for row in body)])
        limits.check_items(width * len(body))
        # Joined logs repeat their header.
        data = [row for row in body if not header or row.cells != header.cells]
        repeats = [row for row in body if header and row.cells == header.cells]
        return Table(
            path,
            tuple(_padded(header, width)) if header else None,
            [_padded(row, width) for row in data],
            [row.line for row in data],
            notes + _skip_notes(path, titles, repeats, split.comments, header, width),
            split.separator,
        )


def _long_table(text: str, path: Path, notes: tuple[str, ...], ragged: bool) -> Table | None:
    """The same table, if its first rows are enough to tell the titles and header from the data."""
    from topologies.files import grids

    if not (found := grids.split(text)):
        return None
    separator, grid, comments = found
    if len(grid) < 2 * (enough := 300 + grid.width):
        return None
    sample = [grid.row(i) for i in (*range(enough), max(enough, int(grid.counts.argmax())))]
    titles, header, body = headers.parts(dialect.Split(separator, sample, comments))
    above = sample[: len(sample) - len(body)]
    grid, cells = grid[len(above) :], header.cells if header else []
    # A word that comes again is an id and no title, unless the whole header is repeated.
    words = {c for row in above for c in row.cells if not is_gap(c) and not is_value(c)}
    again = grid.holding(words | set([cell for cell in cells if cell][:1]))
    repeats = [grid.row(index) for index in again.tolist()]
    if any(row.cells != cells for row in repeats):
        return None
    width = len(cells) or int(grid.counts.max())
    if ragged:
        width = max(width, int(grid.counts.max()))
    limits.check_items(width * len(grid))
    if any(grid.written(column).any() for column in range(width, grid.width)):
        for index in np.flatnonzero(grid.counts > width).tolist():
            _padded(grid.row(index), width)
    if repeats:
        grid = grid.subset(np.delete(np.arange(len(grid)), again))
    notes += _skip_notes(path, titles, repeats, comments, header, width)
    names = tuple(_padded(header, width)) if header else None
    return Table(path, names, replace(grid, width=width), grid.line_numbers, notes, separator)


def _skip_notes(
    path: Path,
    titles: list[Row],
    repeats: list[Row],
    comments: list[Row],
    header: Row | None,
    width: int,
) -> tuple[str, ...]:
    skipped = {
        "title row": titles,
        "repeated header": repeats,
        "commented-out row": [row for row in comments if _like_data(row, header, width)],
    }
    return tuple(_skip_note(path, what, rows) for what, rows in skipped.items() if rows)


def _drop_empty_margins(rows: list[Row]) -> None:
    """Remove the unused columns that a spreadsheet exports on either side of a table."""
    left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    right = max(len(c) - next(i for i, cell in enumerate(reversed(c)) if cell) for _, c in rows)
    for row in rows:
        del row.cells[right:], row.cells[:left]


def _padded(row: Row, width: int) -> list[str]:
    if any(row.cells[width:]):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells but the header has {width}; name every "
            "column, and put quotes around a cell that contains the separator"
        )
    return row.cells[:width] + [""] * (width - len(row.cells))


def _like_data(comment: Row, header: Row | None, width: int) -> bool:
    """Whether a comment could be a row whose first cell is an id such as #1."""
    lead = comment.cells[0]
    is_header = header is not None and header.line == comment.line
    attached = len(lead) > 1 and not lead[1].isspace() and lead != "//"
    return not is_header and len(comment.cells) == width and attached


def _skip_note(path: Path, what: str, rows: list[Row]) -> str:
    first = f"line {rows[0].line}, {quoted(' '.join(rows[0].cells).strip())}"
    return f"{path.name}: skipped {counted(len(rows), what)}, starting at {first}"


def to_cell(text: str) -> str:
    """Text as a CSV cell that no spreadsheet runs as a formula. A CSV writer adds the quotes.

    >>> to_cell("007"), to_cell("=1+1")
    ('007', "'=1+1")
    """
    if not _RISKY_START.match(text) and not re.search(_FRAGILE, text):
        return text
    return "'" + re.sub(f"%|{_FRAGILE}", lambda match: quote(match[0]), text)


def from_cell(text: str) -> str:
    """Undo `to_cell`. An apostrophe that `to_cell` would not have added stays.

    >>> from_cell("'=1+1"), from_cell("'t Hooft")
    ('=1+1', "'t Hooft")
    """
    if text.startswith("'") and to_cell(original := unquote(text[1:])) == text:
        return original
    return text
