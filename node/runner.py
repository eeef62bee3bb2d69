"""Drives one node's program through its links. Both engines use this, so both get one result."""

from collections.abc import Callable, Generator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from network.arrays import Array
from network.chance import Batch
from network.link import Counts, Inlet, LinkSpec, Outlet
from network.messages import Bundle, Packet, Packets, Payload
from network.plugins import describe
from network.sensing import Reading
from node.exchange import Broadcast, Exchange, Inbox, Send
from node.filters.base import Estimate
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.programs.base import Program, Setup

Edge = tuple[str, str]
Frames = Mapping[str, Packets]
"""One round's packets, by the neighbour that they go to or come from."""


class RunError(RuntimeError):
    """The run could not go on. The message says which node failed, when, and why."""


@dataclass(frozen=True)
class NodePlan:
    """Everything needed to start a node, in any process. `links` are its out-edges."""

    program: Callable[[Setup], Program]
    setup: Setup
    links: Mapping[str, LinkSpec]


class Report(NamedTuple):
    """The end of a node's step. `trace` is its running value in each round, if asked for."""

    estimate: Estimate
    rounds: int
    trace: list[float]


class Runner:
    def __init__(self, plan: NodePlan, batch: Batch, prior: Gaussian, *, traced: bool) -> None:
        self.place = plan.setup.place
        self._plan, self._prior, self._runs, self._traced = plan, prior, batch.runs, traced
        self._program: Program | None = None
        self._outlets = {
            to: Outlet(spec, batch, ("peer", self.place.id, to)) for to, spec in plan.links.items()
        }
        self._inlets = {source: Inlet(expire=True) for source in self.place.sources}

    def counts(self) -> list[tuple[Edge, Counts]]:
        """What this node's end of each of its links has seen."""
        me = self.place.id
        sent = [((me, to), outlet.counts) for to, outlet in self._outlets.items()]
        return sent + [((source, me), inlet.counts) for source, inlet in self._inlets.items()]

    def step(self, tick: Tick, readings: tuple[Reading, ...]) -> Generator[Frames, Frames, Report]:
        """Yield a frame per out-edge and be sent one per in-edge, for each round of the step."""
        exchange, step, round = self._exchange(tick, readings), tick.step, 0
        trace: list[float] = []
        try:
            message = next(exchange)
            while True:
                round += 1
                outgoing = self._post(message, step, round)
                if self._traced:
                    trace.append(_shown(message))
                frames = yield outgoing
                packets: list[Packet] = []
                for source, inlet in self._inlets.items():
                    packets += inlet.accept(step, frames[source])
                message = exchange.send(Inbox.of(packets, round))
        except StopIteration as done:
            return Report(done.value, round, trace)
        except (Exception, SystemExit) as error:
            raise RunError(
                f"node {self.place.id} failed at step {step}: {describe(error)}"
            ) from error

    def _exchange(self, tick: Tick, readings: tuple[Reading, ...]) -> Exchange[Estimate]:
        if self._program is None:
            setup = self._plan.setup
            self._program = self._plan.program(
                replace(setup, prior=self._prior, protocol=copy(setup.protocol))
            )
        result = self._program.step(tick, readings)
        if isinstance(result, Generator):
            result = yield from result
        return self._checked(Estimate(result) if isinstance(result, Gaussian) else result)

    def _checked(self, estimate: Estimate) -> Estimate:
        if not isinstance(estimate, Estimate):
            raise TypeError(f"step must return a Gaussian or an Estimate, not {estimate!r}")
        shapes, expected = [np.shape(a) for a in estimate.belief], [a.shape for a in self._prior]
        if shapes != expected:
            raise ValueError(f"the estimate has shapes {shapes}; runs last, they are {expected}")
        return estimate

    def _post(self, message: Broadcast | Send, step: int, round: int) -> Frames:
        if isinstance(message, Broadcast):
            packets = self._packets(step, round, message.payload, message.where)
            return {to: outlet.tick(step, round, packets) for to, outlet in self._outlets.items()}
        if not isinstance(message, Send):
            raise TypeError(f"step must yield Broadcast or Send, not {type(message).__name__}")
        if strangers := message.payloads.keys() - self._outlets.keys():
            raise ValueError(f"there is no link to {min(strangers)}")
        posted = {to: self._packets(step, round, sent) for to, sent in message.payloads.items()}
        return {to: out.tick(step, round, posted.get(to, ())) for to, out in self._outlets.items()}

    def _packets(self, step: int, round: int, payload: Payload, where: Any = None) -> Packets:
        if where is not None:
            if not where.any():
                return ()
            where = None if where.all() else where.copy()
        if not isinstance(payload, Bundle):
            # A frozen copy, as a socket would make: in one process, nodes share memory.
            payload = np.array(payload, dtype=float, order="C")
            payload.flags.writeable = False
            if payload.shape[-1:] != (self._runs,):
                raise ValueError(f"a payload of shape {payload.shape} must have the runs last")
        return (Packet(self.place.id, step, round, payload, where),)


def _shown(message: Broadcast | Send) -> float:
    value: Array | Bundle | None = None
    if message.shown:
        value = message.shown()
    elif isinstance(message, Broadcast):
        value = message.payload
    return float(value.item(0)) if isinstance(value, np.ndarray) and value.size else np.nan


def uneven_rounds(step: int, done: str, rounds: int, talking: str) -> RunError:
    return RunError(
        f"at step {step}, node {done} stopped after {rounds} rounds while node {talking} went on. "
        "Every node must yield equally often; one with nothing to say yields Send({})"
    )
