"""One OS process per node. The launcher hands out readings; it relays no peer traffic."""

import secrets
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import msgpack
import zmq

from consensim.common.errors import RunError
from consensim.common.stages import counting, stage
from launch.engines.base import Ends, Engine, Readings
from launch.engines.processes.lock_step import LockStep, turns
from launch.engines.processes.supervisor import Death, Hosts
from launch.signals import uninterrupted
from network.counts import Counts
from network.random_streams import Batch
from network.sockets import Context, Secrets, bind, open_socket
from node import control
from node.exchange import CENTER
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import Edge, NodePlan, Report, Situation
from node.process import NodeProcess

_SILENCE = 120.0  # seconds, while nodes start or are killed
_CROWD = 4  # nodes per core from which they take turns; half of them then keep every core busy


@dataclass
class _NodeHandle:
    """One process of a node. Its identity is secret, so that nobody else can speak for it."""

    node: str
    identity: bytes = field(default_factory=lambda: secrets.token_hex(12).encode())
    address: str | None = None
    ends: list[Any] = field(default_factory=list)
    ready: bool = False


@contextmanager
def _system_errors() -> Iterator[None]:
    """An OSError that left the engine would be taken for a failure to write the result."""
    try:
        yield
    except (OSError, zmq.ZMQError) as error:
        why = error.strerror or error
        raise RunError(f"cannot start or reach the node processes: {why}") from error


