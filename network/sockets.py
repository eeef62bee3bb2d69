"""The ZeroMQ transport: one PULL socket per node, and one PUSH socket per out-edge.

PUSH queues until its peer is there and, with no high-water mark, never drops. Lock step bounds
the queues.
"""

from collections.abc import Callable, Mapping, Sequence

import zmq

from network.frames import Codec, Frame, FrameError
from network.messages import Packets

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

PATIENCE_MS = 500
"""How long a node waits on its peers before it looks up to hear from the launcher."""


def open_socket(context: Context, kind: int) -> Socket:
    """A socket that loses nothing while open and never blocks shutdown."""
    socket = context.socket(kind)
    socket.linger = socket.sndhwm = socket.rcvhwm = 0
    socket.backlog = 4096
    return socket


def bind(socket: Socket, address: str) -> str:
    """Bind, and return the address at which others reach the socket."""
    socket.bind(address)
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


class Port:
    """A node's sockets to its neighbours."""

    def __init__(self, context: Context, node: str, address: str, token: bytes) -> None:
        self.rejected = 0
        self._context, self._node, self._codec = context, node, Codec(token)
        self._pull = open_socket(context, zmq.PULL)
        self._pull.rcvtimeo = PATIENCE_MS
        self.address = bind(self._pull, address)
        self._push: dict[str, Socket] = {}
        self._arrived: dict[tuple[int, int], dict[str, Packets]] = {}

    def connect(self, addresses: Mapping[str, str]) -> None:
        for neighbour, address in addresses.items():
            self._push[neighbour] = open_socket(self._context, zmq.PUSH)
            self._push[neighbour].connect(address)

    def send(self, step: int, round: int, outgoing: Mapping[str, Packets]) -> None:
        """One frame on each out-edge, empty or not."""
        encoded, data = None, b""
        for neighbour, packets in outgoing.items():
            if packets is not encoded:
                encoded, data = packets, self._codec.encode(Frame(self._node, step, round, packets))
            self._push[neighbour].send(data)

    def receive(
        self, step: int, round: int, senders: Sequence[str], waiting: Callable[[], None]
    ) -> dict[str, Packets]:
        """Wait for each sender's frame of this round, calling `waiting` while none comes."""
        arrived = self._arrived.setdefault((step, round), {})
        for sender in senders:
            while sender not in arrived:
                try:
                    frame = self._codec.decode(self._pull.recv())
                except zmq.Again:
                    waiting()
                except FrameError:
                    self.rejected += 1
                else:
                    of_round = self._arrived.setdefault((frame.step, frame.round), {})
                    of_round[frame.sender] = frame.packets
        return self._arrived.pop((step, round))
