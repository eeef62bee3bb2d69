"""How an algorithm talks: it yields what it sends, and gets back what arrived in that round."""

from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from consensim.common.arrays import Array, Mask, Where, both
from network.messages import Packet, Payload

T = TypeVar("T")

CENTER = "fusion_center"


@dataclass(frozen=True)
class Place:
    """All that a node knows about the network."""

    id: str
    index: int
    """Its position in the order of the nodes, from 0."""
    nodes: int
    """How many nodes the network has."""
    sources: tuple[str, ...]
    """The nodes that it hears."""
    neighbours: tuple[str, ...]
    """The nodes that it reaches. On an undirected graph they are its sources."""
    degrees: Mapping[str, int]
    """Each source's number of neighbours."""
    reliable: bool = True
    """Whether no peer link of the network is set to lose or delay anything."""
    changing: bool = False
    """Whether the graph changes. A running node's place is then updated before each step."""

    @property
    def out_degree(self) -> int:
        return len(self.neighbours)

    def relink(self, degrees: Mapping[str, int]) -> None:
        """Take these for the neighbours. It is done in place, since programs keep their place."""
        vars(self).update(sources=tuple(degrees), neighbours=tuple(degrees), degrees=dict(degrees))


@dataclass(slots=True)
class Broadcast:
    """Send one payload to every neighbour, in the runs of `where`."""

    payload: Payload
    where: Where = None
    shown: Callable[[], Array] | None = None
    """Gives the node's running value for the journal. By default that is the payload."""


class Send(NamedTuple):
    """Send each named neighbour its own payload. `Send({})` only listens."""

    payloads: Mapping[str, Payload]
    shown: Callable[[], Array] | None = None
    where: Where = None


class Uplink(NamedTuple):
    """Send the fusion center a payload about `step` when this step ends. It takes no round."""

    step: int
    payload: Array
    where: Where = None


@dataclass(slots=True)
class Delivery:
    """A payload that arrives now in the runs of `where`, sent `age` rounds ago."""

    sender: str
    payload: Payload
    where: Where
    age: int

    @property
    def array(self) -> Array:
        if not isinstance(self.payload, np.ndarray):
            raise TypeError(f"node {self.sender} sent a bundle where an array was expected")
        return self.payload


class Inbox:
    """What arrived in one round, in the order of the node's sources. All of it is of this step."""

    __slots__ = ("_deliveries",)

    def __init__(self, deliveries: list[Delivery]) -> None:
        self._deliveries = deliveries

    @staticmethod
    def of(packets: list[Packet], round: int) -> "Inbox":
        return Inbox(
            [Delivery(j, load, where, round - sent) for j, _, sent, load, where, _ in packets]
        )

    def __iter__(self) -> Iterator[Delivery]:
        return iter(self._deliveries)

    def __len__(self) -> int:
        return len(self._deliveries)

    def within(self, rounds: int) -> "Inbox":
        """Only what is at most `rounds` old; older packets belong to an earlier exchange."""
        return Inbox([delivery for delivery in self._deliveries if delivery.age <= rounds])

    def total(self) -> Array | float:
        """The sum of the payloads that arrived in each run."""
        total: Array | float = 0.0
        for delivery in self._deliveries:
            where, array = delivery.where, delivery.array
            total = total + (array if where is None else np.where(where, array, 0.0))
        return total

    def count(self) -> Array | float:
        """How many payloads arrived in each run."""
        return Inbox([replace(d, payload=np.ones(1)) for d in self._deliveries]).total()


Message = Broadcast | Send | Uplink

Exchange = Generator[Message, Inbox, T]
"""Some rounds of talk that end in a T. Every node must yield equally often in a step."""


def running_value(message: Broadcast | Send) -> float:
    """The first number of what the message shows, for the journal. NaN if it shows nothing."""
    value = message.shown() if message.shown else getattr(message, "payload", None)
    return float(value.item(0)) if isinstance(value, np.ndarray) and value.size else np.nan


def resumed(exchange: Exchange[T], message: Message) -> Exchange[T]:
    """An exchange that has just yielded this message, from that message on."""
    try:
        while True:
            message = exchange.send((yield message))
    except StopIteration as done:
        result: T = done.value
        return result


def only(where: Mask, exchange: Exchange[T]) -> Exchange[T]:
    """The same rounds, in which the node is silent outside the runs of `where`."""
    try:
        message = next(exchange)
        while True:
            runs = both(message.where, where)
            if isinstance(message, Broadcast):
                message = exchange.send((yield replace(message, where=runs)))
            else:
                message = exchange.send((yield message._replace(where=runs)))
    except StopIteration as done:
        result: T = done.value
        return result
