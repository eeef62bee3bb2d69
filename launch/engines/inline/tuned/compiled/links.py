"""All peer links of the live nodes, borrowed from their outlets for some steps."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from consensim.common.arrays import Mask
from launch.engines.inline.tuned.base import Averager
from launch.engines.inline.tuned.compiled.fates import (
    LONGEST,
    SEVERED,
    SILENT,
    TALLIED,
    TALLIED_MISHAPS,
    Integers,
    draw,
    impair,
    tally,
)
from launch.engines.inline.tuned.compiled.posts import Posts
from launch.engines.inline.tuned.compiled.samplers import Samplers
from launch.scenario.cost.compiling import MOST_FATES
from network.counts import COUNTED, Counts
from network.link import InFlight, Outlet
from network.random_streams import Batch
from node.exchange import Place
from node.plan import Edge

_MOST_DUE = 2**24  # counts of packets in flight: runs × edges × the longest delay

Outlets = Mapping[str, Mapping[str, Outlet]]


class CompiledLinks(Averager):
    """The links as arrays with one entry for each edge. A link without an outlet is perfect.

    The edges into live nodes come first, in the order of those nodes and of their sources.
    """

    def __init__(
        self, places: Mapping[str, Place], outlets: Outlets, batch: Batch, step: int
    ) -> None:
        index, self._batch = {id: i for i, id in enumerate(places)}, batch
        inward = [(j, id) for id, place in places.items() for j in place.sources]
        to_dead = [(id, to) for id, p in places.items() for to in p.neighbours if to not in places]
        self._edges = edges = inward + to_dead
        self.starts = np.cumsum([0, *(len(place.sources) for place in places.values())])
        """The edges into node i are `starts[i]` to `starts[i + 1]`."""
        self.senders = np.array([index[j if j in index else to] for j, to in edges], np.int64)
        """Each edge's sender. For a dead sender, whose edges are silent, it is the receiver."""
        self._outlets = every = [outlets[j].get(to) if j in index else None for j, to in edges]
        self._imposed = np.array([SEVERED if o and o.spec.down else 0 for o in every], np.int16)
        self._imposed[[j not in index for j, _ in edges]] = SILENT
        self._plain = bool((self._imposed[len(inward) :] == SEVERED).all())
        self._samplers = Samplers(every, batch.runs, step)
        self.posts = Posts(len(places), self.senders, every)
        self.longest_delay = self._samplers.longest_delay
        self.step_bytes: Any = 0
        """`(runs, posts)`: what each link of a post has been sent in this step."""
        self._ticks, self._fates, self._states = 0, list[Integers](), self._samplers.states

    def borrow(self) -> bool:
        """Take over the packets in flight, unless the links are not fit for the loops."""
        if not self._plain:
            return False
        runs, edges = self._batch.runs, len(self._edges)
        flying = {e: outlet.lend() for e, outlet in enumerate(self._outlets) if outlet}
        held, rates = [key for due in flying.values() for key in due], self._samplers.rates
        horizon = max([self.longest_delay, *(ticks for ticks, _ in held)])
        damage = bool(rates[:, 2].any()) or any(damaged for _, damaged in held)
        if horizon >= LONGEST or runs * edges * horizon > _MOST_DUE:
            self._resume(flying)
            return False
        self._due = np.zeros((runs, edges, 1 + damage, horizon), np.int32)
        for edge, due in flying.items():
            for (ticks, damaged), count in due.items():
                self._due[:, edge, damaged, ticks - 1] = count
        self._tallied = TALLIED + TALLIED_MISHAPS if damage or rates[:, 1].any() else TALLIED
        self._counts = np.zeros((runs, edges, len(self._tallied)), np.int64)
        self._bytes = np.zeros((runs, len(self.posts.bits)), np.int64)
        return True

    def lasts(self, step: int) -> bool:
        return self._samplers.lasts(step)

    def fates(self, step: int, rounds: int, speaking: Mask) -> Integers | None:
        """The fates of the step's next rounds, or None if they would take too much memory."""
        done, samplers = sum(fates.shape[2] for fates in self._fates), self._samplers
        if self._batch.runs * len(self._edges) * (done + rounds) > MOST_FATES:
            return None
        if not done:
            self._states = samplers.states.copy()
        fates = np.empty((self._batch.runs, len(self._edges), rounds), np.int16)
        draw(
            samplers.table, samplers.keys, samplers.thresholds, samplers.values, self._states,
            self._imposed, self.senders, speaking, self._batch.first, step, done, fates,
        )  # fmt: skip
        impair(samplers.keys, samplers.rates, self._batch.first, step, done, fates)
        self._fates.append(fates)
        return fates

    def finish(self) -> None:
        fates = np.concatenate(self._fates, axis=2) if self._fates[1:] else self._fates[0]
        tally(fates, self._due, self._counts)
        self._bytes += self.step_bytes
        self._ticks += fates.shape[2]
        self._fates, self._samplers.states, self.step_bytes = [], self._states, 0

    def counts(self) -> Iterator[tuple[Edge, Counts]]:
        table = np.zeros((*self._counts.shape[:2], len(COUNTED)), np.int64)
        table[..., [*map(COUNTED.index, self._tallied)]] = self._counts
        table[..., COUNTED.index("bytes")] = self._bytes[:, self.posts.of_edge]
        table[..., COUNTED.index("in_flight")] = self._due.sum(axis=(2, 3))
        rows = table[0].tolist() if len(table) == 1 else table.transpose(1, 2, 0).copy()
        for edge, imposed, row in zip(self._edges, self._imposed.tolist(), rows, strict=True):
            if imposed != SILENT:
                yield edge, Counts(*row)

    def release(self) -> None:
        self._samplers.give_back()
        flying: dict[int, InFlight] = {e: {} for e in range(len(self._edges))}
        for edge, damaged, k in np.argwhere(self._due.any(axis=0)).tolist():
            count = self._due[:, edge, damaged, k].astype(np.int64)
            flying[edge][k + 1, damaged] = count if len(count) > 1 else int(count[0])
        self._resume(flying)
        self._due[:] = 0

    def _resume(self, flying: Mapping[int, InFlight]) -> None:
        for edge, due in flying.items():
            if outlet := self._outlets[edge]:
                outlet.resume(self._ticks, due)
