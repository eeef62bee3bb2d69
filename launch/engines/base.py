"""What an engine does."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from network.link import Counts
from network.sensing import Reading
from node.models.base import Tick
from node.runner import Edge, Report

Readings = Mapping[str, tuple[Reading, ...]]


class Engine(Protocol):
    @property
    def processes(self) -> dict[str, int]:
        """The process id of each node that has a process of its own."""

    def start(self) -> None: ...

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        """Run one step on every node. Reports come in the order of the nodes."""

    def counts(self) -> dict[Edge, Counts]:
        """The traffic so far, on each link."""

    def close(self) -> None:
        """Release everything, in bounded time, whatever state the run is in."""


def joined(ends: Iterable[Iterable[tuple[Edge, Counts]]]) -> dict[Edge, Counts]:
    """Each link's counts, from those that the nodes keep of their own ends."""
    links: dict[Edge, Counts] = {}
    for of_node in ends:
        for edge, counts in of_node:
            links[edge] = links[edge] + counts if edge in links else counts
    return links
