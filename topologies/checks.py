"""Whether every node can reach every other, which any consensus needs."""

from dataclasses import replace

from scipy.sparse import csgraph

from consensim.common.errors import InputError
from consensim.common.wording import counted, listed
from topologies.graph import Topology

_PARTS_SHOWN = 6


def connected(topology: Topology, *, largest_component: bool = False) -> Topology:
    """The graph if it is (strongly) connected; else its largest part, if asked, or a refusal."""
    largest, *others = parts(topology)
    if not others:
        return topology
    if not largest_component:
        raise InputError(_refusal([largest, *others], topology.directed))
    kept = set(largest)
    left_out = [node for node in topology.nodes if node not in kept]
    note = (
        f"kept the largest of {len(others) + 1:,} parts, with {counted(len(kept), 'node')}; "
        f"left out {listed(left_out)}"
    )
    return replace(
        topology,
        nodes=tuple(largest),
        edges=tuple(edge for edge in topology.edges if kept.issuperset(edge)),
        positions={node: point for node, point in topology.positions.items() if node in kept},
        notes=(*topology.notes, note),
    )


def parts(topology: Topology) -> list[list[str]]:
    """The strongly connected parts, largest first; equal ones and their nodes in node order."""
    _, labels = csgraph.connected_components(topology.adjacency, connection="strong")
    members: dict[int, list[str]] = {}
    for node, label in zip(topology.nodes, labels.tolist(), strict=True):
        members.setdefault(label, []).append(node)
    return sorted(members.values(), key=len, reverse=True)


def _refusal(found: list[list[str]], directed: bool) -> str:
    shown = [f"{counted(len(part), 'node')} ({listed(part)})" for part in found[:_PARTS_SHOWN]]
    if len(found) > _PARTS_SHOWN:
        shown.append(f"and {len(found) - _PARTS_SHOWN:,} more")
    what = "strongly connected" if directed else "connected"
    other_way = ", set topology.directed = false" if directed else ""
    return (
        f"the graph is not {what}; it has {len(found):,} parts: {'; '.join(shown)}. "
        f"Link them{other_way}, or set topology.largest_component = true to keep the largest"
    )
