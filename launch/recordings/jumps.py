"""Clocks that jump: at a reboot, at the end of a GPS week or of summer time, or when set.

Each node's rows are judged by themselves, so a table that is sorted by node has no jump.
"""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from consensim.common.errors import Notice
from consensim.common.wording import counted
from launch.recordings.joined import place
from launch.recordings.selection import Selection

Rows = NDArray[np.intp]
Series = Mapping[str, tuple[Rows, Array]]
"""For each node, the indices of its rows, and its values as `(rows, components)`."""

_HOUR = 3600.0
_YEAR = 365.25 * 24 * _HOUR
_OTHER_CAUSES = ("time-unit", "several-targets")
_MOST_JUDGED = 100  # steps back of one node; each takes a pass over its rows


def unwrapped(selection: Selection, times: Array, series: Series) -> Array:
    """The times with their jumps taken out, if `unwrap` asks for that. If it is unset, warn."""
    unwrap = selection.written.get("unwrap")
    timed = [(rows, values, ~np.isnan(times[rows])) for rows, values in series.values()]
    nodes = [(rows[known], values[known]) for rows, values, known in timed if known.sum() > 1]
    explained = any(notice.code in _OTHER_CAUSES for notice in selection.notices)
    if unwrap is None and not explained:
        found = ((rows, next(_certain_jumps(times[rows], values), None)) for rows, values in nodes)
        if jumps := [rows[list(pair)] for rows, pair in found if pair]:
            selection.notices.append(_notice(selection, times, *min(jumps, key=max)))
    if not unwrap:
        return times
    if any(not in_order(times[rows]) for rows, _ in nodes):
        problem = "its rows are not in the order in which they were logged, as unwrap needs"
        raise selection.refusal(f"{problem}; take the times as written", unwrap=False)
    starts = {
        _first_row_after(times, *rows[i - 1 : i + 1])
        for rows, _ in nodes
        for i in _jumps(times[rows])
    }
    if not starts:
        selection.note("its clock never jumps, so unwrap changes nothing")
        return times
    first = place(selection.table, min(starts))
    selection.note(f"unwrapped {counted(len(starts), 'jump')} of the clock, from {first} on")
    return _shifted(times, [rows for rows, _ in series.values()], starts)


def in_order(times: Array) -> bool:
    """Whether the rows follow the clock, but for a few. Shuffled or reversed rows do not."""
    steps = np.diff(times)
    back, forward = (steps < 0).sum(), (steps > 0).sum()
    return bool(3 * back <= forward or (back == 1 and forward > 1))


def _usual_interval(steps: Array) -> float:
    """The usual interval, among these steps of a clock."""
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 0.0


def _rows_behind(times: Array) -> int:
    """How many rows must stay behind for a step back to be a jump: more if many are late."""
    return int(np.clip((np.diff(times) < 0).sum(), 3, 10))


def _jumps(times: Array) -> list[int]:
    """Where one node's clock leaps by over a year, or goes back and stays behind."""
    steps, lasting = np.diff(times, prepend=times[0]), _rows_behind(times)
    leaps = np.abs(steps) > max(_YEAR, 1000 * _usual_interval(steps))
    return [
        i
        for i in np.flatnonzero(leaps | (steps < 0)).tolist()
        # Compare with two earlier rows, since one of them may be out of order.
        if leaps[i] or times[i : i + lasting].max() <= times[max(i - 2, 0) : i].min()
    ]


def _certain_jumps(times: Array, values: Array) -> Iterator[tuple[int, int]]:
    """The rows before and after each jump that late or reordered rows cannot explain."""
    if not in_order(times):
        order = np.argsort(times)
        yield from ((order[i - 1], order[i]) for i in _jumps(times[order]))
        return
    jumps, usual, lasting = _jumps(times), _usual_interval(np.diff(times)), _rows_behind(times)
    for i, end in islice(zip(jumps, [*jumps[1:], len(times)], strict=False), _MOST_JUDGED):
        before = times[:i]
        behind = times[i:end][times[i:end] <= times[i - 1]]
        if not len(behind) or behind.max() < before.min() - 10 * usual:
            yield i - 1, i
            continue
        shared = ((before >= behind.min()) & (before <= behind.max())).sum()
        if min(shared, len(behind)) >= lasting:
            # Two stretches claim the same times. If both are right, the values run more smoothly
            # by time than by row, and by more than noise explains.
            by_time = _changes(values[np.argsort(times[:end], kind="stable")])
            by_row = _changes(values[np.r_[np.argsort(before, kind="stable"), i:end]])
            if by_row.sum() - by_time.sum() <= 3 * np.median(by_row) * np.sqrt(len(behind)):
                yield i - 1, i


def _changes(values: Array) -> Array:
    return np.asarray(np.nansum(np.abs(np.diff(values, axis=0)), axis=1))


def _notice(selection: Selection, times: Array, before: int, row: int) -> Notice:
    step, where = times[row] - times[before], place(selection.table, row)
    size = f"{abs(step) / _YEAR:,.1f} years" if abs(step) > _YEAR else f"{abs(step):,.6g} s"
    effect = "so the rows are not played in the order of the file" if step < 0 else "in one step"
    if step < 0 and selection.facts()["ignored"]:
        effect += ". If another target's rows begin there, choose one with where"
    return Notice(
        "clock-jump",
        f"{selection.table.path.name}: the time goes {'back' if step < 0 else 'forward'} by {size} "
        f"at {where}, {effect}. If the times are right, set unwrap = false; if the clock was "
        f"restarted or set, take the jump out with unwrap: {selection.mend(unwrap=True)}",
    )


def _first_row_after(times: Array, before: int, row: int) -> int:
    """The first row of any node after the jump that lies between these two rows of one node."""
    between = before + np.flatnonzero(~np.isnan(times[before : row + 1]))
    steps = np.diff(times[between]) * np.sign(times[row] - times[before])
    return int(between[1 + steps.argmax()])


def _shifted(times: Array, nodes: list[Rows], starts: set[int]) -> Array:
    """Shift each row in `starts` to one usual interval after the last, and later rows alike."""
    owner = np.full(len(times), -1)
    for number, rows in enumerate(nodes):
        owner[rows] = number
    known = np.flatnonzero(~np.isnan(times))
    per_row = _usual_interval(np.diff(times[known]))
    per_node = _usual_interval(np.concatenate([np.diff(times[rows]) for rows in nodes]))
    shifts, shift, last = np.zeros(len(times)), 0.0, float(times[known[0]])
    latest: dict[int, tuple[float, float]] = {}  # each node's shift and shifted time
    for row, node, time in zip(
        *(a.tolist() for a in (known, owner[known], times[known])), strict=True
    ):
        own, own_last = latest.get(node, (0.0, -np.inf))
        if row in starts:
            due = own_last + per_node
            shift = (due if due > last - per_row / 2 else last + per_row) - time
            # Summer time and a GPS week end by whole hours.
            if (hours := _HOUR * round(shift / _HOUR)) and abs(shift - hours) < per_node / 2:
                shift = hours
        elif not -2 * per_node <= time + shift - last <= abs(time + own - last):
            shift = own
        shifts[row], last = shift, time + shift
        latest[node] = shift, last
    # Rounding keeps equal times equal, whatever each was shifted by.
    return np.where(shifts != 0, np.round(times + shifts, 6 if per_node > 1e-3 else 9), times)
