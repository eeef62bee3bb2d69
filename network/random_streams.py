"""Keyed random numbers: every draw is a function of (seed, run, stream, step, round, component).

No draw depends on an earlier one, so a run is the same alone, in any batch and on any engine.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Any

import msgpack
import numpy as np

from consensim.common.arrays import Array

_PER_COUNTER = 4  # Philox turns each counter value into four 64-bit words.


@dataclass(frozen=True)
class Batch:
    """The runs `first`, `first + 1`, … of the experiment that `seed` fixes."""

    seed: int
    first: int = 0
    runs: int = 1

    def stream(self, *name: str) -> "Stream":
        """The stream with this name; each noise and each link has its own."""
        return Stream(self, name)


class Stream:
    """Uniform numbers, addressed by step and round."""

    def __init__(self, batch: Batch, name: tuple[str, ...]) -> None:
        self.runs, self._batch, self._name = batch.runs, batch, name

    @cached_property
    def key(self) -> bytes:
        """Philox's key: two little-endian 64-bit words."""
        named = msgpack.packb([str(self._batch.seed), *self._name])
        return blake2b(named, digest_size=16).digest()

    @cached_property
    def _bits(self) -> np.random.Philox:
        return np.random.Philox(key=int.from_bytes(self.key, "little"))

    @cached_property
    def _state(self) -> Any:
        """Philox's state, with lists in place of arrays, since it reads those faster."""
        state: Any = self._bits.state
        lists = {name: words.tolist() for name, words in state["state"].items()}
        return {**state, "state": lists, "buffer": state["buffer"].tolist()}

    def sibling(self, last: str) -> "Stream":
        """The stream whose name differs from this one's in its last part."""
        return self._batch.stream(*self._name[:-1], last)

    def uniform(self, step: int, round: int = 0, width: int = 1) -> Array:
        """`(width, runs)` numbers strictly between 0 and 1, the same whenever asked for."""
        counter, skip = divmod(self._batch.first * width, _PER_COUNTER)
        self._state["state"]["counter"][:3] = counter, round, step
        self._bits.state = self._state
        words = self._bits.random_raw(skip + width * self.runs)[skip:]
        numbers: Array = ((words >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
        return numbers.reshape(self.runs, width).T


class Random:
    """A node program's random numbers. Each call gives new ones, with the runs last.

    A draw is addressed by the step, its `key`, and how many draws with that key came before it in
    the step. So calls that are made only in some batches, such as one for each delivery, need keys
    of their own, or they would shift the later draws.
    """

    def __init__(self, batch: Batch, node: str = "") -> None:
        self.stream = batch.stream("program", node)
        self._batch, self._node, self._step = batch, node, 0
        self._streams: dict[str, Stream] = {}
        self._calls = Counter[str]()

    def begin(self, step: int) -> None:
        self._step = step
        self._calls.clear()

    def uniform(self, *shape: int, key: str = "") -> Array:
        """`(*shape, runs)` numbers strictly between 0 and 1."""
        if not all(isinstance(size, int | np.integer) and size > 0 for size in shape):
            raise ValueError(
                f"the sizes of a draw are {shape}; give positive whole numbers without the runs, "
                "as in normal(4) for (4, runs)"
            )
        if (key := str(key)) not in self._streams:
            self._streams[key] = self._batch.stream("program", self._node, key)
        numbers = self._streams[key].uniform(self._step, self._calls[key], int(math.prod(shape)))
        self._calls[key] += 1
        return numbers.reshape(*shape, self._batch.runs)

    def normal(self, *shape: int, key: str = "") -> Array:
        """`(*shape, runs)` independent numbers with mean 0 and variance 1."""
        from scipy.special import ndtri  # Slow to import, and few programs need it.

        return np.asarray(ndtri(self.uniform(*shape, key=key)))
