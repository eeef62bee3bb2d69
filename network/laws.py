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

from consensim.common.arrays import Array, PerRun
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
        """Begin one link's history, with random numbers only from `stream`."""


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
        return BernoulliLoss(stream, lambda: self.rate(distance()))


class BernoulliLoss:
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
    """A Markov chain whose states carry values."""

    transition: Array
    """`transition[i, j]` is the probability of going from state i to j."""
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
        """Each state's cumulative transition probabilities. An extra row starts the chain."""
        return np.vstack([self.transition, self.stationary]).cumsum(axis=1)[:, :-1]

    @cached_property
    def threshold_lists(self) -> Any:
        """The same as lists, which are faster for a lone run."""
        return self.thresholds.tolist()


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
    """A chain for each period of a run."""

    chains: tuple[Chain, ...]
    starts: tuple[int, ...] = ()
    """The first step of each chain after the first."""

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
    """One link's path through a law. Each new chain starts from its stationary distribution.

    `state` is the chain's state at the last tick, or −1 before its first.
    """

    def __init__(self, law: Law, stream: Stream) -> None:
        self.law, self.stream = law, stream
        self.state: Any = -1
        self._chain: Chain | None = None
        self._step, self._first, self._end = -1, 0, 0  # The rounds that `_path` covers.
        self._path: Any = ()
        self._values: Any = ()

    def enter(self, step: int) -> Chain:
        """Go on to the chain of this step."""
        if (chain := self.law.at(step)) is not self._chain:
            self._chain, self.state = chain, -1
        return chain

    def __call__(self, step: int, round: int) -> PerRun:
        if step != self._step or round >= self._end:
            self._draw(step, round)
        state = self.state = self._path[round - self._first]
        value: PerRun = self._values[state]
        return value

    def _draw(self, step: int, round: int) -> None:
        """Walk through the block of this round. Round 0 is a block by itself."""
        block, chain = (round + BLOCK - 1) // BLOCK, self.enter(step)
        first, width = (1 + (block - 1) * BLOCK, BLOCK) if round else (0, 1)
        self._step, self._first, self._end = step, first, first + width
        draws = self.stream.uniform(step, block, width)
        if self.stream.runs == 1:
            state, rows = self.state, chain.threshold_lists
            self._path = [state := bisect_right(rows[state], u) for u in draws.ravel().tolist()]
            self._values = chain.values
        else:
            self._path, self._values = self._walk(chain, draws), np.array(chain.values)

    def _walk(self, chain: Chain, draws: Array) -> NDArray[np.int16]:
        state = self.state
        path = np.zeros(draws.shape, np.int16)
        for tick, draw in enumerate(draws):
            for threshold in chain.thresholds.T:
                path[tick] += draw >= threshold[-1 if chain.independent else state]
            state = path[tick]
        return path
