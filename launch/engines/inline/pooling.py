"""A short cut for `inline`: on perfect links, a protocol's rounds for all nodes at once.

Results and counts are those of the messages, which take over once a link is no longer perfect.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from network.arrays import Array, Mask, Where
from network.counts import Counts
from node.consensus.base import Average, Protocol
from node.exchange import Exchange, Send
from node.plan import Edge


class Pool(ABC):
    """If `traced`, `trace` gathers each round's first component at every node."""

    def __init__(self, nodes: int, *, traced: bool) -> None:
        self.nodes, self.traced, self.trace = nodes, traced, list[Array]()
        self.in_use = True
        self._posted: dict[int, Array] = {}
        self._results: Array = np.empty(0)

    def post(self, index: int, value: Array) -> None:
        self._posted[index] = value

    def result(self, index: int, where: Where) -> Array:
        if len(self._posted) == self.nodes:
            values, self._posted = np.array([self._posted[i] for i in sorted(self._posted)]), {}
            flat = values.reshape(len(values), -1, values.shape[-1])
            self._results = self.averaged(flat, where).reshape(values.shape)
        return np.asarray(self._results[index])

    @abstractmethod
    def averaged(self, values: Array, where: Where) -> Array:
        """Of `(nodes, size, runs)` values. The nodes are silent outside the runs of `where`."""

    @abstractmethod
    def add_counts(self, links: dict[Edge, Counts]) -> None:
        """Add the messages that it has stood in for."""


class Pooled(Protocol):
    """Stands in for a node's protocol. One empty round lets every node post its value."""

    def __init__(self, protocol: Protocol, pool: Pool) -> None:
        super().__init__(protocol.place, protocol.settings)
        self._protocol, self._pool = protocol, pool

    def average(self, value: Array) -> Exchange[Average]:
        return self._pooled(value, None) if self._pool.in_use else self._protocol.average(value)

    def average_in(self, where: Mask, value: Array) -> Exchange[Average]:
        if self._pool.in_use:
            return self._pooled(value, where)
        return self._protocol.average_in(where, value)

    def _pooled(self, value: Array, where: Where) -> Exchange[Average]:
        self._pool.post(self.place.index, value)
        yield Send({})
        return Average(self._pool.result(self.place.index, where), self.place.nodes)

    def degrade(self) -> None:
        super().degrade()
        self._protocol.degrade()
        self._pool.in_use = False


def delivered(messages: NDArray[np.int64], bytes: NDArray[np.int64]) -> Counts:
    """From each run's numbers; those of a lone run become plain."""
    sent, size = (a if len(a) > 1 else int(a[0]) for a in (messages, bytes))
    return Counts(sent=sent, bytes=size, delivered=sent)
