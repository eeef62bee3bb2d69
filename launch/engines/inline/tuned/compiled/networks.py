"""The protocols whose rounds are compiled loops over the fates of their packets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np

from consensim.common.arrays import Array, PerRun
from launch.engines.inline.tuned.base import Averager, Inputs, Outcome
from launch.engines.inline.tuned.compiled.fates import SILENT, Integers
from launch.engines.inline.tuned.compiled.links import CompiledLinks, Outlets
from launch.scenario.cost.compiling import MOST_FATES
from network.random_streams import Batch
from node.consensus.base import Protocol
from node.consensus.flood import Flood
from node.consensus.ratio import Ratio
from node.consensus.weighted import Dynamic, Laplacian


def network(
    protocols: Mapping[str, Protocol], outlets: Outlets, batch: Batch, step: int, *, traced: bool
) -> Averager | None:
    """None if Numba is turned off, or the fates need too much memory."""
    packets = sum(len(p.place.sources) * p.settings.rounds for p in protocols.values())
    if numba.config.DISABLE_JIT or batch.runs * packets > MOST_FATES:
        return None
    compiled = CompiledNetwork(protocols, outlets, batch, step, traced)
    return compiled if compiled.borrow() else None


class CompiledNetwork(CompiledLinks):
    """`_flood` and `_iterate` average `(runs, nodes, size)` values in place.

    Both return `Outcome.nodes`, and the bytes of each post.
    """

    def __init__(
        self, protocols: Mapping[str, Any], outlets: Outlets, batch: Batch, step: int, traced: bool
    ) -> None:
        super().__init__({id: p.place for id, p in protocols.items()}, outlets, batch, step)
        self._protocol, self._traced = next(iter(protocols.values())), traced
        self._terse = isinstance(self._protocol, Laplacian) and self._protocol.place.reliable
        """Whether a node sends nothing that its neighbours have had before."""
        weights = [
            p.weights if isinstance(p, Laplacian) else [1.0 + p.place.out_degree]
            for p in protocols.values()
        ]
        self._own_weights = np.array([row[0] for row in weights])
        self._edge_weights = np.concatenate([row[1:] for row in weights])

    def average(self, step: int, inputs: Inputs) -> Outcome | None:
        rounds, (nodes, _, runs) = self._protocol.settings.rounds, inputs.values.shape
        if inputs.shape[1:] and self.posts.by_component:
            return None
        if inputs.speaking is not None and self._terse:
            return None
        speaking = np.ones((runs, nodes), bool) if inputs.speaking is None else inputs.speaking.T
        if (fates := self.fates(step, rounds, speaking.copy())) is None:
            return None
        values = inputs.values.transpose(2, 0, 1).copy()
        shown = np.empty((rounds * self._traced, nodes))
        if isinstance(self._protocol, Flood):
            counts, bytes = self._flood(fates, values, shown)
        else:
            counts, bytes = self._iterate(fates, values, shown, inputs.shape[0])
        self.step_bytes += speaking[:, self.posts.senders] * bytes
        return Outcome(values.transpose(1, 2, 0).copy(), counts, rounds, shown)

    def _iterate(
        self, fates: Integers, values: Array, shown: Array, rows: int
    ) -> tuple[Sequence[PerRun], PerRun]:
        from launch.engines.inline.tuned.compiled import iteration  # Importing compiles it.

        protocol, posts, (runs, nodes, size) = self._protocol, self.posts, values.shape
        driven, settings = isinstance(protocol, Dynamic), protocol.settings
        if isinstance(protocol, Laplacian):
            kind, width = iteration.WEIGHTED, size * (1 + driven)
            first, later = width, size if self._terse else width
        else:  # A message has one more row, for the weights.
            kind = iteration.RATIO if isinstance(protocol, Ratio) else iteration.RUNNING_SUM
            width = size + 1
            first = later = size + size // rows
        silences = self._terse and settings.threshold > 0
        frozen = np.zeros((runs, nodes, settings.rounds * silences), bool)
        iteration.iterate(
            kind, self.starts, posts.of_edge, self._own_weights, self._edge_weights,
            settings.epsilon * driven, settings.threshold, self.longest_delay,
            posts.senders, posts.bits, posts.lies(width), fates, values, frozen, shown,
        )  # fmt: skip
        repeats = settings.rounds - 1
        if silences:
            fates[frozen[:, self.senders]] = SILENT
            repeats -= frozen.sum(axis=2)[:, posts.senders]
        bytes = (posts.bits * first + 7) // 8 + repeats * ((posts.bits * later + 7) // 8)
        return [protocol.place.nodes] * nodes, bytes

    def _flood(
        self, fates: Integers, values: Array, shown: Array
    ) -> tuple[Sequence[PerRun], PerRun]:
        from launch.engines.inline.tuned.compiled.flooding import flood  # Importing compiles it.

        posts, (runs, live, size) = self.posts, values.shape
        counts, bytes = (np.empty((runs, n), np.int64) for n in (live, len(posts.bits)))
        flood(
            self.starts, posts.of_edge, self.longest_delay,
            posts.senders, posts.bits, posts.lies(size), fates, values, counts, bytes, shown,
        )  # fmt: skip
        alike = (counts == counts[0]).all(axis=0)
        nodes = [int(n[0]) if same else n for n, same in zip(counts.T.copy(), alike, strict=True)]
        return nodes, bytes
