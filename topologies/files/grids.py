"""A long table's cells in Arrow arrays, which split and convert them without Python objects.

Only what is plain is decided here. Every other line or cell goes to the rules for short tables.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consensim.common.errors import InputError
from topologies import limits
from topologies.files import dialect
from topologies.files.cells import is_gap
from topologies.files.dialect import SPACES, Row

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_BLOCK = 50_000
_NUMBER = r"^[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?$"
_ANY_NUMBER = _NUMBER.replace("[-+]", "[-+−]")
_THOUSANDS = r"^[-+−]?[1-9]\d{0,2}[%s]\d{3}$"
_MOMENT = r"^(19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[-+]\d\d:\d\d)?$"
_WIDE_SPACE = r"[\x{85}\p{Zl}\p{Zp}\x{a0}\x{1680}\x{2000}-\x{200a}\x{202f}\x{205f}\x{3000}]"


# Arrow's own conversions from and to NumPy import pandas, which takes longer than most logs.
def _arrow(indices: NDArray[np.integer]) -> Any:
    data = pa.py_buffer(np.ascontiguousarray(indices, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(indices), [None, data])


def _strings(texts: Sequence[str]) -> Any:
    parts = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, parts)]).astype(np.int32)
    return pa.StringArray.from_buffers(len(parts), *map(pa.py_buffer, (ends, b"".join(parts))))


def _numpy(array: Any) -> Any:
    if array.type == pa.bool_():
        return np.from_dlpack(array.cast(pa.uint8())).astype(bool)
    return np.from_dlpack(array)


def _matches(texts: Any, pattern: str) -> Mask:
    found: Mask = _numpy(pc.match_substring_regex(texts, pattern))
    return found


def _picked(texts: Any, keep: Mask) -> Any:
    return texts if keep.all() else texts.take(_arrow(np.flatnonzero(keep)))


def _holds(texts: Any, character: str) -> bool:
    data = texts.buffers()[2]
    return data is not None and ord(character) in np.frombuffer(data, np.uint8)


class Lines(Sequence[int]):
    """Line numbers."""

    def __init__(self, numbers: Indices) -> None:
        self.numbers = numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Any) -> Any:
        return Lines(self.numbers[index]) if isinstance(index, slice) else int(self.numbers[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.numbers, dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Grid(Sequence[list[str]]):
    """Row i is `counts[i]` of the `cells` from `starts[i]`, filled up or cut to `width`.

    The last of the `cells` is empty, and stands for those that a short row lacks.
    """

    cells: Any
    starts: Indices
    counts: Indices
    lines: Indices
    width: int

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self.subset(index)
        cells = self.row(index).cells[: self.width]
        return cells + [""] * (self.width - len(cells))

    def __iter__(self) -> Iterator[list[str]]:
        start = 0
        while start < len(self):  # The blocks grow, since many callers stop after a few rows.
            block = self[start : start + min(start + 16, _BLOCK)]
            start += len(block)
            columns = (block.column(c).to_pylist() for c in range(self.width))
            yield from map(list, zip(*columns, strict=True))

    @property
    def line_numbers(self) -> Lines:
        return Lines(self.lines)

    def row(self, index: int) -> Row:
        """As it was written, neither filled up nor cut."""
        cells = self.cells.slice(int(self.starts[index]), int(self.counts[index]))
        return Row(int(self.lines[index]), cells.to_pylist())

    def subset(self, keep: Mask | Indices | slice) -> "Grid":
        return Grid(self.cells, self.starts[keep], self.counts[keep], self.lines[keep], self.width)

    def _places(self, column: int) -> Indices:
        return np.where(column < self.counts, self.starts + column, len(self.cells) - 1)

    def column(self, column: int) -> Any:
        return self.cells.take(_arrow(self._places(range(self.width)[column])))

    def written(self, column: int) -> Mask:
        """Which rows have any text in this column."""
        ends, places = np.frombuffer(self.cells.buffers()[1], np.int32), self._places(column)
        return np.greater(ends[places + 1], ends[places])

    def holding(self, words: set[str]) -> Indices:
        """The rows that have one of these cells."""
        if not words:
            return np.zeros(0, np.intp)
        found = _numpy(pc.is_in(self.cells, value_set=_strings(list(words))))
        if not len(places := np.flatnonzero(found)):
            return places
        after, before = places.searchsorted((self.starts + self.counts, self.starts))
        return np.flatnonzero(after > before)

    def texts(self, column: int) -> tuple[list[str], Indices]:
        return _distinct(self.column(column))

    def filled(self, column: int) -> Mask:
        cells = self.column(column)
        return ~_gaps(cells, np.ones(len(cells), bool))

    def numbers(self, column: int, marks: str) -> tuple[NDArray[np.float64], Indices]:
        """The plain numbers, given the decimal `marks`, and the rows that are still in doubt."""
        cells, values = self.column(column), np.full(len(self), np.nan)
        pointed = pc.replace_substring(cells, ",", ".") if _holds(cells, ",") else cells
        plain = _numpy(pc.binary_length(cells)) > 0
        try:
            values[plain] = _numpy(_picked(pointed, plain).cast(pa.float64()))
        except pa.ArrowInvalid:
            plain = _matches(cells, _NUMBER)
            values[plain] = _numpy(_picked(pointed, plain).cast(pa.float64()))
        doubtful = ~np.isfinite(values)
        values[doubtful] = np.nan
        doubtful &= ~_gaps(cells, doubtful)
        for mark in ".,":
            if mark not in marks and _holds(cells, mark):
                doubtful |= _matches(cells, _THOUSANDS % mark)
        return values, np.flatnonzero(doubtful)

    def moments(self, column: int) -> NDArray[np.float64] | None:
        """Seconds from 1970, if the column has only gaps and ISO times, all or none with a zone."""
        cells, values = self.column(column), np.full(len(self), np.nan)
        plain = _matches(cells, _MOMENT)
        if (plain | _gaps(cells, ~plain)).all():
            cells = _picked(cells, plain)
            for zone in (None, "UTC"):
                try:
                    cells[:1].cast(kind := pa.timestamp("us", zone))  # Failing is slow.
                    values[plain] = _numpy(cells.cast(kind).cast(pa.int64())) / 1e6
                except pa.ArrowInvalid:
                    continue
                return values
        return None

    def marked(self) -> list[str]:
        """A few cells that show the same decimal marks as all of them do."""
        if not _holds(self.cells, ","):
            return []
        shown = []
        for mark in (mark for mark in ".," if _holds(self.cells, mark)):
            for start in range(0, len(self.cells), _BLOCK):
                cells = self.cells.slice(start, _BLOCK)
                cells = cells.filter(pc.match_substring(cells, mark))
                cells = _picked(cells, _matches(cells, _ANY_NUMBER))
                clear = _picked(cells, ~_matches(cells, _THOUSANDS % mark))
                shown += cells[:1].to_pylist() + clear[:1].to_pylist()
                if len(clear):
                    break
        return shown


def _distinct(cells: Any) -> tuple[list[str], Indices]:
    coded = cells.dictionary_encode()
    return coded.dictionary.to_pylist(), _numpy(coded.indices).astype(np.intp)


def _gaps(cells: Any, among: Mask) -> Mask:
    among = among.copy()
    cells = _picked(cells, among)
    # No gap ends in a digit, and this spares making a text of each distinct number.
    ends, lengths = np.frombuffer(cells.buffers()[1], np.int32), _numpy(pc.binary_length(cells))
    last = np.zeros(len(cells), np.uint8)
    if lengths.any():
        last = np.frombuffer(cells.buffers()[2], np.uint8)[ends[1 : len(cells) + 1] - 1]
    wordy = (lengths == 0) | (last < ord("0")) | (last > ord("9"))
    among[among] = wordy
    texts, index = _distinct(_picked(cells, wordy))
    among[among] = np.array([is_gap(text) for text in texts], bool)[index]
    return among


def split(text: str) -> tuple[str, Grid, list[Row]] | None:
    """The separator, rows and comments of `dialect.split`; None if a record spans lines."""
    head = text[: 2**22].split("\n", 5000)[:-1]
    if len(head) < 300 and len(text) > 2**22:
        return None
    separator, stated = dialect.separator_of(head or [text])
    if separator not in "\t;|, " or (stated and separator == SPACES):
        return None
    lines = pc.split_pattern(_strings([text]), "\n").flatten()
    limits.check_items(len(lines) - 1 + (text.count(separator) if separator != SPACES else 0))
    odd = _odd_lines(text, lines, separator)
    careful = dialect.Split(separator, [], [])
    try:
        for at, line in zip(np.flatnonzero(odd), _picked(lines, odd).to_pylist(), strict=True):
            if at or not stated:
                dialect.fill(careful, iter([(int(at) + 1, line)]))
    except InputError:
        return None
    odd[0] |= stated
    if '"' in text:
        lines = pc.replace_substring(lines, '"', "")
    if separator == SPACES:
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, separator)
    cells, ends = rows.flatten(), _numpy(rows.offsets).astype(np.intp)
    del lines, rows
    if separator != SPACES and any(space in text for space in " \t\v\f".replace(separator, "")):
        cells = pc.ascii_trim_whitespace(cells)
    starts, counts = ends[:-1].copy(), np.diff(ends)
    keep = np.logical_or.reduceat(_numpy(pc.binary_length(cells)) > 0, starts) & ~odd
    added: list[str] = []
    for line, own in careful.rows:
        starts[line - 1], counts[line - 1], keep[line - 1] = ends[-1] + len(added), len(own), True
        added += own
    cells = pa.concat_arrays([cells, _strings([*added, ""])])
    grid = Grid(cells, starts, counts, np.arange(1, len(starts) + 1), 0).subset(keep)
    limits.check_items(int(grid.counts.sum()))
    return (separator, _without_margins(grid), careful.comments) if len(grid) else None


def _odd_lines(text: str, lines: Any, separator: str) -> Mask:
    """Those that need more than cutting at the separator and dropping quotes."""
    signs = {"#": "#", "%": "^ *%", "/": "^ *//", "`": "^ *`"}
    if separator == SPACES:
        signs |= {sign: re.escape(sign) for sign in '"{(['} | {":": r"-\S\S \S\S:"}
    patterns = [pattern for sign, pattern in signs.items() if sign in text]
    patterns += [] if text.isascii() else [_WIDE_SPACE]
    odd = _matches(lines, "|".join(patterns)) if patterns else np.zeros(len(lines), bool)
    if '"' in text and separator != SPACES:
        cell = f'(?: *"[^"{separator}]*"|[^"{separator}]*)'
        odd |= ~_matches(lines, f"^{cell}(?:[{separator}]{cell})*$")
    return odd


def _without_margins(grid: Grid) -> Grid:
    columns = range(int(grid.counts.max()))
    left = next(column for column in columns if grid.written(column).any())
    right = 1 + next(column for column in reversed(columns) if grid.written(column).any())
    counts = np.minimum(grid.counts, right) - left
    return replace(grid, starts=grid.starts + left, counts=counts, width=right - left)
