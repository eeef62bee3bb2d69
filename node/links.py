"""A node's ends of its links: they turn messages into packets, and count what happens to them."""

from collections.abc import Collection, Mapping

import numpy as np

from consensim.common.arrays import Where
from network.counts import UNUSED, Counts
from network.link import Inlet, Outlet
from network.messages import Bundle, Packet, Packets, Payload, new_packet
from network.random_streams import Batch
from network.spec import Changes
from node.exchange import CENTER, Broadcast, Send
from node.plan import Edge, Frames, NodePlan, link_of


class LinkEnds:
    """One node's outlets and inlets, made on first use: a dense graph has millions of links."""

    def __init__(self, plan: NodePlan, batch: Batch) -> None:
        self._place, self._specs, self._batch = plan.setup.place, plan.links, batch
        self._tampering = plan.tampering
        self._outlets, self._inlets = dict[str, Outlet](), dict[str, Inlet]()
        self._silence: Frames = dict.fromkeys(self._place.neighbours, ())
        self._broadcasts = Counts()  # Counted once for all links, while none has a fault.
        self._peers: dict[str, Outlet] = {}  # All of them, once one has had a fault.
        self._in_range: Mapping[str, Outlet] = {}
        perfect = all(plan.links[to].perfect for to in self._silence)
        if plan.tampering or self._place.changing or not perfect:
            self._use_every_outlet()
        if CENTER in plan.links:
            self._outlet(CENTER)

    def counts(self) -> list[tuple[Edge, Counts]]:
        """What this node's end of each of its links has seen."""
        me, sources, inlets = self._place.id, self._place.sources, self._inlets
        broadcasts = self._broadcasts.snapshot()
        sent = dict.fromkeys(self._specs, broadcasts)
        for to, outlet in self._outlets.items():
            alone = to == CENTER or broadcasts is UNUSED
            sent[to] = outlet.counts.snapshot() if alone else outlet.counts + broadcasts
        heard = [((j, me), inlets[j].counts if j in inlets else UNUSED) for j in sources]
        return [((me, to), counts) for to, counts in sent.items()] + heard

    def outlets(self) -> Mapping[str, Outlet]:
        """The outlets to the peers in range. It may be empty while every link has been perfect."""
        return self._in_range

    def change(
        self, changes: Mapping[str, Changes], in_range: Collection[str] | None = None
    ) -> None:
        """From now on, each out-edge follows its original spec with these changes.

        If `in_range` is given, the other peers are sent nothing, and lose what is on its way.
        """
        if in_range is not None:
            self._in_range = {to: self._peers[to] for to in in_range}
            away = (to for to in self._peers if to not in in_range)
            gone = {to: changes.get(to, {}) | {"down": True} for to in away}
            changes = {**changes, **gone}
        for to in self._specs:
            if changes.get(to) or to in self._outlets:
                self._outlet(to).change(changes.get(to, {}))
        if not all(to == CENTER or outlet.spec.perfect for to, outlet in self._outlets.items()):
            self._use_every_outlet()

    def send(self, message: Broadcast | Send, step: int, round: int) -> Frames:
        """Take this round's message, and return the packets that reach each neighbour now."""
        if isinstance(message, Broadcast):
            packets = self.packets(step, round, message.payload, message.where)
            if not self._peers:
                self._broadcasts.add_sent(packets)
                return dict.fromkeys(self._silence, packets)
            sent = {to: out.tick(step, round, packets) for to, out in self._in_range.items()}
            return self._to_all(sent)
        if not isinstance(message, Send):
            raise TypeError(f"step must yield Broadcast or Send, not {type(message).__name__}")
        payloads, where = message.payloads, message.where
        if unknown := payloads.keys() - self._silence.keys():
            raise ValueError(f"there is no link to {min(unknown)}")
        posted = {to: self.packets(step, round, sent, where) for to, sent in payloads.items()}
        if not self._peers:
            sent = {to: self._outlet(to).tick(step, round, own) for to, own in posted.items()}
            return self._to_all(sent) if sent else self._silence
        outlets = self._in_range.items()
        return self._to_all({to: out.tick(step, round, posted.get(to, ())) for to, out in outlets})

    def receive(self, step: int, frames: Frames) -> list[Packet]:
        """The packets of these frames that are for the program, in the order of their sources."""
        packets: list[Packet] = []
        inlets = self._inlets
        for source in self._place.sources:
            if frame := frames.get(source):
                if source not in inlets:
                    inlets[source] = Inlet(expire=self._place.id != CENTER)
                packets += inlets[source].accept(step, frame)
        return packets

    def end_step(self, step: int, uplink: Packets) -> Packets:
        """Send the step's packets for the center, and return those that reach it now."""
        for outlet in self._peers.values():
            outlet.end_step()
        return self._outlets[CENTER].tick(step, 0, uplink) if CENTER in self._outlets else uplink

    def packets(self, step: int, round: int, payload: Payload, where: Where = None) -> Packets:
        """A payload as one packet, or as none if it is sent in no run."""
        if where is not None:
            if not where.any():
                return ()
            where = None if where.all() else where.copy()
        if not isinstance(payload, Bundle):
            # A frozen copy, as a socket would make: in one process, nodes share memory.
            payload = np.array(payload, float, order="C")
            payload.setflags(write=False)
            if payload.shape[-1:] != (self._batch.runs,):
                raise ValueError(f"a payload of shape {payload.shape} must have the runs last")
        return (new_packet((self._place.id, step, round, payload, where, False)),)

    def _outlet(self, to: str) -> Outlet:
        if to not in self._outlets:
            name = link_of(self._place.id, to)
            self._outlets[to] = Outlet(self._specs[to], self._batch, name, self._tampering)
        return self._outlets[to]

    def _use_every_outlet(self) -> None:
        if not self._peers:
            self._peers = self._in_range = {to: self._outlet(to) for to in self._silence}

    def _to_all(self, sent: Frames) -> Frames:
        """The engines keep in step by a frame on every link, even if it is empty."""
        return sent if len(sent) == len(self._silence) else {**self._silence, **sent}
