"""What an engine does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace

from launch.world.timeline import Conditions
from network.counts import UNUSED, Counts
from network.sensing import Reading
from node.exchange import CENTER
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import Edge, NodePlan, Report, Situation, link_of

Readings = Mapping[str, tuple[Reading, ...]]
Ends = Iterable[tuple[Edge, Counts]]


class Engine(ABC):
    """Runs the nodes, step by step."""

    def __init__(self, plans: Mapping[str, NodePlan]) -> None:
        self.plans = plans
        self.processes: dict[str, int] = {}
        """The process id of each node that has a process of its own."""
        self.unplanned_deaths: dict[str, str] = {}
        """How each node died that no fault had killed. Whoever reads it empties it."""
        self.dead: set[str] = set()
        self._retired: dict[Edge, Counts] = {}

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        """Run one step on every live node. Reports come in the order of the nodes."""

    @abstractmethod
    def close(self) -> None:
        """Release everything, in bounded time, whatever state the run is in."""

    def adapt(self, conditions: Conditions, prior: Callable[[], Gaussian]) -> None:
        """Kill, restart and instruct nodes between steps. A restarted one begins from `prior`."""
        for id in self.plans:
            if id in conditions.dead and id not in self.dead:
                self.retire(id)
                self.kill(id)
        restarted = [id for id in self.plans if id in self.dead - conditions.dead]
        restarted = [id for id in restarted if id not in self.unplanned_deaths]
        self.dead -= set(restarted)
        if restarted:
            self.restart(restarted, prior())
        in_range = self._in_range(conditions.out_of_range)
        hops = self._hops(set(restarted) - {CENTER}, in_range)
        for id, plan in self.plans.items():
            if id not in self.dead:
                late = conditions.center_lateness if id == CENTER else conditions.lateness
                links = {to: conditions.of_link(link_of(id, to)) for to in plan.links}
                for to in plan.links if conditions.distances else ():
                    if (distance := conditions.distances.get((id, to))) is not None:
                        links[to] = links[to] | {"distance": distance}
                near = in_range.get(id)
                self.instruct(
                    id, Situation(links, restarted, conditions.degraded, late, hops, near)
                )

    def _in_range(self, out_of_range: Collection[Edge]) -> dict[str, dict[str, int]]:
        """On a changing graph, each node's present neighbours with their degrees."""
        near = {
            id: [to for to in plan.setup.place.neighbours if (id, to) not in out_of_range]
            for id, plan in self.plans.items()
            if plan.setup.place.changing
        }
        return {id: {to: len(near[to]) for to in others} for id, others in near.items()}

    def _hops(self, waiting: set[str], in_range: Mapping[str, Collection[str]]) -> int:
        """How far the farthest of these nodes is from one that is running."""
        hops, silent = 0, waiting | self.dead
        while reached := {
            id
            for id in waiting
            if not silent.issuperset(in_range.get(id, self.plans[id].setup.place.sources))
        }:
            hops, waiting, silent = hops + 1, waiting - reached, silent - reached
        return hops

    def retire(self, node: str) -> None:
        """Keep a dying node's counts. The packets that its links held are dropped."""
        self.dead.add(node)
        for edge, end in self.ends(node):
            last = replace(end, in_flight=0, severed=end.severed + end.in_flight)
            self._retired[edge] = self._retired.get(edge, Counts()) + last

    def counts(self) -> dict[Edge, Counts]:
        """The traffic so far on each link, from what the nodes count at their own ends."""
        links = {(id, to): UNUSED for id, plan in self.plans.items() for to in plan.links}
        links |= self._retired
        for id in self.plans:
            for edge, end in () if id in self.dead else self.ends(id):
                if end is not UNUSED:
                    links[edge] = end if (other := links[edge]) is UNUSED else other + end
        return links

    @abstractmethod
    def ends(self, node: str) -> Ends: ...

    @abstractmethod
    def kill(self, node: str) -> None: ...

    @abstractmethod
    def restart(self, nodes: list[str], prior: Gaussian) -> None: ...

    @abstractmethod
    def instruct(self, node: str, situation: Situation) -> None: ...
