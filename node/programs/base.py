"""What a node program is given, and what it must do."""

import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from network.chance import Batch, Stream
from network.sensing import Reading
from node.consensus.base import Protocol
from node.exchange import Exchange, Place
from node.filters.base import Estimate
from node.filters.staleness import Staleness
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick


@dataclass(frozen=True)
class Options:
    """Settings of the built-in algorithms.

    `staleness` is the node's prior on an unstamped delay, if its filter models one. `window` is
    how many steps late a stamped reading may be. `depth` is the largest of either in the network.
    `exact` says that consensus gives the true average, and `effective` that the node count is to
    be estimated. The others are keys of `[filter]`.
    """

    staleness: Staleness | None = None
    window: int = 0
    depth: int = 0
    share_prior: bool = False
    exact: bool = False
    gate: float | None = None
    hypotheses: int = 1
    points: int = 0
    effective: bool = False
    iterations: int = 1


@dataclass(frozen=True)
class Setup:
    """All that a program knows at the start. `params` is the table `filter.params`."""

    place: Place
    motion: Motion
    sensor: Sensor | None
    rule: Rule
    prior: Gaussian
    protocol: Protocol
    params: Mapping[str, Any] = field(default_factory=dict)
    options: Options = Options()
    random: Stream = field(default_factory=Batch(seed=0).stream)

    @property
    def runs(self) -> int:
        return int(self.prior.mean.shape[-1])


class Program(typing.Protocol):
    """An algorithm on one node, built from a `Setup`."""

    def step(
        self, tick: Tick, readings: Sequence[Reading]
    ) -> Exchange[Estimate | Gaussian] | Estimate | Gaussian:
        """Take the readings that arrived, talk to the neighbours if need be, and estimate."""
