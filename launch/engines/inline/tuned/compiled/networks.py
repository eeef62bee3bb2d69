"""The networks whose rounds are compiled loops over the fates of their packets."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numba
import numpy as np

from consensim.common.arrays import Array, PerRun
from launch.engines.inline.tuned.base import Averager, Inputs, Outcome
from launch.engines.inline.tuned.compiled.fates import Whole
from launch.engines.inline.tuned.compiled.links import CompiledLinks, Outlets
from launch.scenario.cost.compiling import MOST_FATES
from network.counts import Counts
from network.messages import ORIGIN_BYTES
from network.random_streams import Batch
from node.consensus.base import Protocol
from node.consensus.flood import Flood
from node.consensus.ratio import Ratio
from node.consensus.weighted import Dynamic, Laplacian
from node.plan import Edge


def network(
    protocols: Mapping[str, Protocol], outlets: Outlets, batch: Batch, step: int, *, traced: bool
) -> Averager | None:
    """None if Numba is turned off, a link has a user's model, or the fates need too much memory."""
    first, places = next(iter(protocols.values())), {id: p.place for id, p in protocols.items()}
    edges = sum(len(place.sources) for place in places.values())
    if numba.config.DISABLE_JIT or batch.runs * edges * first.settings.rounds > MOST_FATES:
        return None
    if not (links := CompiledLinks(places, outlets, batch, step)).borrow():
        return None
    kind = _Flooding if isinstance(first, Flood) else _Iterating
    return kind(list(protocols.values()), links, traced=traced)


class _Compiled(Averager):
    def __init__(self, protocols: Sequence[Any], links: CompiledLinks, *, traced: bool) -> None:
        self._protocols, self._links, self._traced = protocols, links, traced
        self._bytes: Any = 0

    @abstractmethod
    def _rounds(
        self, fates: Whole, values: Array, shape: tuple[int, ...], shown: Array
    ) -> tuple[Sequence[PerRun], PerRun]:
        """Average `values` in place. Returns `Outcome.nodes`, and a node's bytes on one link."""

    def average(self, step: int, inputs: Inputs) -> Outcome | None:
        rounds, (nodes, _, runs) = self._protocols[0].settings.rounds, inputs.values.shape
        speaking = np.ones((runs, nodes), bool) if inputs.speaking is None else inputs.speaking.T
        if (fates := self._links.fates(step, rounds, speaking.copy())) is None:
            return None
        values, shown = (
            inputs.values.transpose(2, 0, 1).copy(),
            np.empty((rounds * self._traced, nodes)),
        )
        counts, bytes = self._rounds(fates, values, inputs.shape, shown)
        self._bytes += speaking * bytes
        return Outcome(values.transpose(1, 2, 0).copy(), counts, rounds, shown)

    def finish(self) -> None:
        self._links.finish(self._bytes)
        self._bytes = 0

    def counts(self) -> Iterable[tuple[Edge, Counts]]:
        return self._links.counts()

    def lasts(self, step: int) -> bool:
        return self._links.last(step)

    def release(self) -> None:
        self._links.give_back()


class _Iterating(_Compiled):
    def __init__(self, protocols: Sequence[Any], links: CompiledLinks, *, traced: bool) -> None:
        super().__init__(protocols, links, traced=traced)
        if isinstance(protocols[0], Laplacian):
            self._own = np.array([protocol.weights[0] for protocol in protocols])
            self._weights = np.concatenate([protocol.weights[1:] for protocol in protocols])
        else:
            self._own = np.array([1 / (1 + protocol.place.out_degree) for protocol in protocols])
            self._weights = np.empty(0)

    def _rounds(
        self, fates: Whole, values: Array, shape: tuple[int, ...], shown: Array
    ) -> tuple[Sequence[PerRun], PerRun]:
        from launch.engines.inline.tuned.compiled import iteration  # Importing compiles it.

        first, links, size = self._protocols[0], self._links, values.shape[2]
        driven, settings = isinstance(first, Dynamic), first.settings
        if isinstance(first, Laplacian):
            kind, sent = iteration.WEIGHTED, size * (1 + driven)
        else:
            kind = iteration.RATIO if isinstance(first, Ratio) else iteration.RUNNING_SUM
            sent = size + size // shape[0]
        iteration.iterate(
            kind, links.starts, links.senders, self._own, self._weights, settings.epsilon * driven,
            settings.threshold, links.longest_delay, fates, values, shown,
        )  # fmt: skip
        return [first.place.nodes] * len(self._protocols), 8 * sent * settings.rounds


class _Flooding(_Compiled):
    def _rounds(
        self, fates: Whole, values: Array, shape: tuple[int, ...], shown: Array
    ) -> tuple[Sequence[PerRun], PerRun]:
        from launch.engines.inline.tuned.compiled.flooding import flood  # Importing compiles it.

        links, (counts, parts) = self._links, np.empty((2, *values.shape[:2]), np.int64)
        flood(links.starts, links.senders, links.longest_delay, fates, values, counts, parts, shown)
        alike = (counts == counts[0]).all(axis=0)
        nodes = [int(n[0]) if same else n for n, same in zip(counts.T.copy(), alike, strict=True)]
        return nodes, parts * (8 * values.shape[2] + ORIGIN_BYTES)
