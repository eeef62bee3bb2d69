"""A file's rows before it is known which are titles, header and data. They may differ in length."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from topologies import limits
from topologies.files.cells import cell_text
from topologies.files.columns import Indices, TextColumn, take, to_arrow, to_numpy


class Record(NamedTuple):
    """The stripped cells of one row, and the line on which it starts."""

    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Records(Sequence[Record]):
    """Records whose cells lie in one Arrow array."""

    cells: Any
    """The last one is empty, and stands for those that a short record lacks."""
    starts: Indices
    """Where each record begins in `cells`."""
    counts: Indices
    """How many cells each record has."""
    lines: Indices

    @staticmethod
    def of(records: Sequence[Record]) -> "Records":
        counts = np.array([len(record.cells) for record in records], np.intp)
        cells = to_arrow([*(cell for record in records for cell in record.cells), ""])
        lines = np.array([record.line for record in records], np.intp)
        return Records(cells, np.cumsum(counts) - counts, counts, lines)

    @staticmethod
    def of_values(rows: Iterable[Sequence[object]]) -> "Records":
        """Rows of typed values, such as a sheet's. Each counts as a line."""
        records, width = [], 0
        for line, row in enumerate(rows, start=1):
            limits.check_items(line * (width := max(width, len(row))))
            if any(cells := [cell_text(value) for value in row]):
                records.append(Record(line, cells))
        return Records.of([Record(n, cells + [""] * (width - len(cells))) for n, cells in records])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        start, count, line = self.starts[index], self.counts[index], self.lines[index]
        if isinstance(index, slice | np.ndarray):
            return Records(self.cells, start, count, line)
        return Record(int(line), self.cells.slice(int(start), int(count)).to_pylist())

    @property
    def width(self) -> int:
        """The length of the longest record."""
        return int(self.counts.max(initial=0))

    def column(self, column: int) -> TextColumn:
        places = np.where(column < self.counts, self.starts + column, len(self.cells) - 1)
        return TextColumn(take(self.cells, places))

    def holding(self, words: Collection[str]) -> Indices:
        """The records in which one of these words is a cell."""
        places = np.flatnonzero(to_numpy(pc.is_in(self.cells, value_set=to_arrow(list(words)))))
        ends = self.starts + self.counts
        return np.flatnonzero(places.searchsorted(ends) > places.searchsorted(self.starts))

    def without_margins(self) -> "Records":
        """Without the unused columns that a spreadsheet exports on either side of a table."""
        columns = range(self.width)
        left = next(c for c in columns if self.column(c).written().any())
        right = next(c for c in reversed(columns) if self.column(c).written().any()) + 1
        return replace(self, starts=self.starts + left, counts=self.counts.clip(max=right) - left)
