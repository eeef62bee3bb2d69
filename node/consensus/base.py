"""What every protocol offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from network.arrays import Array, Mask, PerRun
from node.exchange import Exchange, Place, only


class Average(NamedTuple):
    """The mean of the nodes' values, and how many nodes it stands for."""

    mean: Array
    nodes: PerRun | Array

    @property
    def total(self) -> Array:
        return self.mean * self.nodes


@dataclass(frozen=True)
class Settings:
    """The `[consensus]` table with its defaults filled in, and the graph's diameter."""

    rounds: int
    epsilon: float
    threshold: float
    diameter: int


class Protocol(ABC):
    """One node's part in a protocol. Each run of the node works on a copy."""

    directed: ClassVar[bool] = True
    """Whether it works on a directed graph."""

    def __init__(self, place: Place, settings: Settings) -> None:
        self.place, self.settings = place, settings

    @classmethod
    def for_network(cls, places: Mapping[str, Place], settings: Settings) -> dict[str, "Protocol"]:
        """Every node's part. This is where a protocol may look at the whole graph."""
        return {id: cls(place, settings) for id, place in places.items()}

    @abstractmethod
    def average(self, value: Array) -> Exchange[Average]:
        """Agree on the mean of `value`, `(d, runs)`, over the nodes."""

    def average_in(self, where: Mask, value: Array) -> Exchange[Average]:
        """The same, but the node is silent outside the runs of `where`."""
        return only(where, self.average(value))

    def degrade(self) -> None:
        """Stop counting on reliable links. All nodes are told so before the same step."""
        if self.place.reliable:
            self.place = replace(self.place, reliable=False)

    def relink(self, degrees: Mapping[str, int]) -> None:
        """On a changing graph: these are the neighbours from now on, each with its degree."""
        self.place.relink(degrees)


def moved(old: Array, new: Array, threshold: float) -> Mask:
    """The runs in which some component changed by `threshold` or more (or became NaN)."""
    return np.asarray(~(np.abs(new - old).max(axis=0) < threshold))
