"""Telling a run's own measurements.csv and truth.csv from a user's log with the same titles.

A run puts quotes around one title that needs none, and leaves the first title bare. No CSV writer
does that by chance, every CSV reader drops the quotes, and they travel with a copy of the file.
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
"""The column that holds a late reading's time stamp."""
PRIOR_TIME = "prior_time"
"""The column with which a replay says that its times of dt, 2 dt, ... do not start from 0."""

_MARK = re.compile(rb'step(?:,[^\n]*)?,"\w+"(?=[,\r\n])')
_LAST_PLAIN_TITLE = re.compile(r"\A(step(?:,[^\n]*)?,)(\w+)(?=[,\n])", re.ASCII)
_SAMPLE = 50  # rows
_ALL_DIGITS = 15  # characters, which a drawn number nearly always fills


def marked(text: str) -> str:
    r"""A CSV text that starts with the title step, marked as a run's own.

    >>> marked("step,time,x\n1,1.0,2\n")
    'step,time,"x"\n1,1.0,2\n'
    """
    return _LAST_PLAIN_TITLE.sub(r'\1"\2"', text)


def is_own(selection: Selection) -> bool:
    """Whether a run wrote this table, so that its steps stand and its readings were received."""
    table = files_of(selection.table)[0]
    header = table.header or ()
    if header[:2] != ("step", "time") or selection.columns or "time" in selection.units:
        return False
    if TAKEN in header or PRIOR_TIME in header or _in_a_result(table.path):
        return True
    line = _first_line(table.path)
    return bool(_MARK.match(line)) or (not line.endswith(b"\r\n") and _is_simulated(table))


def portable(path: Path) -> bytes:
    """A log's content, with the mark if only its folder shows that a run wrote it."""
    content = path.read_bytes()
    if _in_a_result(path) and content.startswith(b"step,time,") and not _MARK.match(content):
        return marked(content.decode("latin-1")).encode("latin-1")
    return content


def _in_a_result(path: Path) -> bool:
    """The first release did not mark its files, but wrote them beside its journal."""
    named = path.name in ("measurements.csv", "truth.csv")
    return named and (path.parent / "journal.msgpack").is_file()


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        return (gzip.GzipFile(fileobj=file) if packed else file).readline(100_000)


def _is_simulated(table: Table) -> bool:
    """Whether the rows are those of a simulation by the first release, to the last character.

    It wrote the steps in order, their times as step × dt, and every float as Python's repr.
    """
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


def on_grid(steps: NDArray[Any], times: Array, dt: float | None = None) -> float | None:
    """The dt for which each time is step × dt, as in a simulation, if there is one."""
    length = dt or float(times[0] / steps[0])
    return length if length > 0 and np.allclose(times, steps * length, rtol=1e-9, atol=0) else None
