"""How a table holds its cells: text in Arrow arrays, and numbers in NumPy's.

A log can have millions of rows, so whole columns are converted without Python objects.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consensim.common.arrays import Array, Mask
from topologies.files.cells import cell_text, is_gap

Indices = NDArray[np.intp]

_BLOCK = 50_000  # rows
_NUMBER = r"^[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+−]?\d+)?$"
_MAYBE_THOUSANDS = r"^[-+−]?[1-9]\d{0,2}[%s]\d{3}$"
_ISO_TIME = r"^(19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[-+]\d\d:\d\d)?$"


# Arrow's own conversions from and to NumPy import pandas, which takes longer than most logs.
def to_arrow(texts: Sequence[str]) -> Any:
    parts = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, parts)]).astype(np.int32)
    return pa.StringArray.from_buffers(len(parts), *map(pa.py_buffer, (ends, b"".join(parts))))


def to_numpy(array: Any) -> Any:
    if array.type == pa.bool_():
        return np.from_dlpack(array.cast(pa.uint8())).astype(bool)
    return np.from_dlpack(array)


def take(array: Any, keep: Mask | Indices) -> Any:
    if keep.dtype == bool:
        return array if keep.all() else take(array, np.flatnonzero(keep))
    data = pa.py_buffer(np.ascontiguousarray(keep, np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(keep), [None, data]))


def matches(texts: Any, pattern: str) -> Mask:
    return np.asarray(to_numpy(pc.match_substring_regex(texts, pattern)))


def not_empty(texts: Any) -> Mask:
    return np.asarray(to_numpy(pc.binary_length(texts)) > 0)


@dataclass(frozen=True, eq=False)
class TextColumn:
    """Cells as they were written, in an Arrow array of strings."""

    cells: Any

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: slice | Indices) -> "TextColumn":
        return TextColumn(self.cells[rows] if isinstance(rows, slice) else take(self.cells, rows))

    def tolist(self) -> list[str]:
        return list(self.cells.to_pylist())

    def written(self) -> Mask:
        return not_empty(self.cells)

    def distinct(self) -> tuple[list[str], Indices]:
        coded = self.cells.dictionary_encode()
        return coded.dictionary.to_pylist(), to_numpy(coded.indices).astype(np.intp)

    def filled(self) -> Mask:
        # No gap has a digit, and this spares making a Python string of each distinct number.
        filled = matches(self.cells, r"\d")
        words, index = TextColumn(take(self.cells, ~filled)).distinct()
        filled[~filled] = np.array([not is_gap(word) for word in words], bool)[index]
        return filled

    def numbers(self) -> Array:
        """NaN or infinite where a cell is no finite number."""
        cells, values = self.cells, np.full(len(self), np.nan)
        for written, plain in (",", "."), ("−", "-"):
            if self.may_hold(written):
                cells = pc.replace_substring(cells, written, plain)
        numeric = self.written()
        try:
            values[numeric] = to_numpy(take(cells, numeric).cast(pa.float64()))
        except pa.ArrowInvalid:
            numeric = matches(cells, _NUMBER)
            values[numeric] = to_numpy(take(cells, numeric).cast(pa.float64()))
        return values

    def iso_seconds(self) -> Array | None:
        """Seconds from 1970, if there are only gaps and ISO times, all or none with a zone."""
        values, iso = np.full(len(self), np.nan), matches(self.cells, _ISO_TIME)
        if self[np.flatnonzero(~iso)].filled().any():
            return None
        cells = take(self.cells, iso)
        for kind in pa.timestamp("us"), pa.timestamp("us", "UTC"):
            with suppress(pa.ArrowInvalid):
                cells[:1].cast(kind)  # Failing on the whole column is slow.
                values[iso] = to_numpy(cells.cast(kind).cast(pa.int64())) / 1e6
                return values
        return None

    def may_hold(self, character: str) -> bool:
        """A quick test. It looks for the character's first byte in the array's whole buffer."""
        data = self.cells.buffers()[2]
        return data is not None and character.encode()[0] in np.frombuffer(data, np.uint8)

    def maybe_thousands(self, mark: str) -> Mask:
        """Which cells are like 1,234, where `mark` may be a decimal mark or group thousands."""
        if not self.may_hold(mark):
            return np.zeros(len(self), bool)
        return matches(self.cells, _MAYBE_THOUSANDS % mark)

    def shows_decimal(self, mark: str) -> bool:
        """Whether a cell is like 1,5, where `mark` can only be a decimal mark."""
        for start in range(0, len(self) if self.may_hold(mark) else 0, _BLOCK):
            block = self.cells[start : start + _BLOCK]
            marked = TextColumn(block.filter(pc.match_substring(block, mark)))
            if (matches(marked.cells, _NUMBER) & ~marked.maybe_thousands(mark)).any():
                return True
        return False


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """Numbers that their source held as numbers, in an array whose masked cells are empty."""

    values: Any

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Indices) -> "NumberColumn":
        return NumberColumn(self.values[rows])

    def tolist(self) -> list[str]:
        return list(map(cell_text, self.values.tolist()))

    def written(self) -> Mask:
        return ~np.ma.getmaskarray(self.values)

    def distinct(self) -> tuple[list[str], Indices]:
        return TextColumn(to_arrow(self.tolist())).distinct()

    def filled(self) -> Mask:
        return ~np.isnan(self.numbers())

    def numbers(self) -> Array:
        return np.asarray(np.ma.filled(self.values.astype(np.float64), np.nan))

    def iso_seconds(self) -> None:
        return None

    def maybe_thousands(self, mark: str) -> Mask:
        return np.zeros(len(self), bool)


Column = TextColumn | NumberColumn


def column_of(values: Any) -> Column:
    """An array of numbers stays one. Any other values become text."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return NumberColumn(values)
    return TextColumn(to_arrow([cell_text(value) for value in values]))


@dataclass(frozen=True, eq=False)
class Rows(Sequence[list[str]]):
    """Columns of one length, read as rows of text."""

    columns: Sequence[Column]

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice | np.ndarray):
            return Rows([column[index] for column in self.columns])
        row = range(len(self))[index]
        return [column[row : row + 1].tolist()[0] for column in self.columns]

    def __iter__(self) -> Iterator[list[str]]:
        start = 0
        while start < len(self):  # The blocks grow, since many callers stop after a few rows.
            block = slice(start, start := start + min(start + 16, _BLOCK))
            yield from map(list, zip(*(c[block].tolist() for c in self.columns), strict=True))
