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
    """A node's result for one step.

    `details` are `(runs,)` quantities to record, such as the probability of a delay. `counts` are
    this step's events, which the summary adds up.
    """

    belief: Gaussian
    details: Mapping[str, Array] = {}
    counts: Mapping[str, PerRun] = {}


class Filter(Protocol):
    @property
    def estimate(self) -> Estimate:
        """Its counts are those of the last step."""

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> Self:
        """The filter after one step of prediction and update."""
