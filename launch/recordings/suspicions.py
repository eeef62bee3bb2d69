"""Warnings about a log that seems to hold placeholder values, or several targets."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from consensim.common.errors import Notice
from consensim.common.wording import counted, listed, quoted
from launch.recordings.jumps import Series
from launch.recordings.layout import SAMPLE, TARGETS, title_of
from launch.recordings.selection import Selection
from topologies.files.cells import is_gap
from topologies.files.tables import from_cell

# What devices write for no reading: small negative codes, rows of nines, the ends of integers.
_NINES = [10.0**digits - 1 for digits in range(2, 10)] + [99.99, 999.9, 999.99, 9999.9]
_ENDS = [2.0**bits - 1 for bits in (8, 15, 16, 31, 32)] + [-(2.0**15), -(2.0**31)]
_PLACEHOLDERS = np.array([0, -1, -2, *_NINES, *(-nines for nines in _NINES), *_ENDS])
_JUMP_RATIO = 8  # A jump of this many usual changes between readings is not the target's motion.
_MOST_TARGETS = 16
_LABELS = {"id", "name", "no", "number", "address", "addr", "mac", "field"}


def placeholders(written: Array, *, distance: bool) -> dict[float, int]:
    """The values among one node's readings that seem to mean no reading, with their counts."""
    written = written[~np.isnan(written)]
    marked = np.isin(written, _PLACEHOLDERS)
    if not marked.any():
        return {}
    others, found = written[~marked], {}
    usual = np.inf
    if len(others) > 3:  # The readings of a target at rest may not change at all.
        changes = np.abs(np.diff(others))
        usual = np.quantile(changes, 0.75) or changes.max() or np.abs(others[0]) / (2 * _JUMP_RATIO)
    following = np.cumsum(~marked)
    for mark in np.unique(written[marked]).tolist():
        at = following[written == mark]
        impossible = distance and (mark < 0 or (mark == 0 and len(at) > 3 and not len(others)))
        if impossible or (np.isfinite(usual) and _jump(others, at, mark) > _JUMP_RATIO * usual):
            found[mark] = len(at)
    return found


def _jump(others: Array, following: NDArray[np.intp], mark: float) -> float:
    """How far the mark usually is from the nearer of the readings before and after it."""
    neighbours = others[np.clip([following - 1, following], 0, len(others) - 1)]
    return float(np.median(np.abs(neighbours - mark).min(axis=0)))


def placeholder_notice(selection: Selection, counts: Mapping[float, int]) -> Notice:
    marks = [int(mark) if mark.is_integer() else mark for mark in sorted(counts)]
    return Notice(
        "placeholder-values",
        f"{selection.table.path.name} has {counted(sum(counts.values()), 'reading')} of exactly "
        f"{' or '.join(map(str, marks))}, unlike those around them; if that means no reading, "
        f"say so with missing: {selection.mend(missing=[*selection.missing, *marks])}",
    )


def several_targets(selection: Selection, ignored: Iterable[int], log: Series) -> Iterator[Notice]:
    """Warn of a column that, by its title or by the readings, tells targets apart."""
    table = selection.table
    start = table.subset(np.arange(min(len(table.rows), SAMPLE)))
    for column in ignored:
        title = title_of(selection, column)
        if title.mentions or column in selection.filtered:
            continue
        titled = set(title.words) & TARGETS and set(title.words) <= TARGETS | _LABELS
        cells, index = (table if titled else start).texts(column)
        kinds = [from_cell(cell) for cell in cells if not is_gap(cell)]
        if len(kinds) > 1 and (titled or (len(kinds) <= _MOST_TARGETS and _splits(index, log))):
            name = str(selection.title(column))
            yield Notice(
                "several-targets",
                f"{table.path.name} seems to hold several targets, {listed(kinds)} in the "
                f"column {quoted(name)}, which are read as one; choose one with where: "
                f"{selection.mend(where={name: kinds[0]})}",
            )


def _splits(groups: NDArray[np.intp], log: Series) -> bool:
    """Whether most nodes' readings jump where the group changes, but not within a group."""
    verdicts = []
    for rows, values in log.values():
        keep = (rows < len(groups)) & ~np.isnan(values[:, 0])
        own, series = groups[rows[keep]], values[keep, 0]
        order = np.argsort(own, kind="stable")
        across = np.abs(np.diff(series))[np.diff(own) != 0]
        within = np.abs(np.diff(series[order]))[np.diff(own[order]) == 0]
        if min(len(across), len(within)) > 4:
            verdicts.append(np.median(across) > _JUMP_RATIO / 2 * np.quantile(within, 0.75))
    return 2 * sum(verdicts) >= len(verdicts) > 0
