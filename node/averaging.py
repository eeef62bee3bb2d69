"""A program's `setup.protocol`, through which it can ask the engine for an average outright.

An average's first message stands for its `Request`. An engine that can work out the result throws
in an `Answer`. Any other engine sends that message, and the protocol goes on round by round.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from consensim.common.arrays import Array, Mask, Where
from node.consensus.base import Average, Protocol
from node.exchange import Exchange, Inbox, Message, resumed


class Request(NamedTuple):
    """A value to average, and the runs in which the node speaks."""

    value: Array
    where: Where


@dataclass
class Answer(BaseException):
    """The engine's result. It is thrown, so that no code on its way can take it for an inbox."""

    average: Average
    rounds: int
    """The rounds that the protocol would have taken."""
    shown: Sequence[float]
    """In a traced run, the node's running value in each of them."""


class Averaging(Protocol):
    """Stands in for a node's protocol. It adds each result to `trace`, if there is one."""

    def __init__(self, protocol: Protocol, trace: list[float] | None) -> None:
        super().__init__(protocol.place, protocol.settings)
        self.asks = False
        """Whether the engine takes requests now."""
        self._protocol, self._trace = protocol, trace
        self._asked: tuple[Message, Request] | None = None

    def average(self, value: Array) -> Exchange[Average]:
        return self._exchange(Request(value, None))

    def average_in(self, where: Mask, value: Array) -> Exchange[Average]:
        return self._exchange(Request(value, where))

    def take_request(self, message: Message) -> Request | None:
        """The request for which a message stands; None for a program's own message."""
        asked, self._asked = self._asked, None
        return asked[1] if asked and asked[0] is message else None

    def by_messages(self, request: Request) -> Exchange[Average]:
        value, where = request
        protocol = self._protocol
        return protocol.average(value) if where is None else protocol.average_in(where, value)

    def _exchange(self, request: Request) -> Exchange[Average]:
        rounds = self._recorded(self.by_messages(request))
        return _Asking(rounds, self._ask(request, rounds)) if self.asks else rounds

    def _ask(self, request: Request, rounds: Exchange[Average]) -> Exchange[Average]:
        try:
            first = next(rounds)
            self._asked = first, request
            return (yield from resumed(rounds, first))
        except StopIteration as done:  # The protocol has no rounds.
            average: Average = done.value
            return average
        except Answer as answer:
            return self._record(answer.average)

    def _recorded(self, rounds: Exchange[Average]) -> Exchange[Average]:
        return self._record((yield from rounds))

    def _record(self, agreed: Average) -> Average:
        if self._trace is not None:
            self._trace.append(agreed.mean.item(0))
        return agreed


class _Asking(Exchange[Average]):
    """An average that asks the engine under `yield from`. Driven by hand, it gives every round."""

    def __init__(self, rounds: Exchange[Average], asking: Exchange[Average]) -> None:
        self._rounds, self._asking = rounds, asking

    def __iter__(self) -> Exchange[Average]:
        return self._asking

    def send(self, inbox: Inbox) -> Message:
        return self._rounds.send(inbox)

    def throw(self, *error: Any) -> Message:
        return self._rounds.throw(*error)
