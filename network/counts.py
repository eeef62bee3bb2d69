"""What happened to the packets of a link."""

from dataclasses import dataclass, fields
from itertools import repeat
from operator import add, attrgetter, is_

from consensim.common.arrays import PerRun, counted
from network.messages import Packets, size


@dataclass(slots=True)
class Counts:
    """Packets so far: sent + duplicated = delivered + dropped + in_flight."""

    sent: PerRun = 0
    bytes: PerRun = 0
    duplicated: PerRun = 0
    delivered: PerRun = 0
    in_flight: PerRun = 0
    delayed: PerRun = 0
    reordered: PerRun = 0
    lost: PerRun = 0
    overflowed: PerRun = 0  # found the queue full
    severed: PerRun = 0  # met a link that was down, or a dead node
    corrupted: PerRun = 0
    expired: PerRun = 0  # arrived after their step
    repeats: PerRun = 0  # arrived a second time

    @property
    def dropped(self) -> PerRun:
        on_the_way = self.lost + self.overflowed + self.severed
        return on_the_way + self.corrupted + self.expired + self.repeats

    @property
    def unaccounted(self) -> PerRun:
        """Zero, unless an end of the link died before it could report."""
        return self.sent + self.duplicated - self.delivered - self.dropped - self.in_flight

    def add_sent(self, packets: Packets, bits: int = 64) -> None:
        for _, _, _, payload, where, _ in packets:
            if where is None:
                self.sent += 1
                self.bytes += size(payload, bits)
            else:
                self.sent += counted(where)
                self.bytes += counted(where, size(payload, bits))

    def as_tuple(self) -> tuple[PerRun, ...]:
        values: tuple[PerRun, ...] = _ALL(self)
        return values

    def snapshot(self) -> "Counts":
        """A copy that later packets do not change; `UNUSED` if there has been no packet."""
        return UNUSED if all(map(is_, _ALL(self), _NONE)) else self + UNUSED

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(add, _ALL(self), _ALL(other)))


COUNTED = tuple(field.name for field in fields(Counts))
_ALL = attrgetter(*COUNTED)
_NONE = repeat(0)

UNUSED = Counts()
"""Shared by all ends that have seen no packet, of which a dense graph has millions."""
