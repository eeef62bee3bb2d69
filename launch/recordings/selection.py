"""The part of a recorded table that the user means, and what they said of its columns."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.common.errors import InputError, Notice, suggest
from consensim.common.wording import listed, quoted
from launch.recordings.joined import join
from topologies.files.cells import number
from topologies.files.tables import Table, from_cell

Value = str | float
"""What a cell is compared with. A number matches however it is written."""


@dataclass(frozen=True)
class Selection:
    """The chosen rows of a recorded table, the user's keys for it, and what reading it found.

    A role is what a column holds: "time", "node", a component such as "range", or a node's id.
    """

    key: str
    """Where the scenario names the table, such as "replay.truth"."""
    table: Table
    columns: Mapping[str, int]
    """The column of each role that the user stated."""
    units: Mapping[str, str]
    """The unit of each role that the user stated."""
    missing: Sequence[Value]
    """The values that mean no reading."""
    filtered: frozenset[int]
    """The columns that `where` tests."""
    written: Mapping[str, Any]
    """The keys as the user gave them."""
    metres: Mapping[int, Array] = field(default_factory=dict)
    """The projected values that stand in for the columns of latitude and longitude."""
    understood: dict[tuple[int, str], dict[str, Any]] = field(default_factory=dict)
    """What `check` shows for each column and role that was read."""
    totals: dict[str, Any] = field(default_factory=dict)
    """What `check` shows for the whole table."""
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def header_text(self, column: int) -> str:
        """The text above a column; empty if the table has no header."""
        return from_cell(self.table.header[column]) if self.table.header else ""

    def title(self, column: int) -> str | int:
        """What `columns` would call a column: its title, or else its number from 1."""
        header = self.table.header or ()
        titled = header and header[column] and header.count(header[column]) == 1
        return from_cell(header[column]) if titled else column + 1

    def values(self, column: int) -> Array:
        """A column of readings as written, with NaN for those that are `missing`."""
        if column in self.metres:
            return self.metres[column]
        words = [value for value in self.missing if _as_number(value) is None]
        if words:
            present = ~_matching(self.table, column, words)
            values = np.full(len(present), np.nan)
            values[present] = self.table.subset(present).numbers(column)
        else:
            values = self.table.numbers(column)
        marks = [mark for mark in map(_as_number, self.missing) if mark is not None]
        return np.where(np.isin(values, marks), np.nan, values) if marks else values

    def record(
        self, column: int, role: str, unit: str = "", values: Array | str = "", to: str = ""
    ) -> None:
        """Note that a column in `unit` was read as `role`, and gave these `values` in `to`."""
        if column in self.metres:  # It was recorded when it was projected.
            return
        first: Value | None = None
        if isinstance(values, str):
            first = values or None
        elif (known := ~np.isnan(values)).any():
            first = float(values[known.argmax()])
        facts = {"role": role, "unit": unit or to, "first": first, "converted_to": to}
        self.understood[column, role] = {"column": self.title(column)} | facts

    def note(self, text: str) -> None:
        """Tell the user how the file was read, once."""
        if (note := f"{self.table.path.name}: {text}") not in self.notes:
            self.notes.append(note)

    def facts(self) -> dict[str, Any]:
        """The columns that were read, and those that were not."""
        used = {column for column, _ in self.understood} | self.filtered
        return {
            "columns": [self.understood[k] for k in sorted(self.understood, key=lambda k: k[0])],
            "ignored": [self.title(c) for c in range(self.table.width) if c not in used],
            "rows": len(self.table.rows),
            **self.totals,
        }

    def check_roles(self, columns: Sequence[str], units: Sequence[str]) -> None:
        """Refuse the keys of `columns` and `units` that are not among these roles."""
        for key, given, known in ("columns", self.columns, columns), ("units", self.units, units):
            for role in given:
                if role not in known:
                    raise InputError(f"{key} has no role {quoted(role)}; {suggest(role, known)}")

    def mend(self, **keys: Any) -> str:
        """The user's table with these keys added, as a line for the scenario."""
        table = dict(self.written)
        for name, new in keys.items():
            table[name] = table.get(name, {}) | new if isinstance(new, dict) else new
        outer, _, key = self.key.rpartition(".")
        return f"{f'under [{outer}], ' if outer else ''}{key} = {_inline(table)}"

    def refusal(self, problem: str, **keys: Any) -> InputError:
        """An error that ends with the table that would mend it."""
        return InputError(f"{self.table.path}: {problem}: {self.mend(**keys)}")

    def refuse_rows(self, wrong: Mask, problem: str) -> None:
        """If any row is `wrong`, raise an error that names the line of the first."""
        if wrong.any():
            line = self.table.lines[int(wrong.argmax())]
            raise InputError(f"{self.table.path}: line {line}: {problem}")


