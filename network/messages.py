"""What travels on a link."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask, PerRun, Where

ORIGIN_BYTES = 4


@dataclass(frozen=True, slots=True)
class Bundle:
    """Arrays of one shape, keyed by the index of the node that they came from."""

    parts: dict[int, Array]
    nodes: int
    held: Mask | None = None
    """`(nodes, runs)`: in which runs each part has arrived. None means in all."""
    altered: bool = False
    """Whether a link has changed its numbers. The first copy of a part to arrive then counts."""

    def merged(self, other: "Bundle", where: Where) -> "Bundle":
        """This bundle and, in the runs of `where`, the parts of the other."""
        if self.held is None and len(self.parts) == self.nodes:
            return self
        parts, altered = other.parts | self.parts, self.altered or other.altered
        if self.held is None and other.held is None and where is None:
            return Bundle(parts, self.nodes, altered=altered)
        if altered and self.held is not None:
            for origin in self.parts.keys() & other.parts.keys():
                parts[origin] = np.where(self.held[origin], parts[origin], other.parts[origin])
        theirs = other._mask() if where is None else other._mask() & where
        held = self._mask() | theirs
        return Bundle(parts, self.nodes, None if held.all() else held, altered)

    def holds(self, origin: int) -> Where:
        return None if self.held is None else self.held[origin]

    def count(self) -> PerRun:
        return len(self.parts) if self.held is None else self.held.sum(axis=0)

    def total(self) -> Array:
        """The sum of the parts held, taken in one order so that all nodes get the same bits."""
        total = np.zeros_like(next(iter(self.parts.values())))
        for origin, part in sorted(self.parts.items()):
            total += part if self.held is None else np.where(self.held[origin], part, 0.0)
        return total

    def _mask(self) -> Mask:
        if self.held is not None:
            return self.held
        mask = np.zeros((self.nodes, 1), bool)
        mask[list(self.parts)] = True
        return mask


Payload = Array | Bundle


def mapped(payload: Payload, function: Callable[[Array], Array]) -> Payload:
    """A read-only payload, with the function applied to each array of this one."""
    if isinstance(payload, Bundle):
        parts = {origin: function(part) for origin, part in payload.parts.items()}
        return Bundle(parts, payload.nodes, payload.held, altered=True)
    result = function(payload)
    result.setflags(write=False)
    return result


def size(payload: Payload, bits: int = 64) -> PerRun:
    """The bytes of a payload in each run: `bits` per number, and 4 per origin in a bundle."""
    if isinstance(payload, Bundle):
        part = next(iter(payload.parts.values()))
        each = bits * int(part.size // part.shape[-1]) + 8 * ORIGIN_BYTES
        return (payload.count() * each + 7) // 8
    return (bits * int(payload.size // payload.shape[-1]) + 7) // 8


class Packet(NamedTuple):
    """A payload, who sent it and when, and the runs in which it is on its way."""

    sender: str
    step: int
    round: int
    payload: Payload
    where: Where = None
    damaged: bool = False

    def only(self, where: Where) -> "Packet":
        sender, step, round, payload, before, damaged = self
        return self if where is before else Packet(sender, step, round, payload, where, damaged)

    def duplicates(self, other: "Packet") -> bool:
        return self.round == other.round and self.step == other.step and self.where is other.where


new_packet: Callable[[tuple[str, int, int, Payload, Where, bool]], Packet]
new_packet = partial(tuple.__new__, Packet)
"""Makes a packet of all its fields, in a third of the time that `Packet(...)` takes."""

Packets = tuple[Packet, ...]
"""All that crosses one link in one tick."""
