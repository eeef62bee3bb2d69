"""What the parts of the tuned path hand to each other."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from consensim.common.arrays import Array, Mask, PerRun
from network.counts import Counts
from node.plan import Edge


class Inputs(NamedTuple):
    """What the live nodes are about to average.

    `values` is `(nodes, size, runs)`, and `shape` is that of a value before it was flattened,
    without the runs. `speaking` is `(nodes, runs)`, or None if no node is silent.
    """

    values: Array
    shape: tuple[int, ...]
    speaking: Mask | None


class Outcome(NamedTuple):
    """Each node's mean, and the count that it stands for.

    In a traced run, `shown` is `(rounds, nodes)`: the running values for the journal.
    """

    means: Array
    nodes: Sequence[PerRun | Array]
    rounds: int
    shown: Array


class Averager(ABC):
    """The live nodes and their links, for as long as no fault begins or ends and no link changes.

    The averages of a step leave no mark until it is `finish`ed, so the step can still be handed
    to the message path.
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


def delivered(messages: NDArray[Any], bytes: NDArray[Any]) -> Counts:
    """The counts of a perfect link from each run's numbers; those of a lone run become plain."""
    sent, size = (a.copy() if len(a) > 1 else int(a[0]) for a in (messages, bytes))
    return Counts(sent=sent, bytes=size, delivered=sent)
