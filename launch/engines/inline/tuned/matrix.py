"""`laplacian`, `metropolis` and `dynamic` on perfect links: a round is a product with a matrix."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from consensim.common.arrays import Array
from launch.engines.inline.tuned.base import Inputs, Outcome, PerfectLinks, delivered
from network.counts import Counts
from node.consensus.weighted import Dynamic, Laplacian
from node.plan import Edge

_DENSE = 64  # the most nodes for which the matrix is dense
_CHUNK = 2**14  # numbers iterated together, so that they stay in the cache


class MatrixNetwork(PerfectLinks):
    def __init__(self, protocols: Mapping[str, Laplacian], runs: int, *, traced: bool) -> None:
        first, size = next(iter(protocols.values())), len(protocols)
        self._settings, self._driven = first.settings, isinstance(first, Dynamic)
        self._links = [(id, protocol.place.neighbours) for id, protocol in protocols.items()]
        index = {id: i for i, id in enumerate(protocols)}
        columns = [[index[j] for j in (id, *p.place.sources)] for id, p in protocols.items()]
        weights = np.concatenate([protocol.weights for protocol in protocols.values()])
        starts = np.cumsum([0, *map(len, columns)])
        self._sparse = [
            csr_array((data, np.concatenate(columns), starts), shape=(size, size))
            for data in (weights, np.full(len(weights), self._settings.epsilon))
        ]
        self._dense = [matrix.toarray() for matrix in self._sparse] if size <= _DENSE else None
        self._traced = traced
        super().__init__(size, runs)  # what each node sends on each of its links

    def average(self, step: int, inputs: Inputs) -> Outcome | None:
        if inputs.speaking is not None:
            return None
        values, rounds = inputs.values, self._settings.rounds
        nodes, size, runs = values.shape
        spoken, shown = np.full((nodes, runs), rounds), np.empty((rounds * self._traced, nodes))
        if self._dense and not self._settings.threshold:
            means = _times(self._all_rounds, values)
            if self._traced:  # A trace shows only the first number.
                self._iterated(self._dense, values[:, :1, :1], spoken, shown)
        else:
            means = self._iterated(self._dense or self._sparse, values, spoken, shown)
        # A dense matrix takes a NaN to every node at once, and packets take it one hop a round.
        if self._dense and (spoilt := ~np.isfinite(means[0]).all(axis=0)).any():
            again = np.full((nodes, spoilt.sum()), rounds)
            means[..., spoilt] = self._iterated(self._sparse, values[..., spoilt], again, shown)
            spoken[:, spoilt] = again
        self._this_step += spoken, 8 * size * (spoken + self._driven)
        return Outcome(means, [nodes] * nodes, rounds, shown)

    def counts(self) -> Iterator[tuple[Edge, Counts]]:
        for (id, neighbours), messages, bytes in zip(self._links, *self._sent, strict=True):
            counts = delivered(messages, bytes)
            yield from (((id, to), counts) for to in neighbours)

    @cached_property
    def _all_rounds(self) -> Array:
        nodes = len(self._links)
        units, unused = np.eye(nodes)[:, :, None], np.zeros((nodes, 1), np.int64)
        return self._iterated(self._dense, units, unused, np.empty(0))[:, :, 0]

    def _iterated(self, matrices: Any, values: Array, spoken: NDArray[Any], shown: Array) -> Array:
        """The means. Also subtracts the silent rounds from `spoken`, and fills `shown`."""
        (W, near), rounds, threshold = matrices, self._settings.rounds, self._settings.threshold
        means, width = np.empty_like(values), max(16, _CHUNK // values[..., 0].size)
        for some in (slice(start, start + width) for start in range(0, values.shape[-1], width)):
            a = values[..., some].copy()
            drive = _times(near, a) if self._driven else None
            for round in range(rounds):
                if len(shown) and not some.start:
                    shown[round] = a[:, 0, 0]
                new = _times(W, a)
                if drive is not None:
                    new += drive
                if threshold and (frozen := np.abs(new - a).max(axis=1) < threshold).any():
                    np.copyto(new, a, where=frozen[:, None])
                    spoken[:, some] -= frozen * (round + 1 < rounds)
                a = new
            means[..., some] = a
        return means


def _times(matrix: Any, values: Array) -> Array:
    product: Array = matrix @ values.reshape(len(values), -1)
    return product.reshape(values.shape)