def select(key: str, tables: Sequence[Table], written: Mapping[str, Any]) -> Selection:
    """Join the files, and apply the keys `columns`, `units`, `where` and `missing`."""
    table = join(tables)
    columns = {
        role: _find(table, title, f"columns.{role}")
        for role, title in written.get("columns", {}).items()
    }
    roles: dict[int, str] = {}
    for role, column in columns.items():
        if (other := roles.setdefault(column, role)) != role:
            raise InputError(f"columns gives one column to both {other} and {role}; keep one")
    filtered = set()
    for title, wanted in written.get("where", {}).items():
        by_number = title.isdecimal() and title not in (table.header or ())
        column = _find(table, int(title) if by_number else title, "where")
        keep = _matching(table, column, wanted if isinstance(wanted, list) else [wanted])
        if not keep.any():
            raise InputError(
                f"{table.path}: no row has {title} = {_inline(wanted)}, as where asks; choose "
                f"among {listed(table.texts(column)[0])}"
            )
        table = table.subset(keep)
        filtered.add(column)
    units, missing = written.get("units", {}), written.get("missing", ())
    return Selection(key, table, columns, units, missing, frozenset(filtered), written)


def _find(table: Table, title: str | int, key: str) -> int:
    if isinstance(title, int):
        if not 1 <= title <= table.width:
            raise InputError(
                f"{table.path}: has no column {title}, which {key} names; count from 1 to "
                f"{table.width}"
            )
        return title - 1
    titles = [from_cell(cell) for cell in table.header or ()]
    # A header that is written as a comment has lost its mark, as ROS's %time does.
    for spelling in title, title.lstrip("#%/ "):
        if titles.count(spelling) == 1:
            return titles.index(spelling)
        if (column := table.column(spelling)) is not None:
            return column
    mend = suggest(title, titles) if titles else "it has no titles, so give a number from 1"
    raise InputError(f"{table.path}: has no column {quoted(title)}, which {key} names; {mend}")


def _as_number(value: Value) -> float | None:
    return number(value) if isinstance(value, str) else value


def _matching(table: Table, column: int, wanted: Sequence[Value]) -> Mask:
    cells, index = table.texts(column)

    def equal(cell: str, value: Value) -> bool:
        if isinstance(value, str):
            return from_cell(cell) == value
        # A float would confuse two long serial numbers.
        whole = re.fullmatch(r"[-+]?\d{1,99}", cell)
        return (int(cell) if whole else number(cell)) == value

    return np.array([any(equal(cell, value) for value in wanted) for cell in cells], bool)[index]


def _inline(item: Any) -> str:
    """TOML on one line.

    >>> _inline({"where": {"tag id": "T1"}, "missing": [-1]})
    '{ where = { "tag id" = "T1" }, missing = [-1] }'
    """
    if not isinstance(item, Mapping):
        return json.dumps(item, ensure_ascii=False)
    keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _inline(key) for key in item)
    pairs = (f"{key} = {_inline(value)}" for key, value in zip(keys, item.values(), strict=True))
    return f"{{ {', '.join(pairs)} }}"
