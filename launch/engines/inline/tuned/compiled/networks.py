"""The protocols whose rounds are compiled loops over the fates of their packets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np

from consensim.common.arrays import Array, PerRun
from launch.engines.inline.tuned.base import Averager, Inputs, Outcome
from launch.engines.inline.tuned.compiled.fates import Integers
from launch.engines.inline.tuned.compiled.links import CompiledLinks, Outlets
from launch.scenario.cost.compiling import MOST_FATES
from network.messages import ORIGIN_BYTES
from network.random_streams import Batch
from node.consensus.base import Protocol
from node.consensus.flood import Flood
from node.consensus.ratio import Ratio
from node.consensus.weighted import Dynamic, Laplacian


def network(
    protocols: Mapping[str, Protocol], outlets: Outlets, batch: Batch, step: int, *, traced: bool
) -> Averager | None:
    """None if Numba is turned off, a link has a user's model, or the fates need too much memory."""
    packets = sum(len(p.place.sources) * p.settings.rounds for p in protocols.values())
    if numba.config.DISABLE_JIT or batch.runs * packets > MOST_FATES:
        return None
    compiled = CompiledNetwork(protocols, outlets, batch, step, traced)
    return compiled if compiled.borrow() else None


class CompiledNetwork(CompiledLinks):
    """`_flood` and `_iterate` average `(runs, nodes, size)` values in place.

    Both return `Outcome.nodes`, and the bytes that a node sends on each of its links.
    """

    def __init__(
        self, protocols: Mapping[str, Any], outlets: Outlets, batch: Batch, step: int, traced: bool
    ) -> None:
        super().__init__({id: p.place for id, p in protocols.items()}, outlets, batch, step)
        self._protocol, self._traced = next(iter(protocols.values())), traced
        weights = [
            p.weights if isinstance(p, Laplacian) else [1 / (1 + p.place.out_degree)]
            for p in protocols.values()
        ]
        self._own_weights = np.array([row[0] for row in weights])
        self._edge_weights = np.concatenate([row[1:] for row in weights])

    def average(self, step: int, inputs: Inputs) -> Outcome | None:
        rounds, (nodes, _, runs) = self._protocol.settings.rounds, inputs.values.shape
        speaking = np.ones((runs, nodes), bool) if inputs.speaking is None else inputs.speaking.T
        if (fates := self.fates(step, rounds, speaking.copy())) is None:
            return None
        values = inputs.values.transpose(2, 0, 1).copy()
        shown = np.empty((rounds * self._traced, nodes))
        if isinstance(self._protocol, Flood):
            counts, bytes = self._flood(fates, values, shown)
        else:
            counts, bytes = self._iterate(fates, values, shown, inputs.shape[0])
        self.step_bytes += speaking * bytes
        return Outcome(values.transpose(1, 2, 0).copy(), counts, rounds, shown)

    def _iterate(
        self, fates: Integers, values: Array, shown: Array, rows: int
    ) -> tuple[Sequence[PerRun], PerRun]:
        from launch.engines.inline.tuned.compiled import iteration  # Importing compiles it.

        protocol, (_, nodes, size) = self._protocol, values.shape
        driven, settings = isinstance(protocol, Dynamic), protocol.settings
        if isinstance(protocol, Laplacian):
            kind, sent = iteration.WEIGHTED, size * (1 + driven)
        else:  # A message has one more row, for the weights.
            kind = iteration.RATIO if isinstance(protocol, Ratio) else iteration.RUNNING_SUM
            sent = size + size // rows
        iteration.iterate(
            kind, self.starts, self.senders, self._own_weights, self._edge_weights,
            settings.epsilon * driven, settings.threshold, self.longest_delay, fates, values, shown,
        )  # fmt: skip
        return [protocol.place.nodes] * nodes, 8 * sent * settings.rounds

    def _flood(
        self, fates: Integers, values: Array, shown: Array
    ) -> tuple[Sequence[PerRun], PerRun]:
        from launch.engines.inline.tuned.compiled.flooding import flood  # Importing compiles it.

        counts, parts = np.empty((2, *values.shape[:2]), np.int64)
        flood(self.starts, self.senders, self.longest_delay, fates, values, counts, parts, shown)
        alike = (counts == counts[0]).all(axis=0)
        nodes = [int(n[0]) if same else n for n, same in zip(counts.T.copy(), alike, strict=True)]
        return nodes, parts * (8 * values.shape[2] + ORIGIN_BYTES)
