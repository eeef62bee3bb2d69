"""Several files with the same columns, read as one table."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array, Mask
from consensim.common.errors import InputError
from consensim.common.wording import listed
from topologies.files.tables import Table

Part = tuple[Table, Sequence[int]]
"""A file's table, and where it has each of the first file's columns."""


def join(tables: Sequence[Table]) -> Table:
    """The rows of one table after those of the other. Titled columns may come in any order."""
    if len(tables) == 1:
        return tables[0]
    return _joined([(table, _order(table, tables[0])) for table in tables])


def file_numbers(table: Table) -> NDArray[np.intp]:
    """For each row, which of the files it is from."""
    sizes = [len(part.rows) for part in files_of(table)]
    return np.repeat(np.arange(len(sizes)), sizes)


def files_of(table: Table) -> list[Table]:
    return [part for part, _ in table.parts] if isinstance(table, _Joined) else [table]


def place(table: Table, row: int) -> str:
    """A row's line, with its file if there are several."""
    files = files_of(table)
    file = f" of {files[file_numbers(table)[row]].path.name}" if files[1:] else ""
    return f"line {table.lines[row]}{file}"


def _order(table: Table, first: Table) -> Sequence[int]:
    if table.header == first.header and table.width == first.width:
        return range(table.width)
    own, wanted = table.header or (), first.header or ()
    if own and len(own) == len(wanted) == len(set(own)) and set(own) == set(wanted):
        return [own.index(title) for title in wanted]
    has, needs = (listed(t.header, 12) if t.header else t.width for t in (table, first))
    raise InputError(
        f"{table.path}: its columns ({has}) differ from those of {first.path.name} ({needs}); "
        "the files of one log must have the same columns"
    )


def _joined(parts: Sequence[Part]) -> "_Joined":
    first = parts[0][0]
    rows = _Chain(parts, lambda table, order, i: [table.rows[i][column] for column in order])
    lines = _Chain(parts, lambda table, _, i: table.lines[i])
    path = first.path.with_name(f"{first.path.name} and {len(parts) - 1} more")
    notes = tuple(note for table, _ in parts for note in table.notes)
    return _Joined(path, first.header, rows, lines, notes, parts=parts)


class _Chain(Sequence[Any]):
    """An item for each row of each part, made only when it is asked for."""

    def __init__(
        self, parts: Sequence[Part], item: Callable[[Table, Sequence[int], int], Any]
    ) -> None:
        self._parts, self._item, self._starts = parts, item, _starts(parts)

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        row = range(len(self))[index]
        if isinstance(row, range):
            return [self[i] for i in row]
        part = bisect_right(self._starts, row) - 1
        return self._item(*self._parts[part], row - self._starts[part])


def _starts(parts: Sequence[Part]) -> list[int]:
    return [0, *accumulate(len(table.rows) for table, _ in parts)]


@dataclass(frozen=True)
class _Joined(Table):
    """Each file parses its own cells, so it keeps its decimal mark, and a refusal names it."""

    parts: Sequence[Part] = ()

    @property
    def width(self) -> int:
        return self.parts[0][0].width

    def numbers(self, column: int) -> Array:
        return np.concatenate([table.numbers(own) for table, own in self._each(column)])

    def seconds(self, column: int, **options: Any) -> Array:
        return np.concatenate([table.seconds(own, **options) for table, own in self._each(column)])

    def filled(self, column: int) -> Mask:
        return np.concatenate([table.filled(own) for table, own in self._each(column)])

    def texts(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        seen: dict[str, int] = {}
        indices = []
        for table, own in self._each(column):
            cells, index = table.texts(own)
            indices.append(np.array([seen.setdefault(c, len(seen)) for c in cells], np.intp)[index])
        return list(seen), np.concatenate(indices)

    def subset(self, keep: Mask | NDArray[np.intp]) -> Table:
        """Indices must come file by file."""
        picked, starts = np.arange(len(self.rows))[keep], _starts(self.parts)
        spans = zip(self.parts, starts, starts[1:], strict=False)
        return _joined(
            [(t.subset(picked[(picked >= a) & (picked < b)] - a), o) for (t, o), a, b in spans]
        )

    def _refusal(self, index: int, column: int, problem: str) -> InputError:
        found = _Chain(self.parts, lambda t, order, i: t._refusal(i, order[column], problem))
        error: InputError = found[index]
        return error

    def _each(self, column: int) -> Iterator[tuple[Table, int]]:
        return ((table, order[column]) for table, order in self.parts)
