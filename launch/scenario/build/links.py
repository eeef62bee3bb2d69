"""From `[links]` and its overrides to the faults of every link."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from consensim.common.errors import InputError, suggest
from launch.scenario.build.edge_attributes import edge_tables
from launch.scenario.build.graph import check_node
from launch.scenario.build.link_models import build_model
from launch.scenario.keys import dotted
from launch.scenario.schema import EdgeTable, LinkTable, SensingTable, Settings, given
from launch.scenario.source import Source
from launch.scenario.validation import Problems
from network.spec import LinkSpec
from topologies.graph import Edge, Topology

_MODELS = ("delay", "loss", "stale")
NO_DISTANCE = "has a model of the distance, which only peer links have; use another model"
_KEYS = tuple(SensingTable.model_fields)

LINK_CLASSES = ("sensing", "peer", "uplink")

Link = tuple[str, str, str]
"""A link's class (sensing, peer or uplink), its sender and its receiver."""


@dataclass(frozen=True)
class Links:
    """The impairments of every link, before any fault."""

    sensing: dict[str, LinkSpec]
    """By node."""
    peer: dict[str, dict[str, LinkSpec]]
    """By sender, then by receiver."""
    uplink: dict[str, LinkSpec]
    """By node; empty if there is no center."""
    from_attributes: tuple[EdgeTable, ...] = ()
    """The `[[links.edge]]` tables that say the same as `[links.attributes]`."""

    def spec(self, link: Link) -> LinkSpec:
        kind, sender, to = link
        by_node = self.sensing if kind == "sensing" else self.uplink
        return self.peer[sender][to] if kind == "peer" else by_node[sender]

    def each(self, kind: str) -> Iterator[LinkSpec]:
        """The spec of every link of a class."""
        groups = {"peer": self.peer.values(), "sensing": [self.sensing], "uplink": [self.uplink]}
        return (spec for group in groups[kind] for spec in group.values())

    def specs(self, kind: str) -> list[LinkSpec]:
        """The distinct specs of a class. Links with the same keys share one."""
        return list({id(spec): spec for spec in self.each(kind)}.values())

    def full_precision(self, *kinds: str) -> bool:
        """Whether the links of these classes carry all 64 bits."""
        return all(spec.verbatim for kind in kinds for spec in self.each(kind))

    @cached_property
    def use_distance(self) -> bool:
        return any(spec.uses_distance for spec in self.each("peer"))

    @cached_property
    def arcs(self) -> int:
        """The number of peer links, each direction by itself."""
        return sum(map(len, self.peer.values()))

    @property
    def reliable(self) -> bool:
        """Whether every packet between peers arrives, once and at once."""
        return all(spec.punctual for spec in self.each("peer"))


def link_fields(table: LinkTable, source: Source) -> dict[str, Any]:
    """The fields of a `LinkSpec` that a table sets."""
    written = {key: value for key, value in given(table).items() if key in _KEYS}
    delay = written.get("delay")
    if isinstance(delay, dict) and delay.get("model") == "trace":
        written.setdefault("loss", delay)  # A trace is played back with its losses.
    problems, fields = Problems(), {}
    for key, value in written.items():
        with problems.under():
            plain = None if value == "none" else value
            fields[key] = build_model(key, value, source) if key in _MODELS else plain
    problems.refuse()
    return fields


def build_links(
    settings: Settings,
    source: Source,
    topology: Topology,
    center: bool,
    notes: list[str],
    problems: Problems,
) -> Links:
    """A table that is refused is added to `problems`, and changes no link."""

    def changed(spec: LinkSpec, table: LinkTable | None, key: str, peer: bool = True) -> LinkSpec:
        if table is not None:
            with problems.under(key):
                spec = replace(spec, **link_fields(table, source))
            if contradiction := _contradiction(spec):
                problems.add(f"{key} {contradiction}; keep one of them")
            if spec.uses_distance and not peer:
                problems.add(f"{key} {NO_DISTANCE}")
        return spec

    def by_node(kind: str) -> dict[str, LinkSpec]:
        shared = changed(LinkSpec(), getattr(settings.links, kind), f"links.{kind}", peer=False)
        own = {id: getattr(node, kind) for id, node in settings.nodes.items()}
        return {
            id: changed(shared, own.get(id), dotted(["nodes", id, kind]), peer=False)
            for id in topology.nodes
        }

    shared = changed(LinkSpec(), settings.links.peer, "links.peer")
    peer = {id: dict.fromkeys(topology.successors[id], shared) for id in topology.nodes}
    derived: list[EdgeTable] = []
    with problems.under():
        derived = edge_tables(settings.links.attributes, topology, notes)
    listed = [(f"links.edge.{index}", table) for index, table in enumerate(settings.links.edge)]
    for key, table in [*(("links.attributes", table) for table in derived), *listed]:
        with problems.under():
            for sender, to in named_arcs(key, table, topology):
                peer[sender][to] = changed(peer[sender][to], table, key)
    sensing, uplink = by_node("sensing"), by_node("uplink")
    return Links(sensing, peer, uplink if center else {}, tuple(derived))


def _contradiction(spec: LinkSpec) -> str:
    if spec.stale and spec.lateness:
        late = "delay" if spec.delay else "reorder" if spec.reorder else "bandwidth"
        return f"has both stale and {late}, but a stale link brings one unstamped value each step"
    return "has both fifo and reorder" if spec.fifo and spec.reorder else ""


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
        check_node(key, node, topology)
    if present := [(x, y) for x, y in arcs if y in topology.successors[x]]:
        return present
    raise InputError(
        f'{key} names a link from "{a}" to "{b}", which the graph does not have; '
        f"{suggest(b, topology.successors[a])}"
    )
