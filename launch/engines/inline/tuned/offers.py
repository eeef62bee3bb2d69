"""A node's side of the tuned path: it offers each average to the engine before sending a packet."""

from collections.abc import Generator, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple, TypeVar

import numpy as np

from consensim.common.arrays import Array, Mask, Where
from node.consensus.base import Average, Protocol
from node.exchange import Exchange, Inbox, Uplink
from node.plan import Frames

T = TypeVar("T")


class Offer(NamedTuple):
    """A value to average, and the runs in which the node speaks."""

    value: Array
    where: Where


class Answer(NamedTuple):
    """The average, and the node's running value in each round if the run is traced."""

    average: Average
    shown: Sequence[float]


class Offering(Protocol):
    """Stands in for a node's `protocol`, and is that protocol unless the engine answers an offer.

    Whenever `lead` pauses, the engine reads `offer` and `finished`. It either sets `answer`, or
    leaves the rest of the step to the message path. It then lists in `again` the averages that it
    has answered in this step, and their packets are sent after all. So the links hold what they
    would have held, and a program's own messages meet the same late packets.
    """

    def __init__(self, protocol: Protocol) -> None:
        super().__init__(protocol.place, protocol.settings)
        self.protocol = protocol
        self.offer: Offer | None = None
        self.finished = False
        self.answer: Answer | None = None
        self.again: Sequence[Offer] = ()
        self._leading = False

    def average(self, value: Array) -> Exchange[Average]:
        return self._offered(value, None) if self._leading else self._real(value, None)

    def average_in(self, where: Mask, value: Array) -> Exchange[Average]:
        return self._offered(value, where) if self._leading else self._real(value, where)

    def degrade(self) -> None:
        self.protocol.degrade()
        self.place = self.protocol.place

    def relink(self, degrees: Mapping[str, int]) -> None:
        self.protocol.relink(degrees)

    def lead(
        self, exchange: Exchange[T], trace: list[float]
    ) -> Generator[Frames, Frames, Exchange[T]]:
        """Run a program's step for as long as the engine answers, and return what is left of it."""
        uplinks: list[Uplink] = []
        self._leading, self.finished, self.again = True, False, ()
        reply: Any = None
        try:
            while True:
                self.offer = self.answer = None
                message = exchange.send(reply)
                if isinstance(message, Uplink):
                    uplinks.append(deepcopy(message))
                    reply = Inbox([])
                    continue
                if not _waits_in_an_offer(exchange):
                    self.offer = None
                yield {}
                if not (reply := self.answer):
                    rest = _resumed(exchange, message)
                    break
                trace += reply.shown
        except StopIteration as done:
            self.offer, self.finished, rest = None, True, _ended(done.value)
            yield {}
        self._leading, self.offer = False, None
        return self._caught_up(uplinks, trace, rest)

    def _real(self, value: Array, where: Where) -> Exchange[Average]:
        protocol = self.protocol
        return protocol.average(value) if where is None else protocol.average_in(where, value)

    def _offered(self, value: Array, where: Where) -> Exchange[Average]:
        """The real first message goes out, since a program may drive this generator by hand."""
        rounds = self._real(value, where)
        try:
            message = next(rounds)
            plain = type(value) is np.ndarray and value.dtype == np.float64
            self.offer = Offer(value, where) if plain else None
            reply: Any = yield message
            if isinstance(reply, Answer):
                return reply.average
            while True:
                reply = yield rounds.send(reply)
        except StopIteration as done:
            average: Average = done.value
            return average

    def _caught_up(
        self, uplinks: Sequence[Uplink], trace: list[float], rest: Exchange[T]
    ) -> Exchange[T]:
        for uplink in uplinks:  # noqa: UP028 - each is sent an inbox, which a list cannot take.
            yield uplink
        shown = trace.copy()
        for value, where in self.again:
            yield from self._real(value, where)
        trace[:] = shown
        return (yield from rest)


def _waits_in_an_offer(exchange: Any) -> bool:
    """Whether only `yield from` lies between here and an offer, so no code sees its messages."""
    while inner := getattr(exchange, "gi_yieldfrom", None):
        exchange = inner
    return getattr(exchange, "gi_code", None) is Offering._offered.__code__


def _resumed(exchange: Exchange[T], message: Any) -> Exchange[T]:
    """An exchange that has just yielded this message, from that message on."""
    try:
        while True:
            message = exchange.send((yield message))
    except StopIteration as done:
        result: T = done.value
        return result


def _ended(result: T) -> Exchange[T]:
    yield from ()
    return result
