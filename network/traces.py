"""A link model that plays back a recording."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from numpy.typing import NDArray

from network.laws import Sampler
from network.random_streams import Stream


@dataclass(frozen=True, eq=False)
class Trace:
    """One value per tick, round and round, from index `first` or else from a drawn one."""

    values: tuple[int, ...]
    first: int | None = None

    @cached_property
    def largest(self) -> int:
        return max(self.values)

    @cached_property
    def _array(self) -> NDArray[np.int64]:
        return np.array(self.values)

    def start(self, stream: Stream) -> Sampler:
        size = len(self.values)
        # A link's delays and losses start from one place, so they keep their recorded relation.
        drawn = (stream.sibling("trace").uniform(0)[0] * size).astype(np.int64)
        if self.first is not None or stream.runs == 1:
            indices = count(int(drawn[0]) if self.first is None else self.first)
            return lambda step, round: self.values[next(indices) % size]
        ticks = count()
        return lambda step, round: self._array[(drawn + next(ticks)) % size]
