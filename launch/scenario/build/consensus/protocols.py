"""From `[consensus]` to each node's protocol, refusing what cannot work on this network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from consensim.common.errors import InputError, Notice
from consensim.common.wording import counted
from launch.scenario.build.consensus import advice
from launch.scenario.build.consensus.mixing import EVEN, worst_mixing
from launch.scenario.build.faults import Fault
from launch.scenario.build.layout import Layout
from launch.scenario.build.links import Links
from launch.scenario.schema import ConsensusTable, FilterTable
from launch.scenario.source import Source
from launch.scenario.validation import chosen, loading
from network.user_code.plugins import is_plugin
from node.consensus.base import ROUNDS, Protocol, ProtocolSettings
from node.consensus.custom import UserProtocol
from node.consensus.exact import Exact, InexactError
from node.consensus.flood import Flood
from node.consensus.registry import PROTOCOLS
from node.consensus.tree import Tree
from node.exchange import Place
from node.programs.algorithm import Algorithm

_MAX_FLOOD_NODES = 100  # nodes; dgif's messages on a state of four components then reach 25 kB


@dataclass(frozen=True)
class Consensus:
    """The protocol that the nodes run."""

    name: str
    """Its name; empty if the algorithm uses none."""
    protocols: dict[str, Protocol]
    """Each node's part in it."""
    exact: bool
    """Whether every node ends each exchange with the true average."""
    notices: tuple[Notice, ...] = ()
    notes: tuple[str, ...] = ()
    effective: bool = False
    """Whether the nodes estimate how many of them an average stands for."""
    automatic: bool = False
    """Whether it was chosen because the usual protocol would not mix on this graph."""

    @property
    def protocol(self) -> Protocol:
        """The first node's protocol, for reading what is the same at every node."""
        return next(iter(self.protocols.values()))

    @property
    def settings(self) -> ProtocolSettings:
        return self.protocol.settings

    @property
    def own(self) -> bool:
        """Whether a user wrote it."""
        return is_plugin(self.name)

    @property
    def averages(self) -> bool:
        """Whether it gives a weighted mean, without a count of the nodes that are in it."""
        return not self.protocol.counts_nodes


def _places(layout: Layout, reliable: bool) -> dict[str, Place]:
    topology, changing = layout.topology, bool(layout.changing)
    reach, result = topology.successors, {}
    for index, id in enumerate(topology.nodes):
        sources = topology.predecessors[id]
        degrees = {source: len(reach[source]) for source in sources}
        result[id] = Place(id, index, len(reach), sources, reach[id], degrees, reliable, changing)
    return result


def build_consensus(
    table: ConsensusTable,
    filter: FilterTable,
    algorithm: Algorithm,
    layout: Layout,
    links: Links,
    faults: Sequence[Fault],
    steps: int,
    source: Source,
) -> Consensus:
    """Faults after the last step count too, so that changing `steps` never changes the protocol."""
    on_peers = [fault for fault in faults if fault.on_peers]
    planned = [fault for fault in on_peers if not fault.table.unplanned]
    reliable = links.reliable and not planned
    usual = "ratio" if layout.topology.directed else "metropolis"
    name = table.protocol or algorithm.protocol or usual
    if not is_plugin(name):
        chosen("consensus.protocol", name, PROTOCOLS)
    by_node = _places(layout, reliable)
    estimable = "node_count" in algorithm.keys
    if not algorithm.uses_protocol:
        # This protocol never runs. It only carries the algorithm's own rounds and gain.
        epsilon = algorithm.default_epsilon and (table.epsilon or algorithm.default_epsilon)
        idle = Flood.for_network(
            by_node, ProtocolSettings(algorithm.own_rounds, epsilon or 0.0, 0.0, 0)
        )
        return Consensus("", idle, exact=False)
    if is_plugin(name):
        if filter.trigger:
            raise InputError("filter.trigger does not go with a protocol of your own; remove it")
        consensus = _user_protocol(name, table, layout, by_node, source)
    else:
        settings = _for_trigger(table, name) if filter.trigger else table
        consensus = _built_in(name, settings, layout, by_node)
    if filter.node_count == "effective" and estimable and consensus.averages:
        consensus = replace(consensus, effective=True)
    if consensus.own or filter.trigger:
        return consensus
    if consensus.protocol.magnifies_rounding and not links.full_precision("peer"):
        raise InputError(
            f'consensus.protocol "{name}" magnifies rounding, so it needs all 64 bits; use "tree"'
        )
    mixing = (
        worst_mixing(consensus.protocols, layout, links, planned) if consensus.averages else None
    )
    # A threshold is a setting of the averaging protocols, so it asks for one of them.
    open_choice = not (table.protocol or table.threshold) and table.rounds is None
    uneven = layout.connected_share < 1 or (mixing and mixing.unevenness > EVEN)
    if consensus.averages and open_choice and not algorithm.conservative and uneven:
        consensus = _replacement(
            consensus, table, layout, by_node, estimable and filter.node_count != "total"
        )
        mixing = None
        if consensus.averages and not consensus.effective:
            mixing = worst_mixing(consensus.protocols, layout, links, planned)
    if mixing and on_peers != planned:  # Unplanned faults count for the warning only.
        mixing = worst_mixing(consensus.protocols, layout, links, on_peers)

    overstates = algorithm.multiplies and consensus.averages and not consensus.effective
    usage = advice.Usage(consensus.name, consensus.protocol, overstates, estimable)
    striking = [fault for fault in on_peers if fault.table.at <= steps]
    notices = [*consensus.notices, *advice.overstatement(usage, layout, striking)]
    notices += consensus.protocol.check()
    notes = consensus.notes
    if mixing and (poor := advice.poor_mixing(usage, mixing)):
        if consensus.effective or algorithm.conservative:
            notes += (poor.text,)
        else:
            notices.append(poor)
    return replace(consensus, notices=tuple(notices), notes=notes)


