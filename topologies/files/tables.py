"""The one table that every format becomes: edge lists, matrices, positions, logs and traces."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array, Mask
from consensim.common.errors import InputError
from consensim.common.wording import naming, quoted
from topologies.files.cells import date_time, is_gap, name_and_unit, plain_name, year_first

if TYPE_CHECKING:
    from topologies.files.columns import Column, Rows

JSON_TITLE = re.compile(r'\s*+(\{ *".*\})(?=[ \t]*\n\s*+[^{}\],])')
"""A line of JSON at the start, above something that is not JSON."""

_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b")
# What starts a formula in a spreadsheet, or a comment or a guarded cell here.
_RISKY_START = re.compile(r"[-=+@'#%＝＋－＠]|//|```|sep=", re.IGNORECASE)
# What reading would strip or alter, and a formula behind another locale's separator.
_FRAGILE = r"^\s|\s\Z|[\x00-\x1f\ufeff]|(?<=\s)#|;(?=\s*[-=+@])"


class Columns(NamedTuple):
    """A table whose format says what its header is."""

    titles: Sequence[str]
    """Empty if it has no header."""
    values: Sequence[Any]
    """For each column, an array of numbers or a list of any values."""


Content = Any
"""What a file holds: text, `Columns`, a list of rows of values, or a SciPy sparse matrix."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of one width. A log can have millions, so read it by column where you can."""

    path: Path
    header: tuple[str, ...] | None
    rows: Sequence[list[str]]
    lines: Sequence[int] | NDArray[np.intp]
    """The line of the file on which each row starts."""
    notes: tuple[str, ...] = ()
    decimal_marks: str = "."
    """The marks that make 1.234 or 1,234 a decimal, judging by the file's other numbers."""

    @property
    def width(self) -> int:
        return len(self._columns)

    @property
    def _columns(self) -> Sequence["Column"]:
        return cast("Rows", self.rows).columns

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

    def unit(self, column: int) -> str:
        """The unit that the header gives, in lower case; empty if there is none."""
        return name_and_unit(self.header[column])[1] if self.header else ""

    def cells(self, column: int) -> list[str]:
        return self._columns[column].tolist()

    def texts(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        """A column's distinct cells as they first appear, and each row's index among them."""
        return self._columns[column].distinct()

    def filled(self, column: int) -> Mask:
        """For each row, whether its cell holds something other than a gap."""
        return self._columns[column].filled()

    def subset(self, keep: Mask | NDArray[np.intp]) -> "Table":
        """The rows that a mask or an array of indices picks, with their line numbers."""
        picked = np.arange(len(self.rows))[keep]
        rows = cast("Rows", self.rows)[picked]
        return replace(self, rows=rows, lines=np.asarray(self.lines)[picked])

    def with_columns(self, columns: Sequence[int]) -> "Table":
        """Only these columns, in this order."""
        header = tuple(self.header[c] for c in columns) if self.header else None
        rows = replace(cast("Rows", self.rows), columns=[self._columns[c] for c in columns])
        return replace(self, header=header, rows=rows)

    def with_header(self) -> "Table":
        """If there is no header, the first row becomes one."""
        if self.header:
            return self
        return replace(self.subset(np.arange(1, len(self.rows))), header=tuple(self.rows[0]))

    def numbers(self, column: int) -> Array:
        """A column's numbers, with NaN where a cell is empty or says NaN or NA."""
        cells = self._columns[column]
        values = cells.numbers()
        wrong = ~np.isfinite(values)
        wrong[wrong] = cells[np.flatnonzero(wrong)].filled()
        ambiguous = np.zeros(len(values), bool)
        for mark in set(".,") - set(self.decimal_marks):
            ambiguous |= cells.maybe_thousands(mark)
        if not (wrong | ambiguous).any():
            return values
        if wrong[index := int((wrong | ambiguous).argmax())]:
            mend = "write a plain number such as 1234.5, or leave the cell empty"
            raise self._refusal(index, column, f"is not a number; {mend}")
        mend = "write it without a thousands mark, or with the file's decimal point"
        raise self._refusal(index, column, f"may be decimal or thousands; {mend}")

    def seconds(self, column: int) -> Array:
        """A column of dates or date-times, as seconds from 1970 UTC."""
        if (plain := self._columns[column].iso_seconds()) is not None:
            return plain
        cells = {i: cell for i, cell in enumerate(self.cells(column)) if not is_gap(cell)}
        values = np.full(len(self.rows), np.nan)
        zoned = set()
        for index, cell in zip(cells, year_first(list(cells.values())), strict=True):
            if (time := date_time(cell)) is None:
                what = "may be day or month first" if _YEAR_LAST.match(cell) else "is not a date"
                mend = "write every time like 2024-01-31T12:00:00.5, or every time in seconds"
                raise self._refusal(index, column, f"{what}; {mend}")
            zoned.add(time.tzinfo is not None)
            if len(zoned) > 1:
                mend = "give a time zone in every row or in none"
                raise self._refusal(index, column, f"differs from the rows above; {mend}")
            values[index] = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        return values

    def _refusal(self, index: int, column: int, problem: str) -> InputError:
        name = quoted(self.header[column]) if self.header and self.header[column] else column + 1
        where = f"{self.path}: line {self.lines[index]}, column {name}"
        return InputError(f"{where}: {quoted(self.rows[index][column])} {problem}")


def parse_table(content: Content, path: Path, *, ragged: bool = False) -> Table:
    """The table in what `path` holds, with its separator, titles and header found.

    Short rows are filled with empty cells. If `ragged`, a row may be longer than the header too.
    """
    from topologies.files import parsing  # Arrow is slow to import, and many runs read no table.

    with naming(path):
        return parsing.table_of(content, path, ragged)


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
