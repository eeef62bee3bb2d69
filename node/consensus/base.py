"""What every protocol offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask, PerRun
from consensim.common.errors import Notice
from node.exchange import Exchange, Place, only

ROUNDS = 20
"""The default of `consensus.rounds`."""


class Average(NamedTuple):
    """The mean of the nodes' values, and how many nodes it stands for."""

    mean: Array
    nodes: PerRun | Array

    @property
    def total(self) -> Array:
        return self.mean * self.nodes


@dataclass(frozen=True)
class ProtocolSettings:
    """The `[consensus]` table with its defaults filled in, and the graph's diameter."""

    rounds: int
    epsilon: float
    threshold: float
    diameter: int


class Volume(NamedTuple):
    """An amount of traffic."""

    messages: float
    bytes: float


class Load(NamedTuple):
    """What the traffic of one exchange depends on."""

    numbers: int
    """The length of the value that is averaged."""
    arcs: int
    """The number of peer links, each direction by itself."""
    first: bool
    """Whether it is in the first step."""
    reach: Callable[[int], Array]
    """For each of so many rounds, how many nodes' values can have come to an average sender."""


class Protocol(ABC):
    """One node's part in a protocol. Each start of the node works on a copy."""

    directed: ClassVar[bool] = True
    """Whether it works on a directed graph."""
    counts_nodes: ClassVar[bool] = False
    """Whether it knows how many nodes' values are in its result."""
    reaches_average: ClassVar[bool] = True
    """Whether it tends to the true average on perfect links."""
    fixed_weights: ClassVar[bool] = False
    """Whether one round is a weighted mean of the neighbours' values, as `filter.trigger` needs."""
    magnifies_rounding: ClassVar[bool] = False
    """Whether its messages need all 64 bits."""
    keeps_every_value: ClassVar[bool] = False
    """Whether each node holds, and sends, the values of all the others."""
    matrix_form: ClassVar[bool] = False
    """Whether `inline` does its rounds on perfect links as NumPy products, without packets."""
    extra_numbers: ClassVar[int] = 0
    """How many numbers a message has besides the value, such as a weight."""

    def __init__(self, place: Place, settings: ProtocolSettings) -> None:
        self.place, self.settings = place, settings

    @classmethod
    def for_network(
        cls, places: Mapping[str, Place], settings: ProtocolSettings
    ) -> dict[str, "Protocol"]:
        """Every node's part. This is where a protocol may look at the whole graph."""
        return {id: cls(place, settings) for id, place in places.items()}

    @classmethod
    def default_rounds(cls, diameter: int, reliable: bool) -> int:
        return ROUNDS

    @classmethod
    def step_terms(cls, degree: int, directed: bool) -> int | None:
        """How many terms the step size multiplies at a node of this degree; None if it has none."""
        return None

    @property
    def keys(self) -> set[str]:
        """The keys of `[consensus]` that it reads."""
        return {"rounds"}

    def check(self) -> Iterable[Notice]:
        """Notices about a network or settings that suit it badly."""
        return ()

    def traffic(self, load: Load) -> Volume:
        """What all the nodes send in one exchange."""
        messages = load.arcs * self.settings.rounds
        return Volume(messages, 8 * messages * (load.numbers + self.extra_numbers))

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
