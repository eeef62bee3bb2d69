"""Finite-time consensus from a node's own iterates (Liu, Tian and Zhang 2020, section 1.2).

1. Iterate `laplacian` (eq. 2) or `ratio` (eqs. 4-5), and keep the iterates a(0), a(1), ….
2. Kernel: β is that of the first singular Hankel matrix of the differences a(t+1) − a(t) (eq. 3).
3. Limit: the average is Σ β_t a(t) / Σ β_t b(t), where b is `ratio`'s weight, or else 1.

β belongs to the graph, so a node learns it once, from random probes that it sends with its first
data. The paper's algorithm 2 takes β from the ratio a / b, which obeys no linear recurrence.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from consensim.common.arrays import Array
from network.random_streams import Batch
from node.consensus.base import Average, Load, Protocol, ProtocolSettings, Volume
from node.consensus.exact import Exact, InexactError, require_average, trial_values
from node.exchange import Broadcast, Delivery, Exchange, Inbox, Place

_PROBES = 3
_LONGEST = 20  # terms; no longer recurrence can be told from rounding error
_SINGULAR = 1e-14


def kernel(iterates: Array, longest: int) -> Array:
    """β: the kernel of the first singular Hankel matrix of differences. Each row is a sequence."""
    differences = np.diff(iterates)
    for size in range(1, longest + 2):
        hankel = sliding_window_view(differences, size, axis=1).reshape(-1, size)
        _, strengths, directions = np.linalg.svd(hankel)
        if strengths[-1] < _SINGULAR:
            break
    return np.asarray(directions[-1])


class Hankel(Exact):
    """Over `laplacian` where there is a step size, else over `ratio`.

    `settings.rounds` is the longest recurrence in the network: every node relays for that long,
    and for twice as long while it learns.
    """

    magnifies_rounding = True
    _kernel: Array | None = None

    @classmethod
    def step_terms(cls, degree: int, directed: bool) -> int | None:
        return None if directed else degree

    @property
    def keys(self) -> set[str]:
        return {"epsilon"} if self.settings.epsilon else set()

    def traffic(self, load: Load) -> Volume:
        rounds, numbers = self.settings.rounds, load.numbers + (not self.settings.epsilon)
        if load.first:  # It learns its recurrence.
            rounds, numbers = 2 * rounds + 1, numbers + _PROBES
        return Volume(load.arcs * rounds, 8 * numbers * load.arcs * rounds)

    @classmethod
    def for_network(
        cls, places: Mapping[str, Place], settings: ProtocolSettings
    ) -> dict[str, Protocol]:
        """A dry run shows how long the nodes must relay, and whether they get the average."""
        if settings.diameter > _LONGEST:
            raise InexactError(f"its recurrence would have more than {_LONGEST} terms")
        values = trial_values(len(places))
        rounds = min(len(places) - 1, _LONGEST)
        for _ in range(2):
            settings = replace(settings, rounds=rounds)
            nodes = {id: cls(place, settings) for id, place in places.items()}
            require_average(values, _dry_run(nodes, values))
            rounds = max(len(n._kernel) - 1 for n in nodes.values() if n._kernel is not None)
        return super().for_network(places, settings)

    def exactly(self, value: Array) -> Exchange[Average]:
        size, rounds, weighted = len(value), self.settings.rounds, not self.settings.epsilon
        extra = np.ones((int(weighted), 1))
        if self._kernel is None:
            probes = Batch(seed=0).stream("hankel", self.place.id).uniform(0, width=_PROBES)
            extra, rounds = np.vstack([extra, probes]), 2 * rounds + 1
        iterates = [np.vstack([value, np.repeat(extra, value.shape[-1], axis=1)])]
        for _ in range(rounds):  # 1. Iterate
            iterates.append((yield from self._iterate(iterates[-1], size)))
        if self._kernel is None:  # 2. Kernel
            learnt_from = np.nan_to_num([a[size:, 0] for a in iterates])
            self._kernel = kernel(learnt_from.T, self.settings.rounds)
        limit = np.sum([b * a for b, a in zip(self._kernel, iterates, strict=False)], axis=0)
        weight = limit[size] if weighted else self._kernel.sum()  # 3. Limit
        return self.average_or_own(limit[:size] / weight, value)

    def _iterate(self, a: Array, weight_row: int) -> Exchange[Array]:
        degree = self.place.out_degree
        if epsilon := self.settings.epsilon:
            return a + epsilon * (self.complete_total((yield Broadcast(a))) - degree * a)
        share = a / (1 + degree)
        inbox = yield Broadcast(share, shown=lambda: a[0] / a[weight_row])
        return share + self.complete_total(inbox)


def _dry_run(nodes: Mapping[str, Hankel], values: Array) -> Array:
    """Each node's result of one exchange over perfect links, bit for bit as in a run."""
    talks = {id: node.exactly(v[None]) for (id, node), v in zip(nodes.items(), values, strict=True)}
    said = {id: next(talk) for id, talk in talks.items()}
    results: list[Array] = []
    while not results:
        heard = {id: m.payload for id, m in said.items() if isinstance(m, Broadcast)}
        for id, talk in talks.items():
            inbox = Inbox([Delivery(j, heard[j], None, 0) for j in nodes[id].place.sources])
            try:
                with np.errstate(all="ignore"):
                    said[id] = talk.send(inbox)
            except StopIteration as done:
                results.append(done.value.mean[0])
    return np.array(results)
