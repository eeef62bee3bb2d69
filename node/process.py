"""The life of a node process: greet the launcher, connect to the neighbours, run steps."""

import os
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np
import zmq

from consensim.common.errors import RunError
from network.random_streams import Batch
from network.sensing import Reading
from network.sockets import Context, Port, Secrets, Turn, open_socket
from network.user_code.plugins import describe, refuse_breakpoints
from node import control
from node.exchange import CENTER
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import NodePlan, Report, Situation
from node.runner import Runner

_ROUNDS_SHARE = 0.7
"""In real time, the share of a step that its rounds may take. The rest is for the center."""


@dataclass(frozen=True)
class NodeProcess:
    """A node and where to find its launcher."""

    plan: NodePlan
    batch: Batch
    prior: Gaussian
    launcher: str
    """The address of the launcher's socket."""
    identity: bytes
    """The node's name on that socket."""
    secrets: Secrets
    turn: Turn | None = None

    def serve(self, address: str) -> None:
        """Listen for the neighbours at `address`, and run until killed."""
        refuse_breakpoints("a node process", "debug with --engine inline")
        _Session(self).serve(address)


class _Session:
    def __init__(self, node: NodeProcess) -> None:
        self._node, self._place = node, node.plan.setup.place
        self._context = Context()  # Made here, since a context does not survive a fork.
        self._context.set(zmq.MAX_SOCKETS, 2 * len(node.plan.links) + 16)
        self._launcher = open_socket(self._context, zmq.DEALER, node.secrets)
        self._launcher.routing_id = node.identity
        self._launcher.connect(node.launcher)
        self._orders: deque[list[Any]] = deque()
        self._rounds = node.plan.setup.protocol.settings.rounds

    def serve(self, address: str) -> None:
        try:
            with np.errstate(all="ignore"):
                self._work(address)
        except RunError as error:
            self._tell("failed", str(error), error.traceback)
        except Exception as error:
            self._tell("failed", f"node {self._place.id}: {describe(error)}")
        while True:  # Stay, so that the launcher hears the reason before it hears of a death.
            self._launcher.recv()

    def _work(self, address: str) -> None:
        node, place = self._node, self._place
        self._runner = Runner(node.plan, node.batch, node.prior, traced=True)
        patience = 0.3 + place.nodes / 400  # A large network's rounds take longer.
        port = self._port = Port(
            self._context, place.id, place.sources, address, node.secrets, patience, node.turn
        )
        self._tell("hello", port.address, os.getpid())
        while True:
            while not self._orders:
                self._listen()
            match self._orders.popleft():
                case ["step", fields, readings, seconds]:
                    tick = Tick(*fields)
                    report = self._step(tick, control.unpack_readings(readings), seconds)
                    packed = control.pack_report(
                        report, foreign_frames=port.rejected, late=port.late
                    )
                    port.rejected = port.late = 0
                    counts = self._runner.counts()
                    self._tell("report", tick.step, packed, control.pack_ends(counts))
                case ["peers", addresses, sources]:
                    port.connect(addresses)
                    port.awaited = set(sources)
                    self._tell("ready")
                case ["situation", situation]:
                    self._runner.adapt(Situation(*situation))

    def _step(self, tick: Tick, readings: tuple[Reading, ...], seconds: float | None) -> Report:
        rounds, port, began = self._runner.step(tick, readings), self._port, time.monotonic()
        step, round = tick.step, 0
        try:
            outgoing = next(rounds)
            while True:
                round += 1
                port.send(step, round, outgoing)
                if seconds is None:
                    frames = port.receive(step, round, self._report_waiting)
                else:
                    frames = port.receive_by(step, round, began + seconds * self._share(round))
                outgoing = rounds.send(frames)
        except StopIteration as done:
            report: Report = done.value
        port.flush()
        if CENTER in self._node.plan.links:
            port.send_now(step, 1, {CENTER: report.uplink})
        if not round:
            port.drain()
        self._rounds = report.rounds
        return report

    def _share(self, round: int) -> float:
        """How much of the step has passed at the deadline of a round."""
        if self._place.id == CENTER:
            return (1 + _ROUNDS_SHARE) / 2
        return _ROUNDS_SHARE * round / max(round, self._rounds)

    def _report_waiting(self, step: int, round: int) -> None:
        self._tell("waiting", step, round)
        while self._launcher.poll(0):
            self._listen()

    def _listen(self) -> None:
        order = msgpack.unpackb(self._launcher.recv())
        if order[0] == "dead":
            self._port.awaited.discard(order[1])
        else:
            self._orders.append(order)

    def _tell(self, *message: Any) -> None:
        self._launcher.send(msgpack.packb(message))
