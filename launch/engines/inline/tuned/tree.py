"""`tree` on perfect links: one sum over the nodes, in place of the rounds."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from consensim.common.arrays import Array
from launch.engines.inline.tuned.base import Inputs, Outcome, PerfectLinks, delivered
from network.counts import Counts
from node.consensus.tree import Tree
from node.plan import Edge


class TreeNetwork(PerfectLinks):
    def __init__(self, protocols: Mapping[str, Tree], runs: int, *, traced: bool) -> None:
        first = next(iter(protocols.values()))
        self._climb, self._used, self._traced = first.climb, Counter[Edge](), traced
        arcs: list[list[tuple[int, int]]] = [[] for _ in range(first.settings.rounds)]
        for id, tree in protocols.items():
            for round, receivers in tree.receivers.items():
                self._used.update((id, to) for to in receivers)
                arcs[round] += [(tree.place.index, protocols[to].place.index) for to in receivers]
        self._rounds = [np.transpose(pairs) for pairs in arcs]
        super().__init__(runs)  # what each use of a link carries

    def average(self, step: int, inputs: Inputs) -> Outcome | None:
        values, everyone = inputs.values, inputs.speaking
        nodes, size, runs = values.shape
        if len(inputs.shape) > 1 or (everyone is not None and (everyone != everyone[0]).any()):
            return None
        speaking = np.ones(runs, bool) if everyone is None else everyone[0]
        self._this_step += speaking, 8 * (size + 1) * speaking
        means = np.where(speaking, values.sum(axis=0) / nodes, values)
        counts = np.tile(np.where(speaking, nodes, 1.0), (nodes, 1))
        shown = self._shown(values[:, 0, 0], speaking[0]) if self._traced else np.empty(0)
        return Outcome(means, list(counts), len(self._rounds), shown)

    def counts(self) -> Iterator[tuple[Edge, Counts]]:
        return ((edge, delivered(*times * self._sent)) for edge, times in self._used.items())

    def _shown(self, values: Array, speaking: bool) -> Array:
        mass = np.column_stack([values, np.ones(len(values))])
        shown = np.empty((len(self._rounds), len(values)))
        for round, (senders, receivers) in enumerate(self._rounds):
            shown[round] = mass[:, 0] / mass[:, 1]
            if speaking and round < self._climb:
                np.add.at(mass, receivers, mass[senders])
            elif speaking:
                mass[receivers] = mass[senders]
        return shown
