"""The life of a node process: greet the launcher, connect to the neighbours, run steps."""

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgpack
import numpy as np
import zmq

from network.chance import Batch
from network.plugins import describe
from network.sensing import Reading
from network.sockets import Context, Port, open_socket
from node import control
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.runner import NodePlan, Report, RunError, Runner


@dataclass(frozen=True)
class NodeProcess:
    """A node and where to find its launcher. `identity` is its name on the launcher's socket."""

    plan: NodePlan
    batch: Batch
    prior: Gaussian
    launcher: str
    identity: bytes
    address: str
    token: bytes

    def serve(self) -> None:
        """Run until killed."""
        _Session(self).serve()


class _Session:
    def __init__(self, node: NodeProcess) -> None:
        self._node = node
        self._context = Context()  # Made here, since a context does not survive a fork.
        self._context.set(zmq.MAX_SOCKETS, len(node.plan.links) + 16)
        self._launcher = open_socket(self._context, zmq.DEALER)
        self._launcher.routing_id = node.identity
        self._launcher.connect(node.launcher)

    def serve(self) -> None:
        try:
            with np.errstate(all="ignore"):
                self._work()
        except RunError as error:
            self._tell("failed", str(error))
        except Exception as error:
            self._tell("failed", f"node {self._node.plan.setup.place.id}: {describe(error)}")
        while True:  # Stay, so that the launcher hears the reason before it hears of a death.
            self._launcher.recv()

    def _work(self) -> None:
        node = self._node
        self._runner = Runner(node.plan, node.batch, node.prior, traced=True)
        self._port = Port(self._context, self._runner.place.id, node.address, node.token)
        self._tell("hello", self._port.address, os.getpid())
        while True:
            kind, *content = msgpack.unpackb(self._launcher.recv())
            if kind == "peers":
                self._port.connect(*content)
                self._tell("ready")
            else:
                report = self._step(*control.unpack_step(*content))
                self._tell("report", control.pack_report(report, self._runner.counts()))

    def _step(self, tick: Tick, readings: tuple[Reading, ...]) -> Report:
        rounds, sources, round = self._runner.step(tick, readings), self._runner.place.sources, 0
        try:
            outgoing = next(rounds)
            while True:
                round += 1
                self._port.send(tick.step, round, outgoing)
                waiting = partial(self._tell, "waiting", tick.step, round)
                outgoing = rounds.send(self._port.receive(tick.step, round, sources, waiting))
        except StopIteration as done:
            report: Report = done.value
            return report

    def _tell(self, *message: Any) -> None:
        self._launcher.send(msgpack.packb(message))
