"""Finite-time consensus from the graph's spectrum.

There is one round for each distinct eigenvalue λ > 0 of the graph's Laplacian L:

    a += Σ (a_j − a) / λ

That multiplies the nodes' values by I − L / λ, which cancels their part in the eigenspace of λ.
Only the average is left in the end.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from consensim.common.arrays import Array
from node.consensus.base import Average, Protocol, ProtocolSettings
from node.consensus.exact import Exact, InexactError, require_average, trial_values
from node.exchange import Broadcast, Exchange, Place

_LARGEST = 2500  # nodes; the spectrum takes cubic time


class Spectral(Exact):
    directed = False
    magnifies_rounding = True

    def __init__(
        self, place: Place, settings: ProtocolSettings, eigenvalues: tuple[float, ...]
    ) -> None:
        super().__init__(place, replace(settings, rounds=len(eigenvalues)))
        self._eigenvalues = eigenvalues

    @classmethod
    def for_network(
        cls, places: Mapping[str, Place], settings: ProtocolSettings
    ) -> dict[str, Protocol]:
        if len(places) > _LARGEST:
            raise InexactError(f"the spectrum is computed for at most {_LARGEST:,} nodes")
        L = np.diag([float(place.out_degree) for place in places.values()])
        for place in places.values():
            L[place.index, [places[j].index for j in place.sources]] = -1
        eigenvalues = leja_order(_distinct(np.linalg.eigvalsh(L)[1:]))
        found = values = trial_values(len(places))
        with np.errstate(all="ignore"):
            for eigenvalue in eigenvalues:
                found = found - L @ found / eigenvalue
            require_average(values, found)
        return {id: cls(place, settings, eigenvalues) for id, place in places.items()}

    def exactly(self, value: Array) -> Exchange[Average]:
        a = value
        for eigenvalue in self._eigenvalues:
            around = self.complete_total((yield Broadcast(a)))
            a = a + (around - self.place.out_degree * a) / eigenvalue
        return self.average_or_own(a, value)


def _distinct(ascending: Array) -> list[float]:
    groups = np.split(ascending, np.flatnonzero(np.diff(ascending) > 1e-10) + 1)
    return [float(group.mean()) for group in groups if len(group)]


def leja_order(points: list[float]) -> tuple[float, ...]:
    """The largest first, then always the farthest from those taken, which keeps rounding small.

    >>> leja_order([1.0, 2.0, 3.0, 5.0])
    (5.0, 1.0, 3.0, 2.0)
    """
    left, distance, ordered = np.array(points), np.zeros(len(points)), list[float]()
    while len(left):
        index = np.argmax(distance if ordered else left)
        ordered.append(float(left[index]))
        left, distance = np.delete(left, index), np.delete(distance, index)
        distance += np.log(np.abs(left - ordered[-1]))
    return tuple(ordered)
