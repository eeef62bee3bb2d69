"""The wire format: a msgpack frame for a link's ticks. Nothing here is ever unpickled.

frame  = the run's token, then msgpack of [sender, step, round, tick, ...]
tick   = [packet, ...], which arrive in that round, and the next tick's in the next round
packet = [step, round, CRC-32 of data, data, shape], and for a bundle also [origins, nodes]
data   = little-endian float64
"""

from typing import Any
from zlib import crc32

import msgpack
import numpy as np

from consensim.common.arrays import Array
from network.messages import Bundle, Packet, Packets, Payload, new_packet

_FLOAT = np.dtype("<f8")

MAX_FRAME = 64 * 2**20  # bytes


class FrameError(ValueError):
    """Bytes that are not a frame of this run."""


Frame = tuple[str, int, int, list[Packets]]
"""The sender, the step, a round, and the packets that arrive in it and in each round after it."""


def pack_array(array: Array) -> list[Any]:
    return [array.shape, array.astype(_FLOAT, copy=False).tobytes()]


def unpack_array(packed: list[Any]) -> Array:
    return np.frombuffer(packed[1], _FLOAT).reshape(packed[0])


class Codec:
    """Writes and reads the frames of one run, which all start with its secret token."""

    def __init__(self, token: bytes) -> None:
        self._token, self._start = token, len(token)
        self._pack = msgpack.Packer().pack

    def encode(self, sender: str, step: int, round: int, *ticks: Packets) -> bytes:
        fields: list[Any] = [sender, step, round]
        for packets in ticks:
            fields.append([*map(_packed, packets)])
        data: bytes = self._token + self._pack(fields)
        if len(data) > MAX_FRAME:
            raise FrameError(f"a message is larger than the limit of {MAX_FRAME >> 20} MiB")
        return data

    def decode(self, data: bytes) -> Frame:
        if not data.startswith(self._token) or len(data) > MAX_FRAME:
            raise FrameError("not a frame of this run")
        try:
            sender, step, round, *ticks = msgpack.unpackb(data[self._start :], use_list=False)
            if type(sender) is not str or type(step) is not int or type(round) is not int:
                raise TypeError("its header is damaged")
            for index, packed in enumerate(ticks):
                if len(packed) == 1:
                    ticks[index] = (_unpacked(sender, *packed[0]),)
                else:
                    ticks[index] = tuple([_unpacked(sender, *packet) for packet in packed])
            return sender, step, round, ticks
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
            raise FrameError(str(error)) from error


def _packed(packet: Packet) -> tuple[Any, ...]:
    _, step, round, payload, _, damaged = packet
    keys: tuple[Any, ...] = ()
    if isinstance(payload, Bundle):
        keys, payload = (list(payload.parts), payload.nodes), np.array([*payload.parts.values()])
    data = payload.astype(_FLOAT, copy=False).tobytes()
    checksum = crc32(data)
    if damaged:  # A bit is flipped, so the receiver finds the damage by the checksum.
        data = bytes([int.from_bytes(data[:1]) ^ 1]) + data[1:]
    return step, round, checksum, data, payload.shape, *keys


def _unpacked(
    sender: str,
    step: int,
    round: int,
    checksum: int,
    data: bytes,
    shape: list[int],
    origins: list[int] | None = None,
    nodes: int = 0,
) -> Packet:
    if type(step) is not int or type(round) is not int:
        raise TypeError("a packet's stamp is damaged")
    if crc32(data) != checksum:
        return Packet(sender, step, round, np.empty(0), None, True)
    values: Payload = np.ndarray(shape, _FLOAT, data)
    if origins is not None:
        values = Bundle(dict(zip(origins, np.asarray(values), strict=True)), nodes)
    return new_packet((sender, step, round, values, None, False))