class Processes(Engine):
    """In real time, `deadline` gives the seconds that a step may take."""

    def __init__(
        self,
        plans: Mapping[str, NodePlan],
        batch: Batch,
        prior: Gaussian,
        hosts: Callable[[], Hosts],
        deadline: Callable[[Tick], float] | None = None,
    ) -> None:
        super().__init__(plans)
        self.missed = 0  # reports that came after their deadline
        self._batch, self._prior, self._open_hosts, self._deadline = batch, prior, hosts, deadline
        self._handles: dict[str, _NodeHandle] = {}
        self._by_identity: dict[bytes, _NodeHandle] = {}
        self._unsettled: set[str] = set()  # nodes that died without a last report of their counts
        self._starting: set[str] = set()
        self._resources = ExitStack()
        self._started = False

    @_system_errors()
    def start(self) -> None:
        context = Context()
        self._resources.callback(context.destroy, linger=0)
        with uninterrupted():
            self._hosts = self._open_hosts()
            self._resources.callback(self._hosts.close)
        self._secrets = Secrets(secrets.token_bytes(8), self._hosts.keys)
        self._socket = open_socket(context, zmq.ROUTER, self._secrets)
        self._address = bind(self._socket, self._hosts.launcher)
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._hosts.events.fileno(), zmq.POLLIN)
        crowded = len(self.plans) >= _CROWD * self._hosts.cores
        self._turns = turns(self.plans) if crowded and not self._deadline else {}
        self.restart(list(self.plans), self._prior)
        self._started = True

    def close(self) -> None:
        self._resources.close()

    @_system_errors()
    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        seconds = self._deadline(tick) if self._deadline else None
        for id in self._handles:
            self._tell(id, "step", tick, control.pack_readings(readings.get(id, ())), seconds)
        reports: dict[str, Report] = {}
        awaited, pace = set(self._handles), LockStep(tick.step)
        messages = self._messages(seconds)
        while awaited and (message := next(messages, None)):
            id, kind, content = message
            if kind == "report" and content[0] == tick.step:
                reports[id] = control.unpack_report(content[1])
                awaited.discard(id)
                pace.finished(id, reports[id].rounds)
            elif kind == "waiting":
                pace.waiting(id, content[1], awaited)
            elif kind == "died":
                awaited.discard(id)
        self.missed += len(awaited)
        return {id: reports[id] for id in self.plans if id in reports}

    def counts(self) -> dict[Edge, Counts]:
        """Where one end has died or reports late, the other end's counts are taken as right."""
        links = super().counts()
        for edge, counts in links.items():
            if self._deadline or not self._unsettled.isdisjoint(edge):
                if (gap := counts.unaccounted) < 0:
                    counts.sent -= gap
                elif self._unsettled.isdisjoint(edge):
                    counts.in_flight += gap
                else:
                    counts.severed += gap
        return links

    def ends(self, node: str) -> Ends:
        return control.unpack_ends(self._handles[node].ends) if node in self._handles else ()

    @_system_errors()
    def kill(self, node: str) -> None:
        handle = self._handles[node]
        self._forget(handle)
        self._hosts.kill(handle.identity)
        self._wait(lambda: handle.identity not in self._by_identity)

    @_system_errors()
    def restart(self, nodes: list[str], prior: Gaussian) -> None:
        """A node whose worker is lost meanwhile is started again on another."""
        self._starting = set(nodes)
        while nodes := [
            id for id in self.plans if id in self._starting and id not in self._handles
        ]:
            with counting("starting node", nodes) as ids:
                for id in ids:
                    self._launch(id, prior)
            self._wait_for_all("waiting for node", lambda handle: bool(handle.address))
            self._introduce(set(nodes))
            if not self._started:
                self._wait_for_all("connecting node", lambda handle: handle.ready)
        self._starting = set()

    @_system_errors()
    def instruct(self, node: str, situation: Situation) -> None:
        self._tell(node, "situation", situation)

    def _launch(self, node: str, prior: Gaussian) -> None:
        handle = self._handles[node] = _NodeHandle(node)
        self._by_identity[handle.identity] = handle
        contact = self._address, handle.identity, self._secrets, self._turns.get(node)
        self._hosts.start(NodeProcess(self.plans[node], self._batch, prior, *contact))

    def _introduce(self, changed: Collection[str]) -> None:
        """Tell these nodes where their neighbours are, and the neighbours where they are."""
        for id in self._handles:
            plan = self.plans[id]
            news = [to for to in plan.links if id in changed or to in changed]
            sources = plan.setup.place.sources
            if news or id in changed or any(source in changed for source in sources):
                where = {
                    to: self._handles[to].address if to in self._handles else None for to in news
                }
                self._tell(id, "peers", where, [j for j in sources if j in self._handles])

    def _forget(self, handle: _NodeHandle) -> None:
        del self._handles[handle.node]
        self._introduce({handle.node})

    def _handle_death(self, handle: _NodeHandle, death: Death) -> None:
        """A death that nobody ordered. The node's listeners may be waiting for it right now."""
        if death.host_lost and handle.node in self._starting:
            self._forget(handle)
            return
        self._starting.discard(handle.node)
        how, others = death.how, (self._handles.keys() | self._starting) - {CENTER, handle.node}
        if not self._started or not others:
            last = ", and no node is left" if self._started else ""
            raise RunError(f"the process of node {handle.node} {how}{last}")
        self.unplanned_deaths[handle.node] = how
        self._unsettled.add(handle.node)
        self.retire(handle.node)
        self._forget(handle)
        for listener in self.plans[handle.node].links:
            self._tell(listener, "dead", handle.node)

    def _tell(self, node: str, *message: Any) -> None:
        if handle := self._handles.get(node):
            self._socket.send(handle.identity, zmq.SNDMORE)
            self._socket.send(msgpack.packb(message))

    def _wait_for_all(self, label: str, there: Callable[[_NodeHandle], bool]) -> None:
        with stage(label, total=len(self._handles)) as progress:

            def done() -> bool:
                progress.reached = 1 + sum(map(there, self._handles.values()))
                return progress.reached > len(self._handles)

            self._wait(done)

    def _wait(self, done: Callable[[], bool]) -> None:
        while not done():
            if not next(self._messages(_SILENCE), None):
                raise RunError(
                    f"no node has answered for {_SILENCE:g} s; can they reach {self._address}?"
                )

    def _messages(self, seconds: float | None) -> Iterator[tuple[str, str, list[Any]]]:
        """What the nodes say, and their deaths, until the time is up."""
        end = time.monotonic() + (seconds or 0)
        while True:
            left = None if seconds is None else max(0, int(1000 * (end - time.monotonic())))
            if not (events := dict(self._poller.poll(left))):
                return
            if self._socket not in events:  # So a node's last words come before its death.
                death = self._hosts.death()
                handle = self._by_identity.pop(death.identity)
                if self._handles.get(handle.node) is handle:
                    self._handle_death(handle, death)
                yield handle.node, "died", []
                continue
            identity, *parts = self._socket.recv_multipart()
            if (speaker := self._by_identity.get(identity)) is not None:
                kind, *content = msgpack.unpackb(parts[0])
                self._note(speaker, kind, content)
                yield speaker.node, kind, content

    def _note(self, handle: _NodeHandle, kind: str, content: list[Any]) -> None:
        if kind == "report":
            handle.ends = content[2]
        elif kind == "hello":
            handle.address, self.processes[handle.node] = content
        elif kind == "ready":
            handle.ready = True
        elif kind == "failed":
            raise RunError(*content)
