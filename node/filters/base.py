"""What every local filter offers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from consensim.common.arrays import Array, PerRun
from node.gaussian.belief import Gaussian
from node.models.base import Sensor, Tick


class Observation(NamedTuple):
    """A sensor's value `y`, `(m, runs)`, with NaN for what is missing."""

    sensor: Sensor
    y: Array


class Estimate(NamedTuple):
    """A node's result for one step."""

    belief: Gaussian
    details: Mapping[str, Array] = {}
    """Quantities to record, each `(runs,)`, such as the probability of a delay."""
    counts: Mapping[str, PerRun] = {}
    """This step's events, which the summary adds up."""


class Filter(Protocol):
    @property
    def estimate(self) -> Estimate:
        """The belief after the last step, with that step's counts."""

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> Self:
        """The filter after one step of prediction and update."""
