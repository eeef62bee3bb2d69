"""The rounds of `laplacian`, `metropolis` and `dynamic` for all nodes at once."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from launch.engines.inline.pooling import Pool, delivered
from network.arrays import Array, Where
from network.counts import Counts
from node.consensus.weighted import Dynamic, Laplacian
from node.plan import Edge

_DENSE = 64  # nodes
_CHUNK = 2**14  # numbers iterated together, so that they stay in the cache


class WeightedPool(Pool):
    """`messages` and `bytes` are what each node has sent on each of its links, `(nodes, runs)`."""

    def __init__(self, protocols: Mapping[str, Laplacian], runs: int, *, traced: bool) -> None:
        first, size = next(iter(protocols.values())), len(protocols)
        super().__init__(size, traced=traced)
        self._settings, self._driven = first.settings, isinstance(first, Dynamic)
        self._places = [protocol.place for protocol in protocols.values()]
        index = {id: i for i, id in enumerate(protocols)}
        columns = [[index[j] for j in (id, *p.place.sources)] for id, p in protocols.items()]
        weights = np.concatenate([protocol.weights for protocol in protocols.values()])
        starts = np.cumsum([0, *map(len, columns)])
        W, near = (
            csr_array((data, np.concatenate(columns), starts), shape=(size, size))
            for data in (weights, np.full(len(weights), self._settings.epsilon))
        )
        self._W: Any = W.toarray() if size <= _DENSE else W
        self._near: Any = near.toarray() if size <= _DENSE else near
        self.messages, self.bytes = np.zeros((2, size, runs), np.int64)

    def add_counts(self, links: dict[Edge, Counts]) -> None:
        for index, place in enumerate(self._places):
            pooled, before, after = (
                delivered(self.messages[index], self.bytes[index]),
                None,
                Counts(),
            )
            for to in place.neighbours:
                if (counts := links[place.id, to]) is not before:  # Most links share theirs.
                    before, after = counts, counts + pooled
                links[place.id, to] = after

    def averaged(self, values: Array, where: Where) -> Array:
        assert where is None  # Nodes that may fall silent do not count their links as reliable.
        nodes, size, runs = values.shape
        spoken = np.full((nodes, runs), self._settings.rounds)
        if not self._settings.threshold and not self.traced and nodes <= _DENSE:
            results = _times(self._all_rounds, values)
        else:
            results, width = np.empty_like(values), max(16, _CHUNK // (nodes * size))
            for some in (slice(start, start + width) for start in range(0, runs, width)):
                results[..., some] = self._iterated(values[..., some].copy(), spoken[:, some])
        if self.traced:
            self.trace.append(results[:, 0, 0])
        self.messages += spoken
        self.bytes += 8 * size * (spoken + (self._driven and self._settings.rounds > 0))
        return results

    @cached_property
    def _all_rounds(self) -> Array:
        nodes = len(self.messages)
        return self._iterated(np.eye(nodes)[:, :, None], np.zeros((nodes, 1), np.int64))[:, :, 0]

    def _iterated(self, a: Array, spoken: Any) -> Array:
        """Takes off `spoken` the rounds in which a node was silent."""
        rounds, threshold = self._settings.rounds, self._settings.threshold
        drive = _times(self._near, a) if self._driven else None
        for left in reversed(range(rounds)):
            if self.traced:
                self.trace.append(a[:, 0, 0].copy())
            new = _times(self._W, a)
            if drive is not None:
                new += drive
            if threshold:
                frozen = np.abs(new - a).max(axis=1) < threshold
                if frozen.any():
                    np.copyto(new, a, where=frozen[:, None])
                    spoken -= frozen * (left > 0)
            a = new
        return a


def _times(matrix: Any, values: Array) -> Array:
    product: Array = matrix @ values.reshape(len(values), -1)
    return product.reshape(values.shape)
