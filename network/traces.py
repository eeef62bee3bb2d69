"""A link model that plays back a recording."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import PerRun
from network.laws import Sampler
from network.random_streams import Stream


@dataclass(frozen=True, eq=False)
class Trace:
    """One value per tick. After the last it begins again."""

    values: tuple[int, ...]
    first: int | None = None
    """The index at which to start; with None, each link and run draws one."""

    @cached_property
    def largest(self) -> int:
        return max(self.values)

    @cached_property
    def array(self) -> NDArray[np.int64]:
        return np.array(self.values)

    def start(self, stream: Stream) -> Sampler:
        size = len(self.values)
        # A link's delays and losses start from one place, so they keep their recorded relation.
        drawn = (stream.sibling("trace").uniform(0)[0] * size).astype(np.int64)
        if self.first is not None:
            return Playback(self, self.first)
        return Playback(self, int(drawn[0]) if stream.runs == 1 else drawn)


class Playback:
    """One link's way through a trace. `state` is the index of the last tick's value."""

    def __init__(self, trace: Trace, first: PerRun) -> None:
        self.trace = trace
        self.state: PerRun = (first - 1) % len(trace.values)

    def __call__(self, step: int, round: int) -> PerRun:
        index = self.state = (self.state + 1) % len(self.trace.values)
        return self.trace.values[index] if isinstance(index, int) else self.trace.array[index]
