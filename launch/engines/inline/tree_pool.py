"""The rounds of `tree` for all nodes at once. In most of them a node has nothing to do."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from launch.engines.inline.pooling import Pool, delivered
from network.arrays import Array, Where
from network.counts import Counts
from node.consensus.tree import Tree
from node.plan import Edge


class TreePool(Pool):
    def __init__(self, protocols: Mapping[str, Tree], runs: int, *, traced: bool) -> None:
        super().__init__(len(protocols), traced=traced)
        first = next(iter(protocols.values()))
        self._climb, self._used = first.climb, Counter[Edge]()
        arcs: list[list[tuple[int, int]]] = [[] for _ in range(first.settings.rounds)]
        for id, tree in protocols.items():
            for round, receivers in tree.receivers.items():
                self._used.update((id, to) for to in receivers)
                arcs[round] += [(tree.place.index, protocols[to].place.index) for to in receivers]
        self._rounds = [np.transpose(pairs) for pairs in arcs]
        self._messages, self._bytes = np.zeros((2, runs), np.int64)

    def averaged(self, values: Array, where: Where) -> Array:
        speaking = np.ones(values.shape[-1], bool) if where is None else where
        self._messages += speaking
        self._bytes += 8 * (values.shape[1] + 1) * speaking
        if self.traced:
            self._trace(values[:, 0, 0], bool(speaking[0]))
        return np.broadcast_to(values.sum(axis=0) / self.nodes, values.shape)

    def _trace(self, values: Array, speaking: bool) -> None:
        mass = np.column_stack([values, np.ones(self.nodes)])
        for round, (senders, receivers) in enumerate(self._rounds):
            self.trace.append(mass[:, 0] / mass[:, 1])
            if speaking and round < self._climb:
                np.add.at(mass, receivers, mass[senders])
            elif speaking:
                mass[receivers] = mass[senders]
        self.trace.append(mass[:, 0] / mass[:, 1])

    def add_counts(self, links: dict[Edge, Counts]) -> None:
        for edge, times in self._used.items():
            links[edge] = links[edge] + delivered(times * self._messages, times * self._bytes)
