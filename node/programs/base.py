"""What a node program is given, and what it must do."""

import typing
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from network.random_streams import Batch, Random
from network.sensing import Reading
from node.consensus.base import Protocol
from node.exchange import Exchange, Place
from node.filters.base import Estimate
from node.filters.staleness import Staleness
from node.filters.window import Window
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick


class Lateness(NamedTuple):
    """The most steps by which the links can delay a stamped reading."""

    fresh: int = 0
    """For any reading."""
    stale: int = 0
    """For a reading that may also be stale: older than its stamp says."""


@dataclass(frozen=True)
class Options:
    """Settings of the built-in algorithms."""

    staleness: Staleness | None = None
    """The node's prior on an unstamped delay, if its filter models one."""
    stale_depth: int = 0
    """The largest unstamped delay that any node models, in steps."""
    window: int = 0
    """How many steps late a stamped reading may be. It grows with the links' delays."""
    window_limit: int = 0
    """The most that `window` may grow to."""
    depth: int = 0
    """How many past states the stale and the late readings need together."""
    exact: bool = False
    """Whether consensus gives the true average."""
    effective: bool = False
    """Whether the nodes estimate how many of them an average stands for."""
    share_prior: bool = False
    """Whether the nodes average their priors too."""
    gate: float | None = None
    """The width of the outlier gate in standard deviations, if there is one."""
    hypotheses: int = 1
    """How many delay histories `hypotheses` keeps."""
    points: int = 0
    """At how many points `likelihood` evaluates the readings."""
    iterations: int = 1
    """The most times that an update is linearised; 1 if every sensor is linear."""
    trigger: float = 0.0
    """The divergence from its last message at which a `peer-ci` node sends; 0 to send always."""

    def allowing(self, lateness: Lateness) -> "Options":
        """These options, with `window` and `depth` grown to take readings that are so late."""
        window, stale = (min(steps, self.window_limit) for steps in lateness)
        window = max(window, self.window)
        return replace(self, window=window, depth=max(self.depth, window, self.stale_depth + stale))


@dataclass(frozen=True)
class Setup:
    """All that a program knows at the start."""

    place: Place
    """The node's id and its neighbours."""
    motion: Motion
    """The target's model."""
    sensor: Sensor | None
    """The node's sensor, if it has one."""
    rule: Rule
    """How a Gaussian is taken through a nonlinear model."""
    prior: Gaussian
    """The belief before the node's first step."""
    protocol: Protocol
    """The consensus protocol."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """The table `filter.params`."""
    options: Options = Options()
    random: Random = field(default_factory=lambda: Random(Batch(seed=0)))
    """The node's own random numbers."""
    past: Gaussian | None = None
    """After a restart, the joint belief over the latest states, of which `prior` is the newest."""

    @property
    def runs(self) -> int:
        return int(self.prior.mean.shape[-1])

    def window(self, depth: int) -> Window:
        """The first belief about the present state and the `depth` states before it."""
        return Window(self.past or self.prior, len(self.prior.mean)).resized(depth)


class Program(typing.Protocol):
    """An algorithm on one node, built from a `Setup`."""

    def step(
        self, tick: Tick, readings: Sequence[Reading]
    ) -> Exchange[Estimate | Gaussian] | Estimate | Gaussian:
        """Take the readings that arrived, talk to the neighbours if need be, and estimate."""


class KeepsHistory(ABC):
    """A program that keeps past steps, for readings that come late."""

    @abstractmethod
    def widen(self, options: Options) -> None:
        """Keep as many past steps as `options` asks for. All nodes are told in the same step."""

    def past(self) -> Gaussian | None:
        """What to hand over to a restarted node, if that is more than the last estimate."""
        return None


class Windowed(KeepsHistory):
    """A program whose belief is a window of states."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.window = setup, setup.window(setup.options.depth)

    def widen(self, options: Options) -> None:
        self.window = self.window.resized(options.depth)

    def past(self) -> Gaussian:
        return self.window.joint

    def predicted(self, tick: Tick) -> Window:
        """The prior of this step."""
        return self.window.predicted(self.setup.motion, self.setup.rule, tick)
