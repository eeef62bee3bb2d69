"""The link layer. A link has an outlet at its sender and an inlet at its receiver.

The outlet decides each packet's fate and holds it while it is delayed. Whatever lies between
the two, a socket or a list, must lose nothing; the counts of the two ends prove that.
"""

from dataclasses import dataclass, fields

import numpy as np

from network.arrays import PerRun, both, counted, split
from network.chance import Batch
from network.laws import LinkModel, Sampler
from network.messages import Packet, Packets, size

_ROUND_BITS = 24


@dataclass(frozen=True)
class LinkSpec:
    """The faults of one link. `stale` and `hold` act on sensing links only."""

    delay: LinkModel | None = None
    loss: LinkModel | None = None
    stale: LinkModel | None = None
    hold: bool = False

    @property
    def perfect(self) -> bool:
        return self == LinkSpec()


@dataclass(slots=True)
class Counts:
    """Packets on a link so far: sent = delivered + lost + expired + in_flight."""

    sent: PerRun = 0
    bytes: PerRun = 0
    lost: PerRun = 0
    delayed: PerRun = 0
    in_flight: PerRun = 0
    delivered: PerRun = 0
    expired: PerRun = 0
    reordered: PerRun = 0

    @property
    def dropped(self) -> PerRun:
        return self.lost + self.expired

    def as_list(self) -> list[PerRun]:
        return [getattr(self, name) for name in COUNTED]

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(self.as_list(), other.as_list(), strict=True)))


COUNTED = tuple(field.name for field in fields(Counts))


def sampler(model: LinkModel | None, batch: Batch, *name: str) -> Sampler:
    """A model's values on the link of this name; zero where there is no model."""
    return (lambda step, round: 0) if model is None else model.start(batch.stream(*name))


class Outlet:
    """The sending end. Call `tick` once per tick, whether or not there is anything to send."""

    def __init__(self, spec: LinkSpec, batch: Batch, name: tuple[str, ...]) -> None:
        self.counts = Counts()
        self._perfect = spec.perfect
        self._loss = sampler(spec.loss, batch, *name, "loss")
        self._delay = sampler(spec.delay, batch, *name, "delay")
        self._now = 0
        self._held: dict[int, list[Packet]] = {}

    def tick(self, step: int, round: int, packets: Packets) -> Packets:
        """Take this tick's packet, if any, and return those that reach the other end now."""
        counts = self.counts
        for packet in packets:
            counts.sent += counted(packet.where)
            counts.bytes += counted(packet.where, size(packet.payload))
        if self._perfect:
            return packets
        self._now += 1
        loss, delay = self._loss(step, round), self._delay(step, round)
        for packet in packets:
            for lost, where in split(loss, packet.where):
                if lost:
                    counts.lost += counted(where)
                else:
                    self._hold(packet.only(where), delay)
        due = tuple(self._held.pop(self._now, ()))
        for packet in due:
            counts.in_flight -= counted(packet.where)
        return due

    def _hold(self, packet: Packet, delay: PerRun) -> None:
        self.counts.in_flight += counted(packet.where)
        for ticks, where in split(delay, packet.where):
            self._held.setdefault(self._now + ticks, []).append(packet.only(where))
            if ticks:
                self.counts.delayed += counted(where)


class Inlet:
    """The receiving end. On a peer link, packets `expire` when their step is over."""

    def __init__(self, *, expire: bool) -> None:
        self.counts = Counts()
        self._expire = expire
        self._newest: PerRun = 0

    def accept(self, step: int, packets: Packets) -> list[Packet]:
        """The packets to hand to the node's program."""
        accepted = []
        for packet in packets:
            if self._expire and packet.step != step:
                self.counts.expired += counted(packet.where)
            else:
                self.counts.delivered += counted(packet.where)
                self._note_order(packet)
                accepted.append(packet)
        return accepted

    def _note_order(self, packet: Packet) -> None:
        stamp = (packet.step << _ROUND_BITS) + packet.round
        if packet.where is None and isinstance(self._newest, int):
            if stamp < self._newest:
                self.counts.reordered += 1
            else:
                self._newest = stamp
        else:
            self.counts.reordered += counted(both(packet.where, np.less(stamp, self._newest)))
            self._newest = np.maximum(self._newest, counted(packet.where, stamp))
