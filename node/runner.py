"""Drives one node's program through its links. Both engines use this, so both get one result."""

from collections.abc import Generator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from network.arrays import Array, Where
from network.counts import UNUSED, Counts
from network.link import Inlet, Outlet
from network.messages import Bundle, Packet, Packets, Payload
from network.plugins import describe
from network.random_streams import Batch
from network.sensing import Reading
from node import handover as rejoining
from node.consensus.base import Average, Protocol
from node.exchange import CENTER, Broadcast, Exchange, Inbox, Send, Uplink
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian.belief import Gaussian, difference
from node.gaussian.recovery import Recovering
from node.models.base import Tick
from node.plan import LESS_MEMORY, Edge, Frames, NodePlan, Report, RunError, Situation, link_of
from node.programs.base import KeepsHistory, Lateness, Program

Rounds = Generator[Frames, Frames, Report]

_HANDED, _UPLINKED = 0, 1  # The rounds with which packets on an uplink are stamped.


class Runner:
    """`prior` is the belief before the node's first step, unless a neighbour hands it a better.

    After a restart it is a window, which covers as many past states as the program keeps.
    """

    def __init__(self, plan: NodePlan, batch: Batch, prior: Gaussian, *, traced: bool) -> None:
        self.place, self.protocol = plan.setup.place, copy(plan.setup.protocol)
        self._plan, self._runs, self._traced = plan, batch.runs, traced
        self._prior, self._options = Window(prior, len(plan.setup.motion.names)), plan.setup.options
        self._rule = plan.setup.rule.for_runs(batch.runs)
        self._random = batch.stream("program", self.place.id)
        self._program: Any = None
        self._trace: list[float] = []
        self._latest: Gaussian | None = None
        self._restarted: Sequence[str] = ()
        self._hops = 1
        # A dense graph has millions of links, so their ends are made when first needed.
        self._batch, self._outlets, self._inlets = batch, dict[str, Outlet](), dict[str, Inlet]()
        self._silence: Frames = dict.fromkeys(self.place.neighbours, ())
        self._broadcasts = Counts()  # Counted once for all links, while none has a fault.
        self._peers: dict[str, Outlet] = {}  # All of them, once one has had a fault.
        if not all(plan.links[to].perfect for to in self._silence):
            self._use_every_outlet()
        if CENTER in plan.links:
            self._outlet(CENTER)

    def _outlet(self, to: str) -> Outlet:
        if to not in self._outlets:
            name = link_of(self.place.id, to)
            self._outlets[to] = Outlet(self._plan.links[to], self._batch, name)
        return self._outlets[to]

    def _use_every_outlet(self) -> None:
        self._peers = self._peers or {to: self._outlet(to) for to in self._silence}

    def counts(self) -> list[tuple[Edge, Counts]]:
        """What this node's end of each of its links has seen."""
        me, inlets = self.place.id, self._inlets
        sent = dict.fromkeys(self._plan.links, UNUSED + self._broadcasts)
        for to, outlet in self._outlets.items():
            sent[to] = outlet.counts + (UNUSED if to == CENTER else self._broadcasts)
        heard = [((j, me), inlets[j].counts if j in inlets else UNUSED) for j in self.place.sources]
        return [((me, to), counts) for to, counts in sent.items()] + heard

    def adapt(self, situation: Situation) -> None:
        for to in self._plan.links:
            if (changes := situation.links.get(to, {})) or to in self._outlets:
                self._outlet(to).change(changes)
        if not all(to == CENTER or outlet.spec.perfect for to, outlet in self._outlets.items()):
            self._use_every_outlet()
        self._restarted, self._hops = situation.restarted, situation.hops
        self._options = self._options.allowing(Lateness(*situation.lateness))
        if isinstance(self._program, KeepsHistory):
            self._program.widen(self._options)
        if situation.degraded:
            self.protocol.degrade()

    def step(self, tick: Tick, readings: tuple[Reading, ...]) -> Rounds:
        """Yield a frame per out-edge and be sent one per live in-edge, round after round."""
        restarted, self._restarted = self._restarted, ()
        try:
            if self.place.id == CENTER:
                return self._fuse(tick, (yield {}))
            return (yield from self._talk(tick, readings, restarted))
        except MemoryError as error:
            why = f"memory ran out at step {tick.step}, in node {self.place.id}; {LESS_MEMORY}"
            raise RunError(why) from error
        except (Exception, SystemExit) as error:
            why = f"node {self.place.id} failed at step {tick.step}: {describe(error)}"
            raise RunError(why) from error

    def _talk(self, tick: Tick, readings: tuple[Reading, ...], restarted: Sequence[str]) -> Rounds:
        step, round, trace = tick.step, 0, self._trace
        trace.clear()
        handover = rejoining.rounds(self._hops) if set(restarted) - {CENTER} else 0
        uplinked: Packets = ()
        if CENTER in restarted and (past := self._past()):
            uplinked = self._packets(step, _HANDED, past.packed())
        exchange = self._exchange(tick, readings, restarted if handover else ())
        try:
            message = next(exchange)
            while True:
                if isinstance(message, Uplink):
                    uplinked += self._packets(message.step, _UPLINKED, *message[1:])
                    message = exchange.send(Inbox([]))
                    continue
                round += 1
                outgoing = self._post(message, step, round)
                if self._traced:
                    trace.append(_shown(message))
                packets = self._accept(step, (yield outgoing))
                if handover and round > handover:
                    packets = [packet for packet in packets if packet.round > handover]
                message = exchange.send(Inbox.of(packets, round))
        except StopIteration as done:
            estimate = self._checked(done.value)
        for outlet in self._peers.values():
            outlet.end_step()
        if CENTER in self._outlets:
            uplinked = self._outlets[CENTER].tick(step, 0, uplinked)
        return Report(estimate, round, trace.copy(), uplink=uplinked)

    def _exchange(
        self, tick: Tick, readings: tuple[Reading, ...], restarted: Sequence[str]
    ) -> Exchange[Estimate | Gaussian]:
        offers: list[tuple[Array, Where]] = []
        if restarted:
            offers = yield from rejoining.handover(
                self.place, restarted, self._hops, self._past(), self._prior
            )
        program: Program = self._started(offers)
        result = program.step(tick, readings)
        return (yield from result) if isinstance(result, Generator) else result

    def _fuse(self, tick: Tick, frames: Frames) -> Report:
        """The center's step, which is one round: it hears the uplinks."""
        packets = self._accept(tick.step, frames)
        offers = [
            (np.asarray(p.payload), p.where) for p in packets if p[1:3] == (tick.step, _HANDED)
        ]
        packets = [packet for packet in packets if packet.round == _UPLINKED]
        estimate = self._checked(self._started(offers).step(tick, packets))
        return Report(estimate, 0, arrivals=[packet[:2] for packet in packets])

    def _past(self) -> Gaussian | None:
        kept = self._program.past() if isinstance(self._program, KeepsHistory) else None
        return kept or self._latest

    def _started(self, offers: list[tuple[Array, Where]]) -> Any:
        if self._program is None:
            past = rejoining.best_of(offers, self._prior)
            protocol = _Traced(self.protocol, self._trace) if self._traced else self.protocol
            setup = replace(
                self._plan.setup,
                prior=past.state(),
                past=past.joint,
                protocol=protocol,
                rule=self._rule,
                random=self._random,
                options=self._options,
            )
            self._program = self._plan.program(setup)
        return self._program

    def _accept(self, step: int, frames: Frames) -> list[Packet]:
        packets: list[Packet] = []
        inlets = self._inlets
        for source in self.place.sources:
            if frame := frames.get(source):
                if source not in inlets:
                    inlets[source] = Inlet(expire=self.place.id != CENTER)
                packets += inlets[source].accept(step, frame)
        return packets

    def _checked(self, result: Estimate | Gaussian) -> Estimate:
        estimate = Estimate(result) if isinstance(result, Gaussian) else result
        if not isinstance(estimate, Estimate):
            raise TypeError(f"step must return a Gaussian or an Estimate, not {estimate!r}")
        shapes, expected = (
            [np.shape(a) for a in estimate.belief],
            [a.shape for a in self._prior.state()],
        )
        if shapes != expected:
            raise ValueError(f"the estimate has shapes {shapes}; runs last, they are {expected}")
        if angles := self._plan.setup.motion.angles:
            mean = difference(estimate.belief.mean, np.zeros(1), angles)
            estimate = estimate._replace(belief=Gaussian(mean, estimate.belief.cov))
        self._latest = estimate.belief
        if isinstance(self._rule, Recovering) and not isinstance(self._rule.acted, int):
            counts = {**estimate.counts, "recoveries": self._rule.acted}
            estimate, self._rule.acted = estimate._replace(counts=counts), 0
        return estimate

    def _post(self, message: Broadcast | Send, step: int, round: int) -> Frames:
        if isinstance(message, Broadcast):
            packets = self._packets(step, round, message.payload, message.where)
            if not self._peers:
                self._broadcasts.add_sent(packets)
                return dict.fromkeys(self._silence, packets)
            return {to: outlet.tick(step, round, packets) for to, outlet in self._peers.items()}
        if not isinstance(message, Send):
            raise TypeError(f"step must yield Broadcast or Send, not {type(message).__name__}")
        if strangers := message.payloads.keys() - self._silence.keys():
            raise ValueError(f"there is no link to {min(strangers)}")
        posted = {
            to: self._packets(step, round, sent, message.where)
            for to, sent in message.payloads.items()
        }
        if not self._peers:
            sent = {to: self._outlet(to).tick(step, round, own) for to, own in posted.items()}
            return {**self._silence, **sent} if sent else self._silence
        return {to: out.tick(step, round, posted.get(to, ())) for to, out in self._peers.items()}

    def _packets(self, step: int, round: int, payload: Payload, where: Where = None) -> Packets:
        if where is not None:
            if not where.any():
                return ()
            where = None if where.all() else where.copy()
        if not isinstance(payload, Bundle):
            # A frozen copy, as a socket would make: in one process, nodes share memory.
            payload = np.array(payload, dtype=float, order="C")
            payload.setflags(write=False)
            if payload.shape[-1:] != (self._runs,):
                raise ValueError(f"a payload of shape {payload.shape} must have the runs last")
        return (Packet(self.place.id, step, round, payload, where),)


class _Traced(Protocol):
    """Adds a protocol's result to the trace, since no round shows it."""

    def __init__(self, protocol: Protocol, trace: list[float]) -> None:
        super().__init__(protocol.place, protocol.settings)
        self._protocol, self._trace = protocol, trace

    def average(self, value: Array) -> Exchange[Average]:
        agreed = yield from self._protocol.average(value)
        self._trace.append(agreed.mean.item(0))
        return agreed


def _shown(message: Broadcast | Send) -> float:
    value: Array | Bundle | None = None
    if message.shown:
        value = message.shown()
    elif isinstance(message, Broadcast):
        value = message.payload
    return float(value.item(0)) if isinstance(value, np.ndarray) and value.size else np.nan
