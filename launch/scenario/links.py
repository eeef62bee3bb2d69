"""From `[links]` and its overrides to the faults of every link."""

from dataclasses import dataclass, replace
from typing import Any

from launch.scenario.graph import checked_node
from launch.scenario.keys import dotted
from launch.scenario.laws import build_law
from launch.scenario.schema import EdgeTable, LinkTable, Settings, given
from launch.scenario.validation import Problems
from network.link import LinkSpec
from topologies.errors import InputError
from topologies.graph import Edge, Topology

_LAWS = ("delay", "loss", "stale")


@dataclass(frozen=True)
class Links:
    """`sensing` is by node; `peer` by sender, then receiver."""

    sensing: dict[str, LinkSpec]
    peer: dict[str, dict[str, LinkSpec]]

    @property
    def reliable(self) -> bool:
        return all(spec.perfect for links in self.peer.values() for spec in links.values())


def build_links(settings: Settings, topology: Topology) -> Links:
    problems = Problems()

    def changed(spec: LinkSpec, table: LinkTable | None, key: str) -> LinkSpec:
        changes: dict[str, Any] = {}
        for name, written in given(table).items() if table else ():
            with problems.under(key):
                if name in _LAWS:
                    changes[name] = build_law(name, written)
                elif hasattr(spec, name):
                    changes[name] = written
        spec = replace(spec, **changes)
        if changes and spec.stale and spec.delay:
            problems.add(
                f"{key} has both stale and delay, but a stale link brings exactly one unstamped "
                "value each step; keep one of them"
            )
        return spec

    shared = changed(LinkSpec(), settings.links.sensing, "links.sensing")
    sensing = dict.fromkeys(topology.nodes, shared)
    for id, node in settings.nodes.items():
        if id in sensing:
            sensing[id] = changed(shared, node.sensing, dotted(["nodes", id, "sensing"]))

    shared = changed(LinkSpec(), settings.links.peer, "links.peer")
    peer = {id: dict.fromkeys(topology.successors[id], shared) for id in topology.nodes}
    for index, table in enumerate(settings.links.edge):
        key = f"links.edge.{index}"
        with problems.under():
            for source, to in named_arcs(key, table, topology):
                peer[source][to] = changed(peer[source][to], table, key)
    problems.refuse()
    return Links(sensing, peer)


def named_arcs(key: str, table: EdgeTable, topology: Topology) -> list[Edge]:
    """Both directions for `between`, one for `from` and `to`."""
    if table.between and table.source is None and table.to is None:
        a, b = table.between
        arcs = [(a, b), (b, a)]
    elif not table.between and table.source is not None and table.to is not None:
        arcs = [(a := table.source, b := table.to)]
    else:
        raise InputError(f'{key} must name its link by between = ["a", "b"], or by from and to')
    for node in (a, b):
        checked_node(key, node, topology)
    if present := [(x, y) for x, y in arcs if y in topology.successors[x]]:
        return present
    raise InputError(f'{key} names a link from "{a}" to "{b}", which the graph does not have')
