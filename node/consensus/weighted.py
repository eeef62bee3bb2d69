"""Protocols in which each node moves towards a weighted mean of its neighbours.

On faulty links a node uses each neighbour's newest value of this step, else its own.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from consensim.common.arrays import Array, PerRun, Where, both
from node.consensus.base import Average, Load, Protocol, Volume, moved
from node.exchange import Broadcast, Exchange, Inbox, Place


class Newest:
    """The newest value from each neighbour, run by run."""

    def __init__(self) -> None:
        self._values: dict[str, Array] = {}
        self._rounds: dict[str, PerRun] = {}
        self._partly_heard: set[str] = set()

    def hear(self, inbox: Inbox, round: int) -> None:
        """Take what arrived in this round of an exchange, but nothing of an earlier exchange."""
        for delivery in inbox:
            if delivery.age <= round:
                self.take(delivery.sender, delivery.array, delivery.where, round - delivery.age)

    def take(self, sender: str, value: Array, where: Where, round: int) -> None:
        before = self._rounds.get(sender, -1)
        if where is None and isinstance(before, int):
            if round > before:
                self._values[sender], self._rounds[sender] = value, round
            return
        newer = np.asarray(both(where, np.greater(round, before)))
        if sender not in self._values:
            self._partly_heard.add(sender)
        self._values[sender] = np.where(newer, value, self._values.get(sender, value))
        self._rounds[sender] = np.where(newer, round, before)

    def get(self, sender: str, otherwise: Array) -> Array:
        if sender in self._partly_heard:
            heard = np.greater_equal(self._rounds[sender], 0)
            if not heard.all():
                return np.where(heard, self._values[sender], otherwise)
            self._partly_heard.remove(sender)
        return self._values.get(sender, otherwise)


class Laplacian(Protocol):
    """a += ε Σ (a_j − a), with ε < 1 / the largest degree (Liu, Tian and Zhang 2020, eq. 2).

    A node whose change would be below the threshold keeps its value, and on reliable links falls
    silent. It moves again if news arrives, so a relay that starts out like its neighbours does
    not block the way.
    """

    directed = False
    fixed_weights = matrix_form = True

    @classmethod
    def step_terms(cls, degree: int, directed: bool) -> int | None:
        return degree

    @property
    def keys(self) -> set[str]:
        return {"rounds", "threshold", "epsilon"}

    @cached_property
    def weights(self) -> Array:
        """That of the node's own value, then that of each source's."""
        epsilon, degree = self.settings.epsilon, self.place.out_degree
        return np.array([1 - epsilon * degree] + [epsilon] * degree)

    def relink(self, degrees: Mapping[str, int]) -> None:
        super().relink(degrees)
        vars(self).pop("weights", None)

    def average(self, value: Array) -> Exchange[Average]:
        a, heard, sources = value, Newest(), self.place.sources
        everyone_speaks = self.place.reliable and not self.settings.threshold
        speak: Where = None
        for round in range(self.settings.rounds):
            inbox = yield Broadcast(a, speak)
            if everyone_speaks and len(inbox) == len(sources):
                a = self.mixed([a, *[delivery.payload for delivery in inbox]])
                continue
            heard.hear(inbox, round)
            a, speak = self.settle(a, self.mixed([a, *[heard.get(j, a) for j in sources]]))
        return Average(a, self.place.nodes)

    def mixed(self, values: Sequence[Any]) -> Array:
        """Summed in order, unlike in BLAS: with few `bits`, the last one decides a tie."""
        terms = np.array(values).reshape(len(values), -1)
        terms *= self.weights[:, None]
        mixed: Array = np.add.reduce(terms)
        return mixed.reshape(values[0].shape)

    def settle(self, old: Array, new: Array) -> tuple[Array, Where]:
        """The value to keep, and the runs in which to send it."""
        if not self.settings.threshold:
            return new, None
        moving = moved(old, new, self.settings.threshold)
        if moving.all():
            return new, None
        news = np.asarray(moving.reshape(-1, moving.shape[-1]).any(axis=0))  # in any column
        return np.where(moving, new, old), news if self.place.reliable else None


class Metropolis(Laplacian):
    """a += Σ (a_j − a) / (1 + max(d, d_j)), where d is a node's degree.

    This is Liu, Tian and Zhang (2020), eq. 1, with Metropolis weights. It needs no global constant.
    """

    @classmethod
    def step_terms(cls, degree: int, directed: bool) -> None:
        return None

    @property
    def keys(self) -> set[str]:
        return {"rounds", "threshold"}

    @cached_property
    def weights(self) -> Array:
        place = self.place
        others = [1 / (1 + max(place.out_degree, place.degrees[j])) for j in place.sources]
        return np.array([1.0 - sum(others), *others])


class Dynamic(Laplacian):
    """`laplacian`, plus ε Σ (u_j − a) over the neighbours and the node, u being the inputs.

    This is Yang et al. (2016), eqs. 47-48. It converges to a mean that favours nearby nodes, not
    to the average.
    """

    reaches_average = fixed_weights = False

    @classmethod
    def step_terms(cls, degree: int, directed: bool) -> int:
        return 2 * degree + 1

    def traffic(self, load: Load) -> Volume:
        """On reliable links the input goes with the first round only."""
        messages = load.arcs * self.settings.rounds
        with_input = min(load.arcs, messages) if self.place.reliable else messages
        return Volume(messages, 8 * load.numbers * (messages + with_input))

    @cached_property
    def weights(self) -> Array:
        epsilon, degree = self.settings.epsilon, self.place.out_degree
        return np.array([1 - epsilon * (2 * degree + 1)] + [epsilon] * degree)

    def average(self, value: Array) -> Exchange[Average]:
        a, heard, inputs = value, Newest(), Newest()
        size, epsilon, speak = len(value), self.settings.epsilon, None
        sources, drive = self.place.sources, value
        for round in range(self.settings.rounds):
            with_input = round == 0 or not self.place.reliable
            inbox = yield Broadcast(np.concatenate([a, value]) if with_input else a, speak)
            for delivery in inbox.within(round):
                sent = delivery.where, round - delivery.age
                heard.take(delivery.sender, delivery.array[:size], *sent)
                if len(delivery.array) > size:
                    inputs.take(delivery.sender, delivery.array[size:], *sent)
            if with_input:
                drive = epsilon * sum((inputs.get(j, value) for j in sources), value)
            a, speak = self.settle(a, self.mixed([a, *[heard.get(j, a) for j in sources]]) + drive)
        return Average(a, self.place.nodes)


def weights_at(protocol: Protocol, place: Place) -> list[float]:
    """In one round at this place: the weight of the node's own value, then of each source's."""
    if isinstance(protocol, Laplacian):
        return list(type(protocol)(place, protocol.settings).weights)
    shares = [1 / (1 + d) for d in (place.out_degree, *(place.degrees[j] for j in place.sources))]
    return [share / sum(shares) for share in shares]
