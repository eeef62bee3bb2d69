"""What the parts of the tuned path hand to each other."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array, Mask, PerRun
from network.counts import Counts
from node.plan import Edge


class Inputs(NamedTuple):
    """What the live nodes are about to average."""

    values: Array
    """`(nodes, size, runs)`."""
    shape: tuple[int, ...]
    """That of one value before it was flattened, without the runs."""
    speaking: Mask | None
    """`(nodes, runs)`, or None if no node is silent."""


class Outcome(NamedTuple):
    """The result of one average at every live node."""

    means: Array
    nodes: Sequence[PerRun | Array]
    """How many values each node's mean stands for."""
    rounds: int
    shown: Array
    """In a traced run, the `(rounds, nodes)` running values for the journal."""


class Averager(ABC):
    """The live nodes and their links, for as long as no fault begins or ends and no link changes.

    Only `finish` changes the links and their counts. Until then the message path can redo the step.
    """

    @abstractmethod
    def average(self, step: int, inputs: Inputs) -> Outcome | None:
        """The step's next average, or None if it cannot serve this one."""

    @abstractmethod
    def finish(self) -> None:
        """Count the step's packets, and move the links on."""

    @abstractmethod
    def counts(self) -> Iterable[tuple[Edge, Counts]]:
        """The packets of the finished steps."""

    def lasts(self, step: int) -> bool:
        """Whether its links still follow the same laws in this step."""
        return True

    def release(self) -> None:  # noqa: B027
        """Leave the links to the message path, as they were after the last finished step."""


class PerfectLinks(Averager):
    """Every packet arrives, so only messages and bytes are counted, in arrays of `shape`."""

    def __init__(self, *shape: int) -> None:
        self._sent, self._this_step = np.zeros((2, 2, *shape), np.int64)

    def finish(self) -> None:
        self._sent += self._this_step
        self._this_step[:] = 0


def delivered(messages: NDArray[Any], bytes: NDArray[Any]) -> Counts:
    """The counts of a perfect link, from each run's numbers. A lone run's become plain ints."""
    sent, size = (a.copy() if len(a) > 1 else int(a[0]) for a in (messages, bytes))
    return Counts(sent=sent, bytes=size, delivered=sent)