def _for_trigger(table: ConsensusTable, name: str) -> ConsensusTable:
    """A trigger takes one round, with the weights that the protocol has in one round."""
    if not PROTOCOLS[name].fixed_weights:
        raise InputError(
            f'filter.trigger needs fixed weights, which consensus.protocol "{name}" does not '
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


def _user_protocol(
    name: str, table: ConsensusTable, layout: Layout, by_node: dict[str, Place], source: Source
) -> Consensus:
    with loading("consensus.protocol"):
        plugin = source.plugin(name)
    kind = plugin.load()
    if not isinstance(kind, type) or not hasattr(kind, "average"):
        raise InputError(
            f"consensus.protocol is {plugin.name}; it must be a class that is made from "
            "(place, settings) and has a method average(value)"
        )
    if layout.topology.directed and not getattr(kind, "directed", True):
        raise InputError(
            f"consensus.protocol {plugin.name} needs links that work both ways, and this graph is "
            "directed; use another"
        )
    rounds = ROUNDS if table.rounds is None else table.rounds
    settings = ProtocolSettings(rounds, table.epsilon or 0.0, table.threshold, layout.diameter)
    return Consensus(
        name, {id: UserProtocol(p, settings, plugin) for id, p in by_node.items()}, exact=False
    )


def _built_in(
    name: str, table: ConsensusTable, layout: Layout, by_node: dict[str, Place]
) -> Consensus:
    kind, reliable = PROTOCOLS[name], next(iter(by_node.values())).reliable
    if layout.topology.directed and not kind.directed:
        raise InputError(
            f'consensus.protocol "{name}" needs links that work both ways, and this graph is '
            'directed; use "ratio", "tree" or "flood"'
        )
    if issubclass(kind, Exact) and layout.changing:
        raise InputError(
            f'consensus.protocol "{name}" needs one fixed, connected graph, which mobility.radius '
            'does not give here; use "flood"'
        )
    if issubclass(kind, Exact) and not reliable:
        raise InputError(
            f'consensus.protocol "{name}" needs every packet of every round, and this network '
            'has faults; use "flood"'
        )
    diameter = layout.diameter
    rounds = kind.default_rounds(diameter, reliable) if table.rounds is None else table.rounds
    settings = ProtocolSettings(
        rounds, _epsilon(name, table.epsilon, layout), table.threshold, diameter
    )
    try:
        protocols = kind.for_network(by_node, settings)
    except InexactError as why:
        notice = Notice(
            "protocol-replaced",
            f"{name} cannot be exact on this graph ({why}), so tree is used instead",
        )
        return Consensus("tree", Tree.for_network(by_node, settings), True, (notice,))
    reaches_all = reliable and rounds >= diameter and layout.connected_share == 1
    exact = issubclass(kind, Exact) or (kind.keeps_every_value and reaches_all)
    return Consensus(name, protocols, exact)


def _replacement(
    usual: Consensus,
    table: ConsensusTable,
    layout: Layout,
    by_node: dict[str, Place],
    may_estimate_count: bool,
) -> Consensus:
    """A protocol for where the usual one would not mix: an exact one, or else a consistent one."""
    if next(iter(by_node.values())).reliable and not layout.changing:
        name, why = "tree", ", which is exact on reliable links"
    elif len(by_node) <= _MAX_FLOOD_NODES:
        name, why = "flood", ", which counts each node once whatever the links lose"
        why = ", which counts each node once on any graph" if layout.changing else why
    elif may_estimate_count:
        name = "running-sum" if layout.topology.directed else usual.name
        why = (
            ' and filter.node_count = "effective" to keep their covariances consistent; "flood" is '
            f"more accurate, but its messages would hold up to {len(by_node):,} nodes' values"
        )
    else:
        return usual
    better = _built_in(name, table, layout, by_node)
    note = (
        f"no consensus.protocol is given, and {ROUNDS} rounds of {usual.name} would not reach "
        f"the average on this network, so the nodes use {name} "
        f"for {counted(better.settings.rounds, 'round')}{why}"
    )
    return replace(better, notes=(note,), effective=better.averages, automatic=True)


def _epsilon(name: str, given: float | None, layout: Layout) -> float:
    """The step size, which must leave every node a positive weight on its own value."""
    degree = max(map(len, layout.busiest.successors.values()))
    terms = PROTOCOLS[name].step_terms(degree, layout.topology.directed)
    if terms is None:
        return 0.0
    if given is not None and given * terms >= 1:
        raise InputError(
            f"consensus.epsilon is {given:g}; on a graph whose largest degree is {degree}, "
            f"{name} needs less than {1 / terms:.4g}"
        )
    return given or 1 / (terms + 1)
