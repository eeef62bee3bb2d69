"""Which faults hold at a step and what they do together, without going through all of them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from consensim.common.arrays import Array
from launch.scenario.build.faults import Fault
from launch.scenario.build.links import Link
from network.spec import Changes

K = TypeVar("K")
V = TypeVar("V")


class SensorFault(NamedTuple):
    """What a fault does to a sensor's readings."""

    kind: str
    numbers: Array | None
    """The bias, or the value at which it is stuck, as a column."""


class Effects(NamedTuple):
    """What some faults do together."""

    dead: frozenset[str]
    links: Mapping[Link, Changes]
    sensors: Mapping[str, tuple[SensorFault, ...]]
    """For each node, what happens to its readings, in order."""

    @staticmethod
    def of(fault: Fault) -> "Effects":
        numbers = fault.table.bias or fault.table.value
        own = SensorFault(fault.table.kind, np.array(numbers)[:, None] if numbers else None)
        return Effects(frozenset(fault.dead), fault.links, dict.fromkeys(fault.sensors, (own,)))

    def then(self, later: "Effects") -> "Effects":
        if self is _NONE or later is _NONE:
            return later if self is _NONE else self
        return Effects(
            self.dead | later.dead,
            _merged(self.links, later.links, _on_one_link),
            _merged(self.sensors, later.sensors, _on_one_sensor),
        )


_NONE = Effects(frozenset(), {}, {})


class ActiveFaults:
    """Follows faults through rising steps.

    Attributes:
        indices: The faults that hold at the step reached.
    """

    def __init__(self, faults: Sequence[Fault] = (), step: int = 0) -> None:
        self.indices: set[int] = set()
        self._faults: Sequence[Fault] = ()
        self._due: list[tuple[int, int]] = []
        # A segment tree: entry i of a level is entries 2i and 2i + 1 of the one below, together.
        self._levels: list[dict[int, Effects]] = [{}]
        self._outdated: set[int] = set()
        self.advance(faults, step)

    def advance(self, faults: Sequence[Fault], step: int) -> list[int]:
        """The faults that have begun or ended.

        If one was added or given another end, `faults` must be a new sequence, in the same order.
        """
        due = set()
        if faults is not self._faults:
            self._faults, self._due = faults, sorted(_boundaries(faults), reverse=True)
        while self._due and self._due[-1][0] <= step:
            due.add(self._due.pop()[1])
        changed = {i for i in due if faults[i].active(step) != (i in self.indices)}
        self.indices ^= changed
        self._outdated |= changed
        return sorted(changed)

    def effects(self) -> Effects:
        levels, outdated, self._outdated = self._levels, self._outdated, set()
        while len(self._faults) > 2 ** (len(levels) - 1):
            levels.append(dict(levels[-1]))
        for i in outdated:
            levels[0][i] = Effects.of(self._faults[i]) if i in self.indices else _NONE
        for below, level in pairwise(levels):
            for i in (outdated := {i // 2 for i in outdated}):
                level[i] = below.get(2 * i, _NONE).then(below.get(2 * i + 1, _NONE))
        return levels[-1].get(0, _NONE)


def turning_steps(faults: Iterable[Fault]) -> list[int]:
    """The steps at which a fault begins or ends, in order."""
    return sorted({step for step, _ in _boundaries(faults)})


def periods(faults: Sequence[Fault]) -> Iterator[tuple[int, Effects]]:
    """Each step at which a fault begins or ends, and the effects from then on."""
    active = ActiveFaults()
    for step in turning_steps(faults):
        active.advance(faults, step)
        yield step, active.effects()


def degraded_from(faults: Iterable[Fault]) -> float:
    """The step at which an unplanned fault first strikes the peer network."""
    return min((f.table.at for f in faults if f.table.unplanned and f.on_peers), default=math.inf)


def _boundaries(faults: Iterable[Fault]) -> Iterator[tuple[int, int]]:
    for index, fault in enumerate(faults):
        yield from ((step, index) for step in (fault.table.at, fault.table.until) if step)


def _merged(first: Mapping[K, V], later: Mapping[K, V], both: Callable[[V, V], V]) -> dict[K, V]:
    merged = {**first, **later}
    last: tuple[V, V, V] | None = None
    for key, new in later.items():
        if (old := first.get(key)) is not None:
            # Most links share their changes, and go on sharing them.
            if not last or last[0] is not old or last[1] is not new:
                last = old, new, both(old, new)
            merged[key] = last[2]
    return merged


def _on_one_link(first: Changes, later: Changes) -> Changes:
    """Where two faults set one key, the later one holds."""
    if "tamper" in first and "tamper" in later:
        return first | later | {"tamper": first["tamper"] | later["tamper"]}
    return later if first.keys() <= later.keys() else first | later


def _on_one_sensor(
    first: tuple[SensorFault, ...], later: tuple[SensorFault, ...]
) -> tuple[SensorFault, ...]:
    """At most four faults that do what these do."""
    faults, kept = (*first, *later), list[SensorFault]()
    if outage := next((fault for fault in faults if fault.kind == "sensor-outage"), None):
        return (outage,)
    for fault in reversed(faults):
        if fault.numbers is None:
            # A stuck sensor may have no last value yet, so the faults before this one still count.
            if all(other.numbers is not None for other in kept):
                kept.insert(0, fault)
        elif fault.kind == "sensor-stuck":
            return (fault, *kept)
        elif kept and kept[0].numbers is not None:
            kept[0] = fault._replace(numbers=fault.numbers + kept[0].numbers)
        else:
            kept.insert(0, fault)
    return tuple(kept)
