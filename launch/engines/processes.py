"""One OS process per node. The launcher hands out readings; it relays no peer traffic."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgpack
import zmq

from launch.engines.base import Readings, joined
from launch.engines.supervisor import Supervisor
from launch.signals import uninterrupted
from network.chance import Batch
from network.link import Counts
from network.sockets import Context, bind, open_socket
from node import control
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.process import NodeProcess
from node.runner import Edge, NodePlan, Report, RunError, uneven_rounds


class Processes:
    def __init__(
        self, plans: Mapping[str, NodePlan], batch: Batch, prior: Gaussian, result: Path | None
    ) -> None:
        self.processes: dict[str, int] = {}
        self._plans, self._batch, self._prior, self._result = plans, batch, prior, result
        self._token = secrets.token_bytes(8)
        # A secret identity for each node, so that nobody else can speak for it.
        self._identities = {id: secrets.token_hex(12).encode() for id in plans}
        self._nodes = {identity: id for id, identity in self._identities.items()}
        self._ends: dict[str, list[tuple[Edge, Counts]]] = {id: [] for id in plans}
        self._resources = ExitStack()

    def start(self) -> None:
        context = Context()
        self._resources.callback(context.destroy, linger=0)
        with uninterrupted():
            self._supervisor = Supervisor(self._result)
            self._resources.callback(self._supervisor.close)
        self._socket = open_socket(context, zmq.ROUTER)
        launcher = bind(self._socket, self._supervisor.address("launcher"))
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._supervisor.events.fileno(), zmq.POLLIN)

        for index, (id, plan) in enumerate(self._plans.items()):
            contact = launcher, self._identities[id], self._supervisor.address(str(index))
            process = NodeProcess(plan, self._batch, self._prior, *contact, self._token)
            self._supervisor.start(id, process)
        hellos = self._gather("hello")
        self.processes = {id: pid for id, (_, pid) in hellos.items()}
        for id, plan in self._plans.items():
            self._tell(id, "peers", {to: hellos[to][0] for to in plan.links})
        self._gather("ready")

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        for id in self._plans:
            self._tell(id, "step", *control.pack_step(tick, readings.get(id, ())))
        reports: dict[str, Report] = {}
        furthest, talking = 0, ""
        for id, kind, content in self._messages():
            if kind == "report":
                reports[id], self._ends[id] = control.unpack_report(*content)
            round = reports[id].rounds if kind == "report" else content[1]
            if round > furthest:
                furthest, talking = round, id
            first = next(iter(reports), id)
            for done in (first, id):
                if done in reports and reports[done].rounds < furthest:
                    raise uneven_rounds(tick.step, done, reports[done].rounds, talking)
            if len(reports) == len(self._plans):
                break
        return {id: reports[id] for id in self._plans}

    def counts(self) -> dict[Edge, Counts]:
        return joined(self._ends.values())

    def close(self) -> None:
        self._resources.close()

    def _tell(self, node: str, *message: Any) -> None:
        self._socket.send(self._identities[node], zmq.SNDMORE)
        self._socket.send(msgpack.packb(message))

    def _gather(self, expected: str) -> dict[str, list[Any]]:
        messages, answers = self._messages(), dict[str, list[Any]]()
        while len(answers) < len(self._plans):
            id, kind, content = next(messages)
            if kind == expected:
                answers[id] = content
        return {id: answers[id] for id in self._plans}

    def _messages(self) -> Iterator[tuple[str, str, list[Any]]]:
        """What the nodes say, for as long as all of them are well."""
        while True:
            if self._supervisor.events.fileno() in dict(self._poller.poll()):
                node, how = self._supervisor.death()
                raise RunError(f"the process of node {node} {how}")
            identity, data, *_ = self._socket.recv_multipart()
            if identity in self._nodes:
                kind, *content = msgpack.unpackb(data)
                if kind == "failed":
                    raise RunError(*content)
                yield self._nodes[identity], kind, content
