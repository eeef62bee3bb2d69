"""How late a stamped reading can be, on the links as they begin and as faults change them."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from launch.scenario.build.faults import Fault
from launch.scenario.build.links import Link, Links
from launch.scenario.build.overlap import periods
from node.exchange import CENTER
from node.programs.base import Lateness

_TIMING = "delay", "reorder", "bandwidth", "queue"


class _History(NamedTuple):
    """How faults raise the lateness."""

    faults: Sequence[Fault]
    steps: list[int]
    lateness: list[Lateness]
    """At first, and from each of the `steps` on."""


@dataclass(frozen=True)
class Routes:
    """The links that each sensor's readings cross."""

    links: Links
    sensors: Collection[str]
    """The nodes that have a sensor."""
    stale: Collection[str]
    """Those whose readings may already be old when they are sent."""
    _latest: dict[bool, _History] = field(default_factory=dict, compare=False, repr=False)

    def lateness(self, faults: tuple[Fault, ...], step: int, *, center: bool) -> Lateness:
        """The most steps by which a reading could be late so far, at its node or at the center."""
        if (history := self._latest.get(center)) is None or history.faults is not faults:
            history = self._latest[center] = self._history(faults, center)
        return history.lateness[bisect_right(history.steps, step)]

    def _history(self, faults: Sequence[Fault], center: bool) -> _History:
        specs = {("sensing", id, id): self.links.sensing[id] for id in self.sensors}
        if center:
            specs |= {("uplink", id, CENTER): self.links.uplink[id] for id in self.sensors}
        longest: dict[Link, int] = {link: spec.lateness for link, spec in specs.items()}
        steps, found = [], [self._total(longest)]
        timing = [f for f in faults if any(getattr(f.table, key) is not None for key in _TIMING)]
        for step, effects in periods([f for f in timing if specs.keys() & f.links.keys()]):
            known: dict[tuple[int, int], int] = {}  # Most links share their spec and its changes.
            for link in specs.keys() & effects.links.keys():
                spec, changes = specs[link], effects.links[link]
                if (pair := (id(spec), id(changes))) not in known:
                    known[pair] = spec.changed(changes).lateness
                longest[link] = max(longest[link], known[pair])
            steps.append(step)
            found.append(self._total(longest))
        return _History(faults, steps, found)

    def _total(self, longest: dict[Link, int]) -> Lateness:
        total = dict.fromkeys(self.sensors, 0)
        for (_, id, _), steps in longest.items():
            total[id] += steps
        return Lateness(
            max(total.values(), default=0), max(map(total.__getitem__, self.stale), default=0)
        )
