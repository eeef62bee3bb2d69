"""The wire format: one msgpack frame per link per tick. Nothing here is ever unpickled.

frame  = [token, sender, step, round, [packet, ...]]
packet = [step, round, CRC-32 of body, body]
body   = msgpack of [shape, float64 bytes], or for a bundle [shape, bytes, origins, nodes]
"""

from typing import Any, NamedTuple
from zlib import crc32

import msgpack
import numpy as np

from network.arrays import Array
from network.messages import Bundle, Packet, Packets, Payload

_FLOAT = np.dtype("<f8")


class FrameError(ValueError):
    """Bytes that are not a frame of this run."""


class Frame(NamedTuple):
    sender: str
    step: int
    round: int
    packets: Packets


def pack_array(array: Array) -> list[Any]:
    return [array.shape, array.astype(_FLOAT, copy=False).tobytes()]


def unpack_array(packed: list[Any]) -> Array:
    return np.frombuffer(packed[1], _FLOAT).reshape(packed[0])


class Codec:
    """Writes and reads the frames of one run, which all carry its secret token."""

    def __init__(self, token: bytes) -> None:
        self._token = token
        self._pack = msgpack.Packer().pack
        self._last: tuple[Payload | None, int, bytes] = (None, 0, b"")

    def encode(self, frame: Frame) -> bytes:
        packets = [[p.step, p.round, *self._body(p.payload)] for p in frame.packets]
        data: bytes = self._pack([self._token, frame.sender, frame.step, frame.round, packets])
        return data

    def decode(self, data: bytes) -> Frame:
        try:
            token, sender, step, round, packets = msgpack.unpackb(data)
            if token != self._token or (type(sender), type(step), type(round)) != (str, int, int):
                raise FrameError("not a frame of this run")
            return Frame(sender, step, round, tuple([_packet(sender, *p) for p in packets]))
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise FrameError(str(error)) from error

    def _body(self, payload: Payload) -> tuple[int, bytes]:
        # A broadcast goes out on every link, and is packed once.
        if payload is not self._last[0]:
            if isinstance(payload, Bundle):
                stacked = pack_array(np.array(list(payload.parts.values())))
                body = self._pack([*stacked, list(payload.parts), payload.nodes])
            else:
                body = self._pack(pack_array(payload))
            self._last = payload, crc32(body), body
        return self._last[1:]


def _packet(sender: str, step: int, round: int, checksum: int, body: bytes) -> Packet:
    if crc32(body) != checksum:
        raise FrameError("a packet fails its checksum")
    packed = msgpack.unpackb(body)
    values = unpack_array(packed)
    if len(packed) == 2:
        return Packet(sender, step, round, values)
    _, _, origins, nodes = packed
    return Packet(sender, step, round, Bundle(dict(zip(origins, values, strict=True)), nodes))
