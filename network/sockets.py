"""The ZeroMQ transport: one PULL socket per node, and one PUSH socket per out-edge.

PUSH queues until its peer is there and, with no high-water mark, never drops. Lock step bounds
the queues.

Where nodes share a processor core, waking a process costs more than a round's work. The nodes then
take turns: one that has its sources' rounds r and r + 1 works out its own rounds r + 1 and r + 2
without waiting, and sends both in one frame. A node sends all that it holds before it waits. The
one exception is a follower in round 1, which starts the turns. No follower hears another, so it
waits only for frames that are sent unconditionally, and nodes never wait in a circle.
"""

import time
from collections.abc import Callable, Collection, Mapping
from enum import Enum, auto
from typing import NamedTuple

import zmq

from network.frames import MAX_FRAME, Codec, FrameError
from network.messages import Packets

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

# Without the wrapper, which costs as much as packing a frame.
_send, _recv = zmq.backend.Socket.send, zmq.backend.Socket.recv


class Secrets(NamedTuple):
    """What only the processes of one run know."""

    token: bytes
    """Begins every frame."""
    keys: tuple[bytes, bytes] | None = None
    """CURVE keys, if the run spans machines. Both are secret: a handshake needs the public one."""


class Turn(Enum):
    """Whether a node opens a step by sending, or by waiting for its sources' first round."""

    LEADS = auto()
    FOLLOWS = auto()


def open_socket(context: Context, kind: int, secrets: Secrets) -> Socket:
    """A socket that loses nothing while open and never blocks shutdown."""
    socket = context.socket(kind)
    socket.linger = socket.sndhwm = socket.rcvhwm = 0
    socket.ipv6 = True  # It then connects to addresses of either kind.
    socket.backlog = 4096
    socket.maxmsgsize = 16 * MAX_FRAME  # ZeroMQ hangs up on anyone who sends more.
    if secrets.keys:
        public, _ = socket.curve_publickey, socket.curve_secretkey = secrets.keys
        if kind in (zmq.PULL, zmq.ROUTER):
            socket.curve_server = True
        else:
            socket.curve_serverkey = public
    return socket


def any_port(host: str) -> str:
    """The address that binds a free port of this IPv4 or IPv6 address."""
    return f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"


def bind(socket: Socket, address: str) -> str:
    """Bind, and return the address at which others reach the socket."""
    socket.ipv6 = address.startswith("tcp://[")
    socket.bind(address)
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


class Port:
    """A node's sockets to its neighbours.

    A wait for frames is interrupted every `patience` seconds, so that the node can hear the
    launcher. Without a `turn`, each round is sent at once.
    """

    def __init__(
        self,
        context: Context,
        node: str,
        sources: Collection[str],
        address: str,
        secrets: Secrets,
        patience: float = 0.3,
        turn: Turn | None = None,
    ) -> None:
        self._sources = frozenset(sources)
        self.awaited = set(sources)  # those that are alive
        self.rejected = 0  # frames that were malformed, or not from a source
        self.late = 0  # packets that missed their deadline
        self._context, self._node, self._secrets = context, node, secrets
        self._codec = Codec(secrets.token)
        self._pull = open_socket(context, zmq.PULL, secrets)
        self._pull.rcvtimeo = int(1000 * patience)
        self.address = bind(self._pull, address)
        self._push: dict[str, Socket] = {}
        self._arrived: dict[tuple[int, int], dict[str, Packets]] = {}
        self._turn = turn
        self._held: tuple[int, int, Mapping[str, Packets]] | None = None

    def connect(self, addresses: Mapping[str, str | None]) -> None:
        """Connect to each of these neighbours at its new address. None disconnects it."""
        for neighbour, address in addresses.items():
            if neighbour in self._push:
                self._push.pop(neighbour).close()
            if address:
                self._push[neighbour] = open_socket(self._context, zmq.PUSH, self._secrets)
                self._push[neighbour].connect(address)

    def send(self, step: int, round: int, outgoing: Mapping[str, Packets]) -> None:
        """Each live neighbour's packets of a round, even if none. Call `flush` after the last."""
        if self._held:
            (_, before, earlier), self._held = self._held, None
            self.send_now(step, before, earlier, outgoing)
        elif self._turn:
            self._held = step, round, outgoing
        else:
            self.send_now(step, round, outgoing)

    def flush(self) -> None:
        """Send the round that is held back to share a frame with the next, if there is one."""
        if held := self._held:
            self._held = None
            self.send_now(*held)

    def send_now(self, step: int, round: int, *ticks: Mapping[str, Packets]) -> None:
        """One frame to each live neighbour, empty or not. A broadcast is packed once.

        `ticks` are this round's packets, and those of any rounds after it.
        """
        encoded: dict[tuple[int, ...], bytes] = {}
        for neighbour in ticks[0]:
            own = [tick[neighbour] for tick in ticks]
            if (data := encoded.get(key := tuple(map(id, own)))) is None:
                try:
                    data = encoded[key] = self._codec.encode(self._node, step, round, *own)
                except FrameError:  # The limit on size holds for each round by itself.
                    if len(own) == 1:
                        raise
                    for later, packets in enumerate(own):
                        self.send_now(step, round + later, {neighbour: packets})
                    continue
            if (socket := self._push.get(neighbour)) is not None:
                _send(socket, data)

    def receive(
        self, step: int, round: int, waiting: Callable[[int, int], None]
    ) -> dict[str, Packets]:
        """Wait for each live source's frame of this round, calling `waiting` while none comes."""
        arrived = self._arrived.setdefault((step, round), {})
        while missing := len(self.awaited.difference(arrived)):
            if self._held and (round > 1 or self._turn is not Turn.FOLLOWS):
                self.flush()
            frames, idle = [], False
            try:
                for _ in range(missing):  # Decoding after the last wake-up finds the caches warm.
                    frames.append(_recv(self._pull))
            except zmq.Again:
                idle = True
            self._take(frames, self.awaited)  # One that was given up for dead stays silent.
            if idle:
                waiting(step, round)
        return self._arrived.pop((step, round))

    def receive_by(self, step: int, round: int, deadline: float) -> dict[str, Packets]:
        """Wait no longer than the deadline. Frames that missed an earlier one are included."""
        arrived = self._arrived.setdefault((step, round), {})
        while not arrived.keys() >= self.awaited:
            if not self._pull.poll(max(0, int(1000 * (deadline - time.monotonic())))):
                break
            self._take([self._pull.recv()])
        frames: dict[str, Packets] = {}
        for when in sorted(when for when in self._arrived if when <= (step, round)):
            for sender, packets in self._arrived.pop(when).items():
                frames[sender] = frames.get(sender, ()) + packets
                self.late += len(packets) * (when < (step, round))
        return frames

    def drain(self) -> None:
        """Take what is waiting, so that nothing piles up at a node that never listens."""
        for _ in range(1000):
            if not self._pull.poll(0):
                return
            self._take([self._pull.recv()])

    def _take(self, frames: list[bytes], heard: Collection[str] | None = None) -> None:
        for data in frames:
            try:
                sender, step, round, ticks = self._codec.decode(data)
            except FrameError:
                self.rejected += 1
                continue
            if sender not in self._sources:
                self.rejected += 1
            elif heard is None or sender in heard:
                for packets in ticks:
                    self._arrived.setdefault((step, round), {})[sender] = packets
                    round += 1
