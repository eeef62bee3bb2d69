"""Warnings about a protocol that can run on this network, but will not do it justice."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scipy.sparse import csgraph, csr_array

from consensim.common.errors import Notice
from consensim.common.wording import counted
from launch.scenario.build.consensus.mixing import Mixing, Needed
from launch.scenario.build.faults import Fault
from launch.scenario.build.layout import Layout
from launch.scenario.build.overlap import ActiveFaults
from launch.scenario.limits import MAX_ROUNDS
from node.consensus.base import Protocol

# The unevenness (see `mixing`) beyond which `check` warns. The first applies where unevenness makes
# the covariances too small; the second where it only costs accuracy, and to `dynamic`.
_OVERSTATED, _INACCURATE = 1.5, 2.0

_EFFECTIVE = 'filter.node_count = "effective"'


@dataclass(frozen=True)
class Usage:
    """A protocol, and what the algorithm does with its result."""

    name: str
    """The protocol's name."""
    protocol: Protocol
    """One node's part in it."""
    overstates: bool
    """Whether the algorithm takes an average times the node count for the sum."""
    estimable: bool
    """Whether the algorithm could use the effective node count instead."""


def overstatement(usage: Usage, layout: Layout, faults: Sequence[Fault]) -> Iterator[Notice]:
    if usage.overstates and _splits(layout, faults):
        yield Notice(
            "overstated-information",
            f"{usage.name} gives an average, and that times the node count overstates the "
            'information while nodes are dead or cut off; "flood" counts each node once'
            + (f", and {_EFFECTIVE} estimates how many were heard" if usage.estimable else ""),
        )


def _splits(layout: Layout, faults: Sequence[Fault]) -> bool:
    """Whether a node dies, or the links that are down together ever cut the graph."""
    if layout.connected_share < 1:
        return True
    if any(fault.dead or fault.table.kind == "partition" for fault in faults):
        return True
    cuts = [fault for fault in faults if fault.table.kind == "link-down"]
    index = {id: i for i, id in enumerate(layout.topology.nodes)}
    steps, active = sorted({fault.table.at for fault in cuts}), ActiveFaults()
    for step in range(1, len(layout.changing.shapes) + 1) if layout.changing else steps:
        active.advance(cuts, step)
        arcs = [(index[a], index[b]) for kind, a, b in active.effects().links if kind == "peer"]
        if not arcs:
            continue
        gone = csr_array(([1] * len(arcs), tuple(zip(*arcs, strict=True))), (len(index),) * 2)
        left = layout.at(step).adjacency - gone > 0
        if csgraph.connected_components(left, connection="strong")[0] > 1:
            return True
    return False


def poor_mixing(usage: Usage, mixing: Mixing) -> Notice | None:
    """If the rounds leave the nodes far from the average: what follows, and how to mend it."""
    strict = usage.overstates and usage.protocol.reaches_average
    if mixing.unevenness <= (_OVERSTATED if strict else _INACCURATE):
        return None
    place, harm = usage.protocol.place, "each node makes little use of distant ones"
    remedy = 'consensus.protocol = "tree" is exact'
    if not place.reliable or place.changing:
        remedy = 'consensus.protocol = "flood" counts each node once'
    if usage.overstates:
        harm = f"the nodes overstate their information about {mixing.unevenness:,.1f} times"
        if usage.estimable:
            remedy += f", and {_EFFECTIVE} keeps the covariances consistent"
    where = "this graph" if place.reliable else "this graph and its faulty links"
    return Notice(
        "poor-mixing",
        f"{usage.name} mixes badly in {counted(usage.protocol.settings.rounds, 'round')} on "
        f"{where}, so {harm}; {_rounds(mixing.needed())}; {remedy}",
    )


def _rounds(needed: Needed) -> str:
    if needed.rounds > 1e9:
        return "no number of rounds reaches the average"
    if needed.rounds > MAX_ROUNDS:
        return f"it needs more than {MAX_ROUNDS:,} rounds"
    unit = 10 ** max(0, int(math.log10(needed.rounds)) - 1)
    if needed.reached:
        return f"it needs about {counted(unit * math.ceil(needed.rounds / unit), 'round')}"
    return f"it needs at least {counted(unit * math.floor(needed.rounds / unit), 'round')}"
