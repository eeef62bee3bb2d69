"""From a `[[faults]]` table to the nodes, links and sensors that it touches."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from consensim.common.errors import InputError
from consensim.common.wording import counted
from launch.scenario.build.graph import check_node
from launch.scenario.build.links import NO_DISTANCE, Link, Links, link_fields, named_arcs
from launch.scenario.schema import FaultTable, LinkTable, given
from launch.scenario.source import Source
from launch.scenario.validation import chosen, loading, within
from network.spec import Changes, LinkSpec, packed
from network.user_code.plugins import Plugin, is_plugin
from node.exchange import CENTER
from node.models.base import Sensor
from topologies.graph import Topology

_NODES, _ARCS = ("node", "nodes"), ("between", "from", "to")
_TAMPER_KEYS = ("replay", "scale", "bias", "model")
KINDS = {
    "crash": _NODES,
    "partition": _NODES,
    "link-down": (*_ARCS, "nodes"),
    "link-change": (*_ARCS, *_NODES, "links", *LinkTable.model_fields),
    "tamper": (*_NODES, *_TAMPER_KEYS),
    "sensor-outage": _NODES,
    "sensor-bias": (*_NODES, "bias"),
    "sensor-stuck": (*_NODES, "value"),
}
"""The keys of each kind, besides `kind`, `at`, `until` and `unplanned`."""


@dataclass(frozen=True)
class Fault:
    """A `[[faults]]` table, and what it acts on."""

    table: FaultTable
    dead: tuple[str, ...] = ()
    """The nodes that it crashes."""
    links: Mapping[Link, Changes] = field(default_factory=dict)
    """What it changes on each link."""
    sensors: tuple[str, ...] = ()
    """The nodes whose readings it alters or removes."""
    model: Plugin | None = None
    """The user's function that a `tamper` passes messages through."""

    def active(self, step: int) -> bool:
        return self.table.at <= step < (self.table.until or step + 1)

    @property
    def nodes(self) -> list[str]:
        """The nodes that the table names."""
        return named_nodes(self.table)

    @property
    def label(self) -> str:
        nodes = self.nodes
        where = ", ".join(nodes) if len(nodes) < 5 else counted(len(nodes), "node")
        return f"{self.table.kind} {where or self.table.links or 'peer'}"

    @property
    def caption(self) -> str:
        """The label in everyday words, for a picture."""
        table, (kind, _, where) = self.table, self.label.partition(" ")
        if kind != "link-change":
            return f"{'cut link' if kind == 'link-down' else kind.replace('-', ' ')} {where}"
        keys = [key for key in given(table) if key in LinkTable.model_fields]
        rate = f"{100 * table.loss:.3g}% " if isinstance(table.loss, int | float) else ""
        what = ", ".join(rate + key if key == "loss" else key for key in keys)
        links = {"uplink": "uplinks", "sensing": "readings"}.get(table.links or "", "links")
        return f"{what} on {links} of {where}" if self.nodes else f"{what} on all {links}"

    @cached_property
    def uses_distance(self) -> bool:
        return LinkSpec().changed(next(iter(self.links.values()), {})).uses_distance

    @property
    def cuts(self) -> bool:
        """Whether it takes its links down."""
        return self.table.kind in ("link-down", "partition")

    @property
    def on_peers(self) -> bool:
        """Whether it can keep a packet from a peer."""
        cuts = self.table.kind != "tamper" and any(kind == "peer" for kind, *_ in self.links)
        return bool(set(self.dead) - {CENTER}) or cuts


def named_nodes(table: FaultTable) -> list[str]:
    named = [table.node, *(table.nodes or ()), *(table.between or ()), table.source, table.to]
    return [id for id in named if id is not None]


