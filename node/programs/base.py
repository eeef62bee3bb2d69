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
    """The most steps by which a stamped reading can be late: any, and one that may be stale too."""

    fresh: int = 0
    stale: int = 0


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
    """`filter.gate`."""
    hypotheses: int = 1
    """`filter.hypotheses`."""
    points: int = 0
    """`filter.points`."""
    iterations: int = 1
    """`filter.iterations`, or 1 if every sensor is linear."""
    trigger: float = 0.0
    """`filter.trigger`."""

    def allowing(self, lateness: Lateness) -> "Options":
        window, stale = (min(steps, self.window_limit) for steps in lateness)
        window = max(window, self.window)
        return replace(self, window=window, depth=max(self.depth, window, self.stale_depth + stale))


@dataclass(frozen=True)
class Setup:
    """All that a program knows at the start. `params` is the table `filter.params`.

    After a restart, `past` is the joint belief over the latest states, of which `prior` is one.
    """

    place: Place
    motion: Motion
    sensor: Sensor | None
    rule: Rule
    prior: Gaussian
    protocol: Protocol
    params: Mapping[str, Any] = field(default_factory=dict)
    options: Options = Options()
    random: Random = field(default_factory=lambda: Random(Batch(seed=0)))
    past: Gaussian | None = None

    @property
    def runs(self) -> int:
        return int(self.prior.mean.shape[-1])

    def window(self, depth: int) -> Window:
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
        """Keep as many as these options ask for. All nodes are told before the same step."""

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
