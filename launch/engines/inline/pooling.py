"""A short cut for `inline`: on perfect links, a weighted protocol's rounds for all nodes at once.

Results and counts are those of the messages, which take over once a link is no longer reliable.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from network.arrays import Array
from network.counts import Counts
from node.consensus.base import Average, Protocol
from node.consensus.weighted import Dynamic, Laplacian
from node.exchange import Exchange, Send

_DENSE = 64  # nodes
_CHUNK = 2**14  # numbers iterated together, so that they stay in the cache


class Pool:
    """`messages` and `bytes` are what each node has sent on each of its links, `(nodes, runs)`.

    If `traced`, `trace` gathers each round's first component at every node.
    """

    def __init__(self, protocols: Mapping[str, Laplacian], runs: int, *, traced: bool) -> None:
        first, size = next(iter(protocols.values())), len(protocols)
        self._settings, self._driven, self._traced = (
            first.settings,
            isinstance(first, Dynamic),
            traced,
        )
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
        self._posted: dict[int, Array] = {}
        self._results: Array = np.empty(0)
        self.messages, self.bytes = np.zeros((2, size, runs), np.int64)
        self.trace: list[Array] = []

    def counts(self, index: int) -> Counts:
        messages, bytes = (
            a[index] if a.shape[1] > 1 else int(a[index, 0]) for a in (self.messages, self.bytes)
        )
        return Counts(sent=messages, bytes=bytes, delivered=messages)

    def post(self, index: int, value: Array) -> None:
        self._posted[index] = value

    def result(self, index: int) -> Array:
        if len(self._posted) == len(self.messages):
            values, self._posted = np.array([self._posted[i] for i in sorted(self._posted)]), {}
            self._results = self._averaged(values.reshape(len(values), -1, values.shape[-1]))
            self._results = self._results.reshape(values.shape)
        return np.asarray(self._results[index])

    def _averaged(self, values: Array) -> Array:
        nodes, size, runs = values.shape
        spoken = np.full((nodes, runs), self._settings.rounds)
        if not self._settings.threshold and not self._traced and nodes <= _DENSE:
            results = _times(self._all_rounds, values)
        else:
            results, width = np.empty_like(values), max(16, _CHUNK // (nodes * size))
            for some in (slice(start, start + width) for start in range(0, runs, width)):
                results[..., some] = self._iterated(values[..., some].copy(), spoken[:, some])
        if self._traced:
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
            if self._traced:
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


class Pooled(Protocol):
    """Stands in for a node's protocol. One empty round lets every node post its value."""

    def __init__(self, protocol: Protocol, pool: Pool) -> None:
        super().__init__(protocol.place, protocol.settings)
        self._protocol, self._pool = protocol, pool

    def average(self, value: Array) -> Exchange[Average]:
        if not self.place.reliable:
            return (yield from self._protocol.average(value))
        self._pool.post(self.place.index, value)
        yield Send({})
        return Average(self._pool.result(self.place.index), self.place.nodes)

    def degrade(self) -> None:
        super().degrade()
        self._protocol.degrade()
