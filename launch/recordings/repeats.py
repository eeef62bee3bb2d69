"""Rows that a log holds twice, because its files, or the parts of one file, overlap."""

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.common.wording import counted
from launch.recordings.joined import file_numbers, place
from launch.recordings.jumps import Rows, Series, in_order, unwrapped
from launch.recordings.own_files import is_own
from launch.recordings.selection import Selection


def on_one_clock(
    selection: Selection, times: Array, series: Series
) -> tuple[Array, dict[str, Mask]]:
    """Each row's time after `unwrap`, and for each node a mask of its rows that are not repeats."""
    table, files = selection.table, file_numbers(selection.table)
    if is_own(selection):
        return times, {id: np.ones(len(rows), bool) for id, (rows, _) in series.items()}
    original, fresh = np.arange(len(times)), {}
    for id, (rows, values) in series.items():
        first = rows[_originals(files[rows], times[rows], values)]
        fresh[id] = first == rows
        original[rows[~fresh[id]]] = first[~fresh[id]]
    once = {id: (rows[fresh[id]], values[fresh[id]]) for id, (rows, values) in series.items()}
    if len(again := np.flatnonzero(original != np.arange(len(times)))):
        selection.note(
            f"{counted(len(again), 'row')} from {place(table, again[0])} on "
            "had the time and values of an earlier row; those count once"
        )
    for rows, _ in once.values():  # A row of a wide table may be new for one node alone.
        original[rows] = rows
    hidden = np.where(original == np.arange(len(times)), times, np.nan)
    return unwrapped(selection, hidden, once)[original], fresh


def _originals(files: Rows, times: Array, values: Array) -> Rows:
    """For each of one node's rows, the index of the row that it repeats, or else its own.

    The rows are cut into parts: at each new file, and wherever the time goes back. Equal rows may
    be chance, so they count as repeats only in two cases:
    - Their part has the earlier parts' values at most of the times that it shares with them.
    - They are the first three or more rows of a file.
    """
    index = np.arange(len(times))
    back = (np.diff(times) < 0) & in_order(times)
    if not (begins := (np.diff(files) != 0) | back).any():
        return index
    part = np.cumsum(np.r_[0, begins])
    first = _first_equal(np.column_stack([times, values]))
    shared, equal = part[_first_equal(times[:, None])] < part, part[first] < part
    repeats, starts_a_file = np.bincount(part, equal), np.r_[True, np.diff(files)[begins] != 0]
    overlaps = (2 * repeats > np.bincount(part, shared)) & (starts_a_file | (repeats >= 3))
    news = np.r_[0, np.cumsum(~equal)]
    leading = news[1:] == news[files.searchsorted(files)]
    leading &= np.bincount(files, leading)[files] >= 3
    return np.where((leading | (equal & overlaps[part])) & ~np.isnan(times), first, index)


def _first_equal(rows: Array) -> Rows:
    """For each row, the first one with the same numbers and the same gaps."""
    plain = np.ascontiguousarray(np.where(np.isnan(rows), np.inf, rows + 0.0))
    keys = plain.view(f"V{plain.itemsize * plain.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]
