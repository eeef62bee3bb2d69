"""The faults of a run, scripted and injected, and the conditions that they make at each step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from launch.scenario.build.faults import Fault
from launch.scenario.build.links import Link
from launch.scenario.build.overlap import SensorFault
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
    sensors: Mapping[str, tuple[SensorFault, ...]] = field(default_factory=dict)
    """For each sensor under a fault, what happens to its readings, in order."""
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
        self.faults = tuple(faults)
        """Each change makes a new tuple."""

    def put(self, changed: Mapping[int, Fault]) -> None:
        """Put these faults in place of those with their indices."""
        self.faults = tuple(changed.get(index, fault) for index, fault in enumerate(self.faults))

    def end(self, indices: Iterable[int], step: int) -> None:
        tables = {i: self.faults[i].table.model_copy(update={"until": step}) for i in indices}
        self.put({i: replace(self.faults[i], table=table) for i, table in tables.items()})

    def record_death(self, node: str, step: int) -> None:
        """Record the death of a process that no fault had ordered."""
        keys = {"kind": "crash", "node": node, "at": step}
        table = FaultTable.model_validate(keys | {"unplanned": True})
        self.faults += (Fault(table, dead=(node,)),)

    def active(self, step: int) -> list[int]:
        return [index for index, fault in enumerate(self.faults) if fault.active(step)]