@dataclass(frozen=True)
class FaultTargets:
    """The nodes, links and sensors that faults can act on."""

    source: Source
    topology: Topology
    links: Links
    sensors: Mapping[str, Sensor]

    def fault(self, key: str, table: FaultTable) -> Fault:
        kind, allowed = table.kind, chosen(f"{key}.kind", table.kind, KINDS)
        if stray := sorted(given(table).keys() - {"kind", "at", "until", "unplanned", *allowed}):
            raise InputError(f"{key}.{stray[0]} does not go with {kind}, which takes {allowed[0]}")
        if table.until is not None and table.until <= table.at:
            raise InputError(f"{key}.until is {table.until}; it must be later than at, {table.at}")
        nodes = named_nodes(table)
        for id in nodes:
            if id == CENTER and not self.links.uplink:
                raise InputError(f"{key} names {CENTER}, but this algorithm has no center")
            check_node(key, id, self.topology, center=True)
        if kind == "link-change":
            return self._link_change(key, table, nodes)
        if kind == "link-down":
            return Fault(
                table, links={link: {"down": True} for link in self._named_links(key, table)}
            )
        if not nodes:
            raise InputError(f'{key} must name its node, as in node = "{self.topology.nodes[0]}"')
        if kind == "crash":
            return Fault(table, dead=tuple(nodes))
        if kind == "partition":
            inside = set(nodes)
            every = [*self.links_of("peer"), *self.links_of("uplink")]
            cut = [link for link in every if (link[1] in inside) != (link[2] in inside)]
            return Fault(table, links={link: {"down": True} for link in cut})
        if kind == "tamper":
            return self._tamper(key, table, nodes)
        return self._sensor_fault(key, table, nodes)

    def _tamper(self, key: str, table: FaultTable, nodes: list[str]) -> Fault:
        if not (tamper := {k: v for k, v in given(table).items() if k in _TAMPER_KEYS}):
            raise InputError(f"{key} changes nothing; give bias, scale, replay or model")
        model = None
        if table.model is not None:
            with loading(f"{key}.model"):
                model = Plugin.read(table.model, self.source.folder)
            tamper["model"] = str(table.model)
        links = [
            link for link in (*self.links_of("peer"), *self.links_of("uplink")) if link[1] in nodes
        ]
        return Fault(table, links={link: {"tamper": tamper} for link in links}, model=model)

    def _sensor_fault(self, key: str, table: FaultTable, nodes: list[str]) -> Fault:
        name = "bias" if table.kind == "sensor-bias" else "value"
        values = getattr(table, name)
        if name == "bias" and values is None:
            raise InputError(f"{key}.bias is missing; give what is added to each reading")
        for id in nodes:
            if id not in self.sensors:
                raise InputError(f'{key} names "{id}", which has no sensor')
            names = self.sensors[id].names
            if values is not None and len(values) not in (1, len(names)):
                raise InputError(f"{key}.{name} needs one number, or one for {', '.join(names)}")
        return Fault(table, sensors=tuple(nodes))

    def _link_change(self, key: str, table: FaultTable, nodes: list[str]) -> Fault:
        for name, model in (("delay", table.delay), ("loss", table.loss)):
            # A change reaches the nodes through sockets, and code never travels that way.
            if isinstance(model, dict) and is_plugin(str(model.get("model"))):
                raise InputError(f"{key}.{name} names a Python file; only [links] can do that")
        with within(key):
            changes = {k: packed(v) for k, v in link_fields(table, self.source).items()}
        if not changes:
            raise InputError(f"{key} changes nothing; give a key such as loss = 0.3")
        if table.between or table.source is not None or table.to is not None:
            links = self._named_links(key, table)
        else:
            every = self.links_of(table.links or "peer")
            links = [link for link in every if not nodes or {*link[1:]} & {*nodes}]
        if not links:
            raise InputError(f"{key} finds no {table.links or 'peer'} link to change")
        changed = LinkSpec().changed(changes)
        if changed.uses_distance and links[0][0] != "peer":
            raise InputError(f"{key} {NO_DISTANCE}")
        if changed.lateness and any(
            kind == "sensing" and self.links.sensing[a].stale for kind, a, _ in links
        ):
            raise InputError(
                f"{key} delays a sensing link that has stale, but a stale link brings one "
                "unstamped value each step; give stale a schedule instead"
            )
        return Fault(table, links=dict.fromkeys(links, changes))

    def links_of(self, kind: str) -> list[Link]:
        if kind == "peer":
            return [(kind, a, b) for a, reach in self.links.peer.items() for b in reach]
        if kind == "uplink":
            return [(kind, id, CENTER) for id in self.links.uplink]
        return [(kind, id, id) for id in self.sensors]

    def _named_links(self, key: str, table: FaultTable) -> list[Link]:
        nodes = named_nodes(table)
        if len(nodes) == 2 and nodes.count(CENTER) == 1:
            return [("uplink", nodes[1 - nodes.index(CENTER)], CENTER)]
        if table.nodes and len(nodes) == 2:
            table = table.model_copy(update={"between": nodes})
        return [("peer", *arc) for arc in named_arcs(key, table, self.topology)]
