"""What an engine tells a node, and what it hears back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from consensim.common.errors import RunError
from network.messages import Packets
from network.spec import Changes, LinkSpec
from network.tampering import Tampering
from node.exchange import CENTER
from node.filters.base import Estimate
from node.programs.base import Setup

Edge = tuple[str, str]
Frames = Mapping[str, Packets]
"""One round's packets, by the neighbour that they go to or come from."""

LESS_MEMORY = "use a smaller graph, shorter delays or fewer --workers; `check` estimates the need"


@dataclass(frozen=True)
class NodePlan:
    """Everything needed to start a node, or the center, in any process."""

    program: Callable[[Any], Any]
    setup: Setup
    links: Mapping[str, LinkSpec]
    """Its out-edges, among them the uplink if there is a center."""
    tampering: Tampering | None = None
    estimates: bool = True
    """Whether its program has an estimate to report and to hand over."""


class Situation(NamedTuple):
    """What faults mean for one node, from the coming step on."""

    links: Mapping[str, Changes] = {}
    """Changes to its out-edges."""
    restarted: Sequence[str] = ()
    """The nodes that rejoin in that step, anywhere in the network."""
    degraded: bool = False
    """Whether an unplanned fault has happened."""
    lateness: Sequence[int] = (0, 0)
    """The `Lateness` of its readings: the longest that they have been able to take."""
    hops: int = 1
    """The farthest that a restarted node is from one that kept running."""
    in_range: Mapping[str, int] | None = None
    """On a changing graph, its present neighbours, each with its degree."""


class Report(NamedTuple):
    """The end of a node's step."""

    estimate: Estimate
    rounds: int
    trace: Sequence[float] = ()
    """In a traced run, its running value in each round."""
    arrivals: Sequence[tuple[str, int]] = ()
    """At the center, the sender and step of each packet that arrived."""
    uplink: Packets = ()
    """What reaches the center from this node now."""


def link_of(sender: str, to: str) -> tuple[str, str, str]:
    return "uplink" if to == CENTER else "peer", sender, to


def uneven_rounds(step: int, done: str, rounds: int, talking: str) -> RunError:
    return RunError(
        f"at step {step}, node {done} stopped after {rounds} rounds while node {talking} went on. "
        "Every node must yield equally often; one with nothing to say yields Send({})"
    )
