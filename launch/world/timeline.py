"""The faults of a run, scripted and injected, and the conditions that they make at each step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from launch.scenario.build.faults import Fault, link_changes
from launch.scenario.build.links import Link
from launch.scenario.schema import FaultTable
from network.spec import Changes
from node.plan import Edge
from node.programs.base import Lateness


@dataclass(frozen=True)
class Conditions:
    """What the faults and the nodes' positions make of the network in one step."""

    dead: frozenset[str] = frozenset()
    """The nodes that are down."""
    links: Mapping[Link, Changes] = field(default_factory=dict)
    """For each link under a fault, the keys that the fault changes."""
    sensors: tuple[Fault, ...] = ()
    """The active faults that act on sensors."""
    degraded: bool = False
    """Whether an unplanned fault has struck the peer network, now or earlier."""
    lateness: Lateness = field(default_factory=Lateness)
    """The longest that readings have been able to take to the nodes."""
    center_lateness: Lateness = field(default_factory=Lateness)
    """The longest that they have been able to take to the center."""
    out_of_range: frozenset[Edge] = frozenset()
    """The peer links that do not exist now."""
    distances: Mapping[Edge, float] = field(default_factory=dict)
    """Each peer link's length, if a link model asks for it."""

    def of_link(self, link: Link) -> Changes:
        changes = self.links.get(link, {})
        return changes | {"down": True} if link[2] in self.dead else changes


class Timeline:
    """The faults in order. Where two change the same key of a link, the later one holds."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)

    def end(self, index: int, step: int) -> None:
        fault = self.faults[index]
        self.faults[index] = replace(fault, table=fault.table.model_copy(update={"until": step}))

    def record_death(self, node: str, step: int) -> None:
        """Record the death of a process that no fault had ordered."""
        keys = {"kind": "crash", "node": node, "at": step}
        table = FaultTable.model_validate(keys | {"unplanned": True})
        self.faults.append(Fault(table, dead=(node,)))

    def active(self, step: int) -> list[int]:
        return [index for index, fault in enumerate(self.faults) if fault.active(step)]

    def conditions(self, step: int) -> Conditions:
        active = [self.faults[index] for index in self.active(step)]
        return Conditions(
            frozenset(id for fault in active for id in fault.dead),
            link_changes(active, step),
            tuple(fault for fault in active if fault.sensors),
            any(f.table.unplanned and f.table.at <= step and f.on_peers for f in self.faults),
        )
