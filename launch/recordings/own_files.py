"""Telling a run's own measurements.csv and truth.csv from a user's log.

A run says so with a column: `taken_step` in its measurements, and `prior_time` in its truth.
The truth of a simulation with process noise has no such column, nor have some stored results.
`_is_own_without_column` recognises those.
"""

import gzip
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from launch.recordings.joined import files_of
from launch.recordings.selection import Selection
from topologies.files.cells import number
from topologies.files.tables import Table

TAKEN = "taken_step"
"""The column with the step in which a reading was taken. It arrived in `step`."""
PRIOR_TIME = "prior_time"
"""The column with the time at which the prior holds: 0 in a simulation."""

_QUOTED_TITLE = re.compile(rb'step(?:,[^\n]*)?,"\w+"(?=[,\r\n])')
_SAMPLE = 50  # rows
_ALL_DIGITS = 15  # characters, which a random float nearly always fills


def is_own(selection: Selection) -> bool:
    """Whether a run wrote this table. If so, its steps are kept, and no fault acts on it again."""
    table = files_of(selection.table)[0]
    header = table.header or ()
    if header[:2] != ("step", "time") or selection.columns or "time" in selection.units:
        return False
    return TAKEN in header or PRIOR_TIME in header or _is_own_without_column(table)


def on_grid(steps: NDArray[Any], times: Array, dt: float | None = None) -> float | None:
    """The dt for which each time is step × dt, as in a simulation, if there is one."""
    length = dt or float(times[0] / steps[0])
    return length if length > 0 and np.allclose(times, steps * length, rtol=1e-9, atol=0) else None


def portable(path: Path) -> bytes:
    """A log's content for a copy. If only its folder shows that a run wrote it, add a column."""
    content = path.read_bytes()
    header = content.partition(b"\n")[0] + b"\n"
    stated = TAKEN.encode() in header or PRIOR_TIME.encode() in header
    in_folder = _in_a_result(path) and header.startswith(b"step,time,")
    if stated or not in_folder or _QUOTED_TITLE.match(header):
        return content
    titles, *rows = content.splitlines()
    return b"%b,%b\n" % (titles, PRIOR_TIME.encode()) + b"".join(row + b",\n" for row in rows)


def _is_own_without_column(table: Table) -> bool:
    """Whether it is in a result's folder, has a lone quoted title, or is a simulation's output."""
    if _in_a_result(table.path):
        return True
    line = _first_line(table.path)
    return bool(_QUOTED_TITLE.match(line)) or (not line.endswith(b"\r\n") and _is_simulated(table))


def _in_a_result(path: Path) -> bool:
    named = path.name in ("measurements.csv", "truth.csv")
    return named and (path.parent / "journal.msgpack").is_file()


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        return (gzip.GzipFile(fileobj=file) if packed else file).readline(100_000)


def _is_simulated(table: Table) -> bool:
    """Whether the steps are in order, each time is step × dt, and each float is Python's repr."""
    rows = [table.rows[i] for i in range(min(_SAMPLE, len(table.rows)))]
    start = 3 if (table.header or ())[2:3] == ("node",) else 2
    floats = [cell for row in rows for cell in (row[1], *row[start:]) if cell]
    if not all(re.fullmatch(r"[1-9]\d{0,8}", row[0], re.ASCII) and row[1] for row in rows):
        return False
    if any(repr(number(cell)) != cell for cell in floats):
        return False
    drawn = sum(any(len(cell) >= _ALL_DIGITS for cell in row[start:]) for row in rows)
    steps, times = np.array([row[:2] for row in rows], float).T
    return bool(2 * drawn > len(rows) and (np.diff(steps) >= 0).all() and on_grid(steps, times))
