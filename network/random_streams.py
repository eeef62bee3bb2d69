"""Keyed chance: every draw is a function of (seed, run, stream, step, round, component).

No draw depends on an earlier one, so a run is the same alone, in any batch and on any engine.
"""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Any

import msgpack
import numpy as np

from network.arrays import Array

_PER_COUNTER = 4  # Philox turns each counter value into four 64-bit words.


@dataclass(frozen=True)
class Batch:
    """The runs `first`, `first + 1`, … of the experiment that `seed` fixes."""

    seed: int
    first: int = 0
    runs: int = 1

    def stream(self, *name: str) -> "Stream":
        """The source of chance with this name; each noise and each link has its own."""
        return Stream(self, name)


class Stream:
    """Uniform numbers addressed by virtual time."""

    def __init__(self, batch: Batch, name: tuple[str, ...]) -> None:
        self.runs = batch.runs
        self._batch, self._name, self._first = batch, name, batch.first

    @cached_property
    def _bits(self) -> np.random.Philox:
        named = msgpack.packb([str(self._batch.seed), *self._name])
        digest = blake2b(named, digest_size=16).digest()
        return np.random.Philox(key=int.from_bytes(digest, "little"))

    @cached_property
    def _state(self) -> Any:
        return self._bits.state

    def sibling(self, last: str) -> "Stream":
        """The stream whose name differs from this one's in its last part."""
        return self._batch.stream(*self._name[:-1], last)

    def uniform(self, step: int, round: int = 0, width: int = 1) -> Array:
        """`(width, runs)` numbers strictly between 0 and 1, the same whenever asked for."""
        counter, skip = divmod(self._first * width, _PER_COUNTER)
        self._state["state"]["counter"][:3] = counter, round, step
        self._bits.state = self._state
        words = self._bits.random_raw(skip + width * self.runs)[skip:]
        numbers = ((words >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
        return numbers.reshape(self.runs, width).T
