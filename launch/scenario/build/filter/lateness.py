"""How late a stamped reading can be, on the links as they begin and as faults change them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from launch.scenario.build.faults import Fault, link_changes
from launch.scenario.build.links import Link, Links
from node.exchange import CENTER
from node.programs.base import Lateness


@dataclass(frozen=True)
class Routes:
    """The links that each sensor's readings cross."""

    links: Links
    sensors: Collection[str]
    """The nodes that have a sensor."""
    stale: Collection[str]
    """Those whose readings may already be old when they are sent."""

    def lateness(self, faults: Iterable[Fault], step: int, *, center: bool) -> Lateness:
        """The most steps by which a reading could be late so far, at its node or at the center."""
        specs = {("sensing", id, id): self.links.sensing[id] for id in self.sensors}
        if center:
            specs |= {("uplink", id, CENTER): self.links.uplink[id] for id in self.sensors}
        longest: dict[Link, int] = {link: spec.lateness for link, spec in specs.items()}
        changing = [fault for fault in faults if fault.table.kind == "link-change"]
        for change in {end for f in changing for end in (f.table.at, f.table.until)}:
            changed = link_changes(changing, change) if change and change <= step else {}
            for link in specs.keys() & changed.keys():
                longest[link] = max(longest[link], specs[link].changed(changed[link]).lateness)
        total = dict.fromkeys(self.sensors, 0)
        for (_, id, _), steps in longest.items():
            total[id] += steps
        return Lateness(
            max(total.values(), default=0), max(map(total.__getitem__, self.stale), default=0)
        )
