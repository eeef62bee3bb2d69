"""The link layer. A link has an outlet at its sender and an inlet at its receiver.

The outlet decides each packet's fate and holds it while it is delayed. Whatever lies between
the two, a socket or a list, must lose nothing; the counts of the two ends prove that.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np

from consensim.common.arrays import PerRun, Where, both, counted, split
from network.counts import Counts
from network.laws import LinkModel, Sampler, Spatial
from network.messages import Packet, Packets, mapped, size
from network.precision import FULL, rounded
from network.random_streams import Batch, Stream
from network.spec import Changes, LinkSpec
from network.tampering import Tamperer, Tampering

_ROUND_BITS = 24
_REORDER, _DUPLICATE, _CORRUPT = 1, 2, 4

InFlight = dict[tuple[int, int], PerRun]
"""Counts of packets, by the ticks until they are due and by whether they are damaged."""


def sampler(model: LinkModel | None, batch: Batch, *name: str) -> Sampler | None:
    """A model's values on the link of this name."""
    return model.start(batch.stream(*name)) if model else None


class Outlet:
    """The sending end. Call `tick` once per tick, whether or not there is anything to send.

    A packet is first falsified and rounded, then queues for bandwidth, then may be lost, then is
    delayed, and last may be reordered, duplicated or corrupted.
    """

    def __init__(
        self,
        spec: LinkSpec,
        batch: Batch,
        name: tuple[str, ...],
        tampering: Tampering | None = None,
    ) -> None:
        self._tamperer = Tamperer(tampering, name[-1]) if tampering else None
        self.counts = Counts()
        self._base = spec
        self._follow(spec)
        self._batch, self._name = batch, name
        self._changes: Changes = {}
        self.loss = self._sampler(spec.loss, "loss")
        self.delay = self._sampler(spec.delay, "delay")
        self._now = 0
        self._held: dict[int, list[Packet]] = {}
        """Packets in flight, by 2 × the tick when due, plus 1 for those that arrive last in it."""
        self._expiring: dict[int, PerRun] = {}
        """Counts of earlier steps' packets, by 2 × the tick when due, plus 1 for damaged ones."""
        self._backlog: Any = 0.0  # bytes, in each run
        self._latest: PerRun = 0  # under `fifo`, the tick when the last packet is due

    def change(self, changes: Changes) -> None:
        """From now on, follow the original spec with these changes."""
        before, self._changes = self._changes, changes
        self._follow(self._base.changed(changes))
        if before.get("loss", ...) != changes.get("loss", ...):
            self.loss = self._sampler(self.spec.loss, "loss")
        if before.get("delay", ...) != changes.get("delay", ...):
            self.delay = self._sampler(self.spec.delay, "delay")
        if self.spec.tamper and not self._tamperer:
            self._tamperer = Tamperer(Tampering(), self._name[-1])
        if self.spec.down:
            self.counts.severed = self.counts.severed + self.counts.in_flight
            self.counts.in_flight, self._backlog, self._latest = 0, 0.0, 0
            self._held, self._expiring = {}, {}

    def end_step(self) -> None:
        """On a peer link, reduce the packets still held to counts, since nobody will read them.

        They stay in flight until they are due, and then count as expired or corrupted.
        """
        for key, packets in self._held.items():
            for packet in packets:
                fate = key - key % 2 + packet.damaged
                count = counted(packet.where) + _taken(self._expiring, fate)
                self._expiring[fate] = _compact(count)
        self._held = {}

    @property
    def lendable(self) -> bool:
        """Between steps: whether the tuned path can take it over, with its samplers and `lend`."""
        waits = self.spec.fifo and np.any(self._latest > self._now)
        return not (self.spec.untuned or waits or (self._tamperer and self._tamperer.remembers))

    def lend(self) -> InFlight:
        """Between steps, hand over the counts of the packets in flight.

        The borrower ticks the link and moves its samplers on, until it calls `resume`.
        """
        keys, self.counts.in_flight = list(self._expiring), 0
        return {(key // 2 - self._now, key % 2): _taken(self._expiring, key) for key in keys}

    def resume(self, ticks: int, in_flight: InFlight) -> None:
        """Between steps, take the link back after so many ticks, with what is in flight now."""
        self._now += ticks
        self._expiring = {
            2 * (self._now + due) + damaged: _compact(n) for (due, damaged), n in in_flight.items()
        }
        self.counts.in_flight = sum(in_flight.values(), 0)

    def tick(self, step: int, round: int, packets: Packets) -> Packets:
        """Take this tick's packets, if any, and return those that reach the other end now."""
        counts, held = self.counts, self._held
        counts.add_sent(packets, self._bits)
        if self._tamperer or self._bits != FULL:
            packets = self._altered(step, packets)
        if self._punctual and not held and not self._expiring:
            return packets
        self._now += 1
        if self._expiring:
            self._count_expired()
        loss = self.loss(step, round) if self.loss else 0
        delay = self.delay(step, round) if self.delay else 0
        if not (self._simple and type(loss) is type(delay) is int):
            self._impair(step, round, packets, loss, delay)
            packets = ()
        elif loss or delay:  # All runs share one fate, so there is nothing to split.
            for packet in packets:
                if loss:
                    counts.lost += counted(packet.where)
                else:
                    self._hold(packet, delay, 0)
            packets = ()
        if not held:
            return packets
        first, last = held.pop(2 * self._now, ()), held.pop(2 * self._now + 1, ())
        for packet in (*first, *last):
            counts.in_flight -= counted(packet.where)
        return (*first, *packets, *last) if first or last else packets

    def _follow(self, spec: LinkSpec) -> None:
        """Take a spec, and cache the properties that each tick reads."""
        self.spec, self._bits, self._punctual = spec, spec.bits, spec.punctual
        self._simple = spec.simple and not spec.down

    def _altered(self, step: int, packets: Packets) -> Packets:
        if self._tamperer:
            packets = self._tamperer.falsified(step, packets, self.spec.tamper or {})
        if self._bits != FULL:
            shorten = partial(rounded, bits=self._bits)
            packets = tuple(p._replace(payload=mapped(p.payload, shorten)) for p in packets)
        return packets

    def _impair(self, step: int, round: int, packets: Packets, loss: PerRun, delay: PerRun) -> None:
        """Drop or hold each packet, run by run."""
        spec = self.spec
        if spec.bandwidth:
            self._backlog = np.maximum(self._backlog - spec.bandwidth, 0.0)
        for packet in packets:
            if spec.down:
                self.counts.severed += counted(packet.where)
            elif spec.bandwidth:
                self._queue(packet, spec.bandwidth, loss, delay, self._impairments(step, round))
            else:
                self._send(packet, loss, delay, self._impairments(step, round))

    def _sampler(self, model: LinkModel | None, key: str) -> Sampler | None:
        if isinstance(model, Spatial):
            return model.start(self._batch.stream(*self._name, key), lambda: self.spec.distance)
        return sampler(model, self._batch, *self._name, key)

    def _count_expired(self) -> None:
        counts, key = self.counts, 2 * self._now
        if key in self._expiring:
            counts.expired += (each := _taken(self._expiring, key))
            counts.in_flight -= each
        if key + 1 in self._expiring:
            counts.corrupted += (each := _taken(self._expiring, key + 1))
            counts.in_flight -= each

    @cached_property
    def mishaps(self) -> Stream:
        """The numbers that decide which packets are reordered, duplicated and corrupted."""
        return self._batch.stream(*self._name, "mishaps")

    def _impairments(self, step: int, round: int) -> PerRun:
        """The flags _REORDER, _DUPLICATE and _CORRUPT that this tick's packet draws, summed."""
        spec = self.spec
        if not (spec.reorder or spec.duplicate or spec.corrupt):
            return 0
        rates = np.array([[spec.reorder], [spec.duplicate], [spec.corrupt]])
        happen = self.mishaps.uniform(step, round, width=3) < rates
        return np.asarray(np.array([_REORDER, _DUPLICATE, _CORRUPT]) @ happen)

    def _queue(
        self, packet: Packet, bandwidth: float, loss: PerRun, delay: PerRun, impairments: PerRun
    ) -> None:
        full = np.broadcast_to(self._backlog > self.spec.capacity, self._batch.runs)
        for refused, where in split(full.astype(np.int64), packet.where):
            if refused:
                self.counts.overflowed += counted(where)
            else:
                self._backlog = self._backlog + counted(where, size(packet.payload, self.spec.bits))
                wait = np.maximum(np.ceil(self._backlog / bandwidth - 1e-9).astype(np.int64) - 1, 0)
                self._send(packet.only(where), loss, self._per_run(delay + wait), impairments)

    def _send(self, packet: Packet, loss: PerRun, delay: PerRun, impairments: PerRun) -> None:
        counts = self.counts
        for lost, kept in split(loss, packet.where):
            if lost:
                counts.lost += counted(kept)
                continue
            if self.spec.fifo:
                delay = self._per_run(np.maximum(delay, self._latest - self._now))
                self._latest = np.maximum(self._latest, counted(kept, delay + self._now))
            for ticks, alike in split(delay, kept):
                for flags, where in split(impairments, alike):
                    self._hold(packet.only(where), ticks, flags)

    def _hold(self, packet: Packet, ticks: int, flags: int) -> None:
        counts, overtaken, each = self.counts, flags & _REORDER, counted(packet.where)
        due = self._held.setdefault(2 * (self._now + ticks + overtaken) + overtaken, [])
        due.append(packet._replace(damaged=True) if flags & _CORRUPT else packet)
        counts.in_flight += each
        if ticks or overtaken:
            counts.delayed += each
        if flags & _DUPLICATE:
            due.append(packet)
            counts.in_flight += each
            counts.duplicated += each

    def _per_run(self, values: PerRun) -> PerRun:
        return np.broadcast_to(values, self._batch.runs)


def _compact(count: PerRun) -> PerRun:
    """In the smallest integer type, since a long delay keeps many counts."""
    return count if isinstance(count, int) else count.astype(np.min_scalar_type(count.max()))


def _taken(compacted: dict[int, PerRun], key: int) -> PerRun:
    """Take a count out, in a type in which sums do not overflow."""
    count = compacted.pop(key, 0)
    return count if isinstance(count, int) else count.astype(np.int64)


class Inlet:
    """The receiving end. On a peer link, packets `expire` when their step is over."""

    __slots__ = ("_expire", "_newest", "counts")

    def __init__(self, *, expire: bool) -> None:
        self.counts = Counts()
        self._expire = expire
        self._newest: PerRun = 0

    def accept(self, step: int, packets: Packets) -> list[Packet]:
        """The packets to hand to the node's program. A duplicate follows its original."""
        accepted: list[Packet] = []
        counts = self.counts
        for packet in packets:
            _, sent_step, sent_round, _, where, damaged = packet
            if damaged:
                counts.corrupted += counted(where)
            elif sent_step != step and self._expire:
                counts.expired += counted(where)
            elif accepted and packet.duplicates(accepted[-1]):
                counts.repeats += counted(where)
            else:
                stamp = (sent_step << _ROUND_BITS) + sent_round
                if where is None and type(self._newest) is int and stamp >= self._newest:
                    counts.delivered += 1
                    self._newest = stamp
                else:
                    self._deliver(stamp, where)
                accepted.append(packet)
        return accepted

    def _deliver(self, stamp: int, where: Where) -> None:
        self.counts.delivered += counted(where)
        if where is None and isinstance(self._newest, int):
            self.counts.reordered += 1
        else:
            self.counts.reordered += counted(both(where, np.less(stamp, self._newest)))
            self._newest = np.maximum(self._newest, counted(where, stamp))
