"""Settings of the algorithms that send their own messages instead of running a protocol."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from launch.scenario.build.faults import Fault
from launch.scenario.build.links import Links
from launch.scenario.schema import ConsensusTable
from node.consensus.base import Protocol
from node.consensus.weighted import weights_at
from node.exchange import Place
from topologies.errors import InputError, Notice
from topologies.graph import Topology

KCF_EPSILON = 0.1
_WEIGHTED = ("metropolis", "laplacian", "ratio")


def for_trigger(table: ConsensusTable, protocol: str) -> ConsensusTable:
    """A trigger takes one round, with the weights that the protocol has in one round."""
    if protocol not in _WEIGHTED:
        raise InputError(
            f'filter.trigger needs fixed weights, which consensus.protocol "{protocol}" does not '
            'give; use "metropolis", "laplacian" or "ratio"'
        )
    if table.rounds not in (None, 1):
        raise InputError(
            f"filter.trigger sends at most once a step, and consensus.rounds is {table.rounds}; "
            "set it to 1"
        )
    if table.threshold:
        raise InputError("filter.trigger and consensus.threshold both silence nodes; remove one")
    return table.model_copy(update={"rounds": 1})


def one_round_weights(protocol: Protocol) -> Callable[[Place], list[float]]:
    return partial(weights_at, protocol)


def unused_keys(name: str, table: ConsensusTable) -> Iterator[str]:
    keys = {"protocol": table.protocol, "rounds": table.rounds, "threshold": table.threshold}
    keys["epsilon"] = None if name == "kcf" else table.epsilon
    if given := [f"consensus.{key}" for key, value in keys.items() if value]:
        yield f"{name} uses no consensus protocol, so it ignores {' and '.join(given)}"


def risks(name: str, epsilon: float, topology: Topology, reliable: bool) -> Iterator[Notice]:
    degrees = [len(sources) for sources in topology.predecessors.values()]
    if not (reliable and min(degrees) == len(degrees) - 1):  # Else all have the same estimate.
        yield (
            Notice(
                "covariance-not-fused",
                f"{name} moves each estimate towards the neighbours' and leaves its covariance as "
                "it is, so nodes whose neighbours know less than they do can be overconfident",
            )
        )
    if name == "kcf" and epsilon * max(degrees) >= 2:
        yield (
            Notice(
                "gain-too-high",
                f"kcf can diverge, since its gain of {epsilon:g} is too high for a node that hears "
                f"{max(degrees):,} others; set consensus.epsilon below {1 / max(degrees):.2g}",
            )
        )


def delays(name: str, links: Links, faults: Sequence[Fault]) -> Iterator[Notice]:
    changed = (
        links.peer[a][b].changed(changes)
        for fault in faults
        if fault.table.kind == "link-change"
        for (kind, a, b), changes in fault.links.items()
        if kind == "peer"
    )
    specs = (spec for reach in links.peer.values() for spec in reach.values())
    if any(spec.lateness for spec in specs) or any(spec.lateness for spec in changed):
        yield (
            Notice(
                "delayed-packets-unused",
                f"{name} uses a packet only in the round in which it was sent, so those that the "
                "peer links delay are as good as lost",
            )
        )
