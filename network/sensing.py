"""The link from a sensor to its node."""

from collections import deque
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask, PerRun, both, counted, split
from network.counts import Counts
from network.link import Inlet, Outlet, sampler
from network.messages import Packet
from network.random_streams import Batch
from network.spec import Changes, LinkSpec


class Reading(NamedTuple):
    """What a sensor reported for one step."""

    step: int
    values: Array
    """`(rows, m, runs)`, with NaN for whatever did not arrive.

    There is one row, unless a recorded log has several for one node at one time.
    """


class SensingLink:
    """Applies `stale`, then what any link does, then `hold`.

    An `intermittent` sensor gives NaN in the runs in which it has no reading. Nothing is sent,
    counted or held in those.
    """

    def __init__(
        self, spec: LinkSpec, batch: Batch, node: str, *, intermittent: bool = False
    ) -> None:
        self._spec, self._node, self._intermittent = spec, node, intermittent
        self._outlet = Outlet(spec, batch, ("sensing", node))
        self._inlet = Inlet(expire=False)
        self._age = sampler(spec.stale, batch, "sensing", node, "stale")
        self._recent: deque[Array] = deque(maxlen=1 + (spec.stale.largest if spec.stale else 0))
        self._last: Array | float = np.nan

    @property
    def counts(self) -> Counts:
        return self._outlet.counts + self._inlet.counts

    def change(self, changes: Changes) -> None:
        self._outlet.change(changes)

    def carry(self, step: int, values: Array) -> tuple[Reading, ...]:
        """The readings that arrive at this step, given the sensor's (which may have no rows)."""
        if self._age:
            values = self._staled(self._age(step, 0), values)
        where = _present(values) if self._intermittent else None
        sending = len(values) and (where is None or where.any())
        where = None if where is None or where.all() else where
        sent = (Packet(self._node, step, 0, values, where=where),) if sending else ()
        arrived = self._inlet.accept(step, self._outlet.tick(step, 0, sent))
        readings = tuple(as_reading(packet) for packet in arrived)
        if not (self._spec.hold and sent):
            return readings
        if where is None:
            return self._held(step, readings)
        return only(readings, ~where) + only(self._held(step, only(readings, where)), where)

    def _staled(self, ages: PerRun, values: Array) -> Array:
        self._recent.appendleft(values if len(values) else np.full((1, *values.shape[1:]), np.nan))
        values = self._recent[0]
        for age, where in split(ages):
            if age := min(age, len(self._recent) - 1):
                older = self._recent[age]
                values = older if where is None else np.where(where, older, values)
                taken = _present(older) if self._intermittent else None
                self._outlet.counts.delayed += counted(both(where, taken))
        return values

    def _held(self, step: int, readings: tuple[Reading, ...]) -> tuple[Reading, ...]:
        for reading in readings:
            self._last = np.where(np.isnan(reading.values), self._last, reading.values)
        return () if isinstance(self._last, float) else (Reading(step, self._last),)


def only(readings: tuple[Reading, ...], runs: Mask) -> tuple[Reading, ...]:
    """The readings with NaN outside these runs, and without those that are then empty."""
    masked = (Reading(step, np.where(runs, values, np.nan)) for step, values in readings)
    return tuple(reading for reading in masked if _present(reading.values).any())


def _present(values: Array) -> Mask:
    return np.asarray(~np.isnan(values).all(axis=(0, 1)))


def as_reading(packet: Packet) -> Reading:
    values, where = np.asarray(packet.payload), packet.where
    return Reading(packet.step, values if where is None else np.where(where, values, np.nan))
