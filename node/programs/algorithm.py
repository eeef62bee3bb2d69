"""How an algorithm describes itself to the launcher, which knows no algorithm by name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from consensim.common.errors import Notice
from network.user_code.plugins import Plugin
from node.gaussian.belief import packed_size
from node.programs.base import Options, Program, Setup

MAX_JOINT = 500
"""The most state components that one belief may hold, over all the states in it."""

RULE_KEYS = frozenset({"rule", "kappa", "order", "recovery"})
"""The keys of `[filter]` that make `setup.rule`."""
MODEL_KEYS = RULE_KEYS | {"multiplicative"}
"""Those that every program reads which uses the rule and the models of its setup."""
FILTER_KEYS = MODEL_KEYS | {"gate", "window"}
"""Those that every built-in Gaussian filter reads."""
STALENESS_KEYS = frozenset({"stale", "depth", "learn_delay", "memory"})
"""Those that make `options.staleness`."""


@dataclass(frozen=True)
class Sizes:
    """What the size of an algorithm's messages and arrays depends on."""

    state: int
    """The number of state components."""
    angles: int
    """How many of them are angles."""
    nodes: int
    """The number of nodes."""
    sensors: int
    """How many of them have a sensor."""
    options: Options
    """The settings of the filters."""

    @property
    def window(self) -> int:
        """The components of the present state and of all the past ones that are kept."""
        return self.state * (self.options.depth + 1)

    @property
    def belief(self) -> int:
        """The numbers in a packed belief about the window, or in information about it."""
        return packed_size(self.window)

    @property
    def copies(self) -> int:
        """How many values `circular_average` sends for one."""
        return 1 + self.angles


@dataclass(frozen=True)
class Deployment:
    """What an algorithm's own check may look at."""

    name: str
    """The algorithm's name."""
    local: str
    """The name of the algorithm that runs on the nodes."""
    setups: Mapping[str, Setup]
    """Each node's setup."""
    degrees: Sequence[int]
    """How many others each node hears, when the graph is at its densest."""
    reliable_peers: bool
    """Whether every packet between peers arrives at once, on a graph that does not change."""
    perfect_sensing: bool
    """Whether no link model or planned fault acts on a sensing link."""
    limited_sight: bool
    """Whether a sensor can miss the target."""
    interrupted: bool
    """Whether a node is planned to restart, or a sensor to fail."""
    wants_effective_count: bool
    """Whether `filter.node_count` is `effective`, under a protocol that does not count."""
    plain_noise: bool
    """Whether all noises are additive and independent of each other."""

    @property
    def setup(self) -> Setup:
        """One node's, for what is the same at all."""
        return next(iter(self.setups.values()))


@dataclass(frozen=True)
class Algorithm:
    """A node program, and what the launcher must know to set it up."""

    program: Callable[..., Any]
    """Makes one node's program from its `Setup`."""
    keys: frozenset[str] = MODEL_KEYS
    """The keys of `[filter]` that it reads, besides those that describe the model."""
    peers: bool = False
    """Whether it sends over the peer links."""
    payload: Callable[[Sizes], list[int]] | None = None
    """How many numbers it sends in each exchange of a step; None if that is not known."""
    workspace: Callable[[Sizes, int], int] | None = None
    """The numbers that one run holds in a step, if more than the usual ones that it is given."""
    check: Callable[[Deployment], Iterable[Notice]] | None = None
    """Gives notices about a scenario that suits it badly, or raises `InputError`."""

    protocol: str | None = None
    """Its default consensus protocol, if that is not the usual one."""
    own_rounds: int = 0
    """If it talks to its neighbours without a protocol: the rounds that it takes in a step."""
    default_epsilon: float | None = None
    """If it reads `consensus.epsilon` itself: the default of that key."""
    multiplies: bool = False
    """Whether it takes the average times the node count for a sum."""
    conservative: bool = False
    """Whether its covariance is consistent however few the rounds are."""
    share_prior: bool | None = None
    """Whether it averages the priors; None leaves that to `filter.share_prior`."""

    depth: int | None = 0
    """The largest unstamped delay that it can model, in steps; None for any."""
    window: int = 10
    """The default of `filter.window`."""
    joint: bool = False
    """Whether it keeps a window of states in one belief."""
    multiplicative: bool = True
    """The default of `filter.multiplicative`."""
    wide_prior_iterations: int = 1
    """The default of `filter.iterations` where the prior is scaled to a large graph."""
    inverts_noise: bool = False
    """Whether it needs the inverse of each sensor's R."""
    knows_true_delay_law: bool = False
    """Whether it is given each step's true delay probabilities."""
    recognises_repeats: bool = False
    """Whether it can tell that a stale reading is one that it has had before."""
    has_fixed_gains: bool = False
    """Whether it is a steady-state estimator. Its program takes the gains before its setup."""
    takes_reading_sd: bool = True
    """Whether a recorded reading may have a standard deviation of its own."""
    estimates: bool = True
    """Whether it has an estimate at all. If not, it only passes its readings to a center."""

    @property
    def links(self) -> tuple[str, ...]:
        """The classes of links that it uses."""
        return ("sensing", "peer") if self.peers else ("sensing",)

    @property
    def uses_protocol(self) -> bool:
        return self.peers and not self.own_rounds


@dataclass(frozen=True)
class UserProgram:
    """A user's class, which is loaded in the process that runs it."""

    plugin: Plugin

    def __call__(self, setup: Setup) -> Program:
        program: Program = self.plugin.load()(setup)
        return program


def user_algorithm(plugin: Plugin, *, peers: bool) -> Algorithm:
    return Algorithm(UserProgram(plugin), MODEL_KEYS | {"params"}, peers, depth=None)
