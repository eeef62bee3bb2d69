"""Link models: what a link does to the packet of each tick.

A fixed number, independent draws, Markov delays and Gilbert-Elliott loss are all Markov chains
whose states carry a value: the delay in ticks, or 1 for a lost packet.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from network.arrays import Array, PerRun
from network.random_streams import Stream

Sampler = Callable[[int, int], PerRun]
"""The value at (step, round), asked once per tick in time order. Round 0 is a whole step."""

BLOCK = 16  # Rounds drawn at once: addressing the generator costs more than running it.


class LinkModel(Protocol):
    """A recipe for the delays or losses of a link."""

    @property
    def largest(self) -> int:
        """The largest value that can occur."""

    def start(self, stream: Stream) -> Sampler:
        """Begin one link's history, taking all chance from `stream`."""


class Spatial(ABC):
    """A link model that may depend on how far apart the link's ends are."""

    @property
    @abstractmethod
    def uses_distance(self) -> bool: ...

    @abstractmethod
    def start(self, stream: Stream, distance: Callable[[], float] = float) -> Sampler:
        """As `LinkModel.start`. `distance` gives the link's present length in metres."""


@dataclass(frozen=True)
class DistanceLoss(Spatial):
    """Independent losses. Delivery is 1 / (1 + exp((d − midpoint) / width)) at the distance d."""

    midpoint: float
    width: float

    largest = 1
    uses_distance = True

    def rate(self, distance: float) -> float:
        return (1 + math.tanh((distance - self.midpoint) / (2 * self.width))) / 2

    def start(self, stream: Stream, distance: Callable[[], float] = float) -> Sampler:
        return Losses(stream, lambda: self.rate(distance()))


class Losses:
    """One link's independent losses, at a rate that may change from step to step."""

    def __init__(self, stream: Stream, rate: Callable[[], float]) -> None:
        self.stream, self.rate = stream, rate
        self._block, self._lost = (-1, -1), np.empty(0, bool)

    def __call__(self, step: int, round: int) -> PerRun:
        block, index = divmod(round, BLOCK)
        if (step, block) != self._block:
            self._block = step, block
            self._lost = self.stream.uniform(step, block, BLOCK) < self.rate()
        lost = self._lost[index]
        return int(lost[0]) if self.stream.runs == 1 else lost.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Chain:
    """`transition[i, j]` is the probability of going from state i to j; i has `values[i]`."""

    transition: Array
    values: tuple[int, ...]

    @cached_property
    def stationary(self) -> Array:
        """The long-run share of each state, from which the chain starts."""
        if self.independent:
            return np.array(self.transition[0])
        size = len(self.values)
        balance = np.vstack([self.transition.T - np.eye(size), np.ones(size)])
        shares = np.linalg.lstsq(balance, np.eye(size + 1)[-1])[0].clip(min=0)
        return np.asarray(shares / shares.sum())

    @cached_property
    def independent(self) -> bool:
        return bool((self.transition == self.transition[0]).all())

    @cached_property
    def thresholds(self) -> Array:
        """Where a uniform number tips into each next state. The last row starts the chain."""
        return np.vstack([self.transition, self.stationary]).cumsum(axis=1)[:, :-1]


def independent(pmf: ArrayLike, values: Sequence[int] | None = None) -> Chain:
    """Independent draws: value d, or `values[d]`, with probability `pmf[d]`."""
    row = np.asarray(pmf, dtype=float)
    return markov(np.tile(row, (len(row), 1)), values)


def markov(transition: ArrayLike, values: Sequence[int] | None = None) -> Chain:
    matrix = np.asarray(transition, dtype=float)
    return Chain(matrix, tuple(range(len(matrix)) if values is None else values))


def constant(value: int) -> Chain:
    return independent([1.0], [value])


def bernoulli(rate: float) -> Chain:
    return independent([1 - rate, rate])


def gilbert_elliott(rate: float, burst: float) -> Chain:
    """Lose the share `rate` of the packets, in bursts of mean length `burst`."""
    if rate == 1:
        return constant(1)
    recover = 1 / burst
    fail = recover * rate / (1 - rate)
    return markov([[1 - fail, fail], [recover, 1 - recover]])


@dataclass(frozen=True)
class Law:
    """A chain for each period of a run. `starts[i]` is the first step of `chains[i + 1]`."""

    chains: tuple[Chain, ...]
    starts: tuple[int, ...] = ()

    def at(self, step: int) -> Chain:
        return self.chains[bisect_right(self.starts, step)]

    @property
    def largest(self) -> int:
        return max(
            value
            for chain in self.chains
            for value, share in zip(chain.values, chain.stationary, strict=True)
            if share > 1e-14
        )

    def memoryless(self) -> "Law":
        """Independent draws, with the probabilities that this law gives each step."""
        return Law(tuple(independent(c.stationary, c.values) for c in self.chains), self.starts)

    def start(self, stream: Stream) -> Sampler:
        return Walk(self, stream)


class Walk:
    """One link's path through a law. A new chain starts from its stationary law.

    `state` is the chain's state at the last tick, or −1 before its first.
    """

    def __init__(self, law: Law, stream: Stream) -> None:
        self.law, self.stream = law, stream
        self.state: Any = -1
        self._chain: Chain | None = None
        self._block = (-1, -1)
        self._values: tuple[int, ...] = ()
        self._path: Sequence[Any] | NDArray[np.int16] = ()

    def enter(self, step: int) -> Chain:
        """Go on to the chain of this step."""
        if (chain := self.law.at(step)) is not self._chain:
            self._chain, self.state = chain, -1
        return chain

    def __call__(self, step: int, round: int) -> PerRun:
        block, index = divmod(round + BLOCK - 1, BLOCK) if round else (0, 0)
        if (step, block) != self._block:
            self._block = step, block
            draws = self.stream.uniform(step, block, BLOCK if round else 1)
            self._path = self._walk(chain := self.enter(step), draws)
            self._values = chain.values
        state = self.state = self._path[index]
        values = self._values
        return values[state] if isinstance(state, int) else np.array(values)[state]

    def _walk(self, chain: Chain, draws: Array) -> Sequence[int] | NDArray[np.int16]:
        state = self.state
        if draws.shape[1] == 1:
            rows = chain.thresholds.tolist()
            return [state := bisect_right(rows[state], draw) for draw in draws[:, 0].tolist()]
        path = np.zeros(draws.shape, np.int16)
        for tick, draw in enumerate(draws):
            for threshold in chain.thresholds.T:
                path[tick] += draw >= threshold[-1 if chain.independent else state]
            state = path[tick]
        return path
