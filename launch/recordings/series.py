"""A recording's steps and readings, kept as arrays. Objects are made for one step at a time."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array
from network.sensing import Reading
from node.models.base import Tick


class Ticks:
    """Steps from 1, each with its time and the time since the step before."""

    def __init__(self, times: Array, lengths: Array) -> None:
        self.times, self.lengths = times, lengths

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Tick]:
        return map(Tick, count(1), map(float, self.times), map(float, self.lengths))

    def __getitem__(self, index: int) -> Tick:
        index = range(len(self))[index]
        return Tick(index + 1, self.times.item(index), self.lengths.item(index))

    def first(self, steps: int | None) -> "Ticks":
        return Ticks(self.times[:steps], self.lengths[:steps])


class NodeRows(NamedTuple):
    """One node's rows of a log."""

    steps: NDArray[np.int64]
    """The step in which each row arrived."""
    taken: NDArray[np.int64]
    """The step in which each was measured."""
    values: Array
    """`(rows, components)`"""
    extras: Array | None = None
    """Each row's pose and sd, if the log gives any; see `extras.titles`."""

    def starts(self) -> NDArray[np.bool_]:
        """Which of the sorted rows begin a reading. The others share its step and stamp."""
        return np.logical_or(np.diff(self.steps, prepend=0), np.diff(self.taken, prepend=0))

    def in_order(self) -> "NodeRows":
        """Sorted by step, stamp and value, so that the order in the file changes nothing."""
        if (np.diff(self.steps) > 0).all():
            return self
        ties = () if self.extras is None else self.extras.T
        return self.subset(np.lexsort((*ties, *self.values.T, self.taken, self.steps)))

    def subset(self, rows: NDArray[Any]) -> "NodeRows":
        extras = None if self.extras is None else self.extras[rows]
        return NodeRows(self.steps[rows], self.taken[rows], self.values[rows], extras)

    def at(self, step: int) -> tuple[Reading, ...]:
        start, end = int(self.steps.searchsorted(step)), int(self.steps.searchsorted(step + 1))
        if end == start + 1:
            return (Reading(self.taken.item(start), self.values[start:end, :, None]),)
        stamps = self.taken[start:end].tolist()
        cuts = [start + i for i, stamp in enumerate(stamps) if not i or stamp != stamps[i - 1]]
        return tuple(
            Reading(stamps[a - start], self.values[a:b, :, None]) for a, b in pairwise([*cuts, end])
        )


class Readings(Mapping[int, dict[str, tuple[Reading, ...]]]):
    """By step, then node. To count or search them all, use the arrays in `nodes`."""

    def __init__(self, nodes: Mapping[str, NodeRows]) -> None:
        self.nodes = {id: nodes[id].in_order() for id in sorted(nodes) if len(nodes[id].steps)}

    @cached_property
    def _heard(self) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
        """Each step and node that has a reading, by step, so that silent nodes cost nothing."""
        own = [rows.steps[np.diff(rows.steps, prepend=0) > 0] for rows in self.nodes.values()]
        steps = np.concatenate([np.zeros(0, np.int64), *own])
        ids = np.repeat(np.array(list(self.nodes), object), list(map(len, own)))
        order = np.argsort(steps, kind="stable")
        return steps[order], ids[order]

    def __getitem__(self, step: int) -> dict[str, tuple[Reading, ...]]:
        steps, ids = self._heard
        start, end = steps.searchsorted(step), steps.searchsorted(step + 1)
        if start == end:
            raise KeyError(step)
        return {id: self.nodes[id].at(step) for id in ids[start:end].tolist()}

    def __iter__(self) -> Iterator[int]:
        return map(int, np.unique(self._heard[0]))

    def __len__(self) -> int:
        return len(np.unique(self._heard[0]))
