"""From `[consensus]` to each node's protocol, refusing what cannot work on this network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from launch.scenario.build.consensus import advice, neighbours
from launch.scenario.build.consensus.mixing import EVEN, worst_mixing
from launch.scenario.build.faults import Fault
from launch.scenario.build.layout import Layout
from launch.scenario.build.links import Links
from launch.scenario.schema import ConsensusTable, FilterTable
from launch.scenario.source import Source
from launch.scenario.validation import chosen, loading
from network.user_code.plugins import is_plugin
from node.consensus.base import Protocol, Settings
from node.consensus.custom import UserProtocol
from node.consensus.exact import Exact, InexactError
from node.consensus.flood import Flood, rounds_under_loss
from node.consensus.registry import PROTOCOLS
from node.consensus.tree import Tree
from node.exchange import Place
from node.programs.registry import ALGORITHMS, Algorithm
from topologies.errors import InputError, Notice
from topologies.wording import counted

_ROUNDS = 20
_MAX_FLOOD_NODES = 100  # nodes; dgif's messages on a state of four components then reach 25 kB


@dataclass(frozen=True)
class Consensus:
    """`exact` says that every node ends each exchange with the true average.

    `effective` says that the nodes estimate how many of them an average stands for. An
    `automatic` one was chosen for a graph on which the usual protocol would not mix.
    """

    name: str
    protocols: dict[str, Protocol]
    exact: bool
    notices: tuple[Notice, ...] = ()
    notes: tuple[str, ...] = ()
    effective: bool = False
    automatic: bool = False

    @property
    def settings(self) -> Settings:
        return next(iter(self.protocols.values())).settings

    @property
    def own(self) -> bool:
        """Whether a user wrote it."""
        return is_plugin(self.name)

    @property
    def averages(self) -> bool:
        """Whether it gives a weighted mean, without a count of the nodes that are in it."""
        return not isinstance(next(iter(self.protocols.values())), Exact | Flood)


def places(layout: Layout, reliable: bool) -> dict[str, Place]:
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
    source: Source,
) -> Consensus:
    on_peers = [fault for fault in faults if fault.on_peers]
    planned = [fault for fault in on_peers if not fault.table.unplanned]
    reliable = links.reliable and not planned
    name = (
        table.protocol
        or algorithm.protocol
        or ("ratio" if layout.topology.directed else "metropolis")
    )
    if not is_plugin(name):
        chosen("consensus.protocol", name, PROTOCOLS)
    by_node = places(layout, reliable)
    if not algorithm.peers:
        silent = Flood.for_network(by_node, Settings(0, 0.0, 0.0, 0))
        return _with_node_count(Consensus(name, silent, exact=False), filter)
    if algorithm.own_rounds:
        alone = _without_protocol(table, filter.algorithm, algorithm, layout, by_node, on_peers)
        late = neighbours.delays(filter.algorithm, links, on_peers)
        return _with_node_count(replace(alone, notices=(*alone.notices, *late)), filter)
    if is_plugin(name):
        if filter.trigger:
            raise InputError("filter.trigger does not go with a protocol of your own; remove it")
        return _with_node_count(_own(name, table, layout, by_node, source), filter)
    if filter.trigger:
        once = _built(name, neighbours.for_trigger(table, name), layout, by_node)
        late = neighbours.delays("filter.trigger", links, on_peers)
        return _with_node_count(replace(once, notices=tuple(late)), filter)
    consensus = _with_node_count(_built(name, table, layout, by_node), filter)
    if consensus.name in ("hankel", "spectral") and not links.full_precision():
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
        consensus = _replacement(consensus, table, filter, layout, by_node)
        mixing = None
        if consensus.averages and not consensus.effective:
            mixing = worst_mixing(consensus.protocols, layout, links, planned)
    if mixing and on_peers != planned:  # Surprises have no say in the choice, but are warned of.
        mixing = worst_mixing(consensus.protocols, layout, links, on_peers)

    case = advice.Case(
        consensus.name,
        consensus.settings,
        reliable,
        overstates=algorithm.multiplies and consensus.averages and not consensus.effective,
        estimable=_estimable(filter),
        changing=bool(layout.changing),
    )
    notices = [*consensus.notices, *advice.risks(case, layout, on_peers)]
    notes = consensus.notes
    if mixing and (poor := advice.poor_mixing(case, mixing)):
        if consensus.effective or algorithm.conservative:
            notes += (poor.text,)
        else:
            notices.append(poor)
    return replace(consensus, notices=tuple(notices), notes=notes)


def _without_protocol(
    table: ConsensusTable,
    name: str,
    algorithm: Algorithm,
    layout: Layout,
    by_node: dict[str, Place],
    faults: Sequence[Fault],
) -> Consensus:
    """A protocol that never runs carries the algorithm's rounds and gain."""
    epsilon = table.epsilon or neighbours.KCF_EPSILON
    idle = Flood.for_network(by_node, Settings(algorithm.own_rounds, epsilon, 0.0, 0))
    reliable = next(iter(by_node.values())).reliable and not (faults or layout.changing)
    notices = tuple(neighbours.risks(name, epsilon, layout.busiest, reliable))
    return Consensus("", idle, False, notices, tuple(neighbours.unused_keys(name, table)))


def _own(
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
    rounds = _ROUNDS if table.rounds is None else table.rounds
    settings = Settings(rounds, table.epsilon or 0.0, table.threshold, layout.diameter)
    return Consensus(
        name, {id: UserProtocol(p, settings, plugin) for id, p in by_node.items()}, exact=False
    )


def _built(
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
    usual = _ROUNDS if name != "flood" else diameter if reliable else rounds_under_loss(diameter)
    rounds = usual if table.rounds is None else table.rounds
    settings = Settings(rounds, _epsilon(name, table.epsilon, layout), table.threshold, diameter)
    try:
        protocols = kind.for_network(by_node, settings)
    except InexactError as why:
        notice = Notice(
            "protocol-replaced",
            f"{name} cannot be exact on this graph ({why}), so tree is used instead",
        )
        return Consensus("tree", Tree.for_network(by_node, settings), True, (notice,))
    reaches_all = reliable and rounds >= diameter and layout.connected_share == 1
    exact = issubclass(kind, Exact) or (name == "flood" and reaches_all)
    return Consensus(name, protocols, exact)


def _replacement(
    usual: Consensus,
    table: ConsensusTable,
    filter: FilterTable,
    layout: Layout,
    by_node: dict[str, Place],
) -> Consensus:
    """What stands in for the usual protocol where that would not mix: exact, or else honest."""
    if next(iter(by_node.values())).reliable and not layout.changing:
        name, why = "tree", ", which is exact on reliable links"
    elif len(by_node) <= _MAX_FLOOD_NODES:
        name, why = "flood", ", which counts each node once whatever the links lose"
        why = ", which counts each node once on any graph" if layout.changing else why
    elif _estimable(filter) and filter.node_count != "total":
        name = "running-sum" if layout.topology.directed else usual.name
        why = (
            ' and filter.node_count = "effective" to keep their covariances consistent; "flood" is '
            f"more accurate, but its messages would hold up to {len(by_node):,} nodes' values"
        )
    else:
        return usual
    better = _built(name, table, layout, by_node)
    better = (
        replace(better, effective=True) if better.averages else _with_node_count(better, filter)
    )
    note = (
        f"no consensus.protocol is given, and {_ROUNDS} rounds of {usual.name} would not reach "
        f"the average on this network, so the nodes use {name} "
        f"for {counted(better.settings.rounds, 'round')}{why}"
    )
    return replace(better, notes=(note, *better.notes), automatic=True)


def _estimable(filter: FilterTable) -> bool:
    """Whether the algorithm can use the effective node count."""
    return filter.algorithm in ALGORITHMS and ALGORITHMS[filter.algorithm].estimable


def _with_node_count(consensus: Consensus, filter: FilterTable) -> Consensus:
    """With `filter.node_count` applied, or with the reason why it has no effect."""
    if filter.node_count != "effective":
        return consensus
    if not _estimable(filter):
        why = f"it is a setting of dgif, and the algorithm is {filter.algorithm}"
        if filter.algorithm == "likelihood" and consensus.averages:
            raise InputError(
                'filter.node_count "effective" does not go with likelihood, whose nodes cannot '
                'estimate their number; use "dgif", or consensus.protocol = "flood"'
            )
    elif not consensus.averages:
        why = f"{consensus.name} counts the nodes that it has heard from"
    else:
        return replace(consensus, effective=True)
    return replace(consensus, notes=(*consensus.notes, f"filter.node_count has no effect: {why}"))


def _epsilon(name: str, given: float | None, layout: Layout) -> float:
    """The step size, which must leave every node a positive weight on its own value."""
    if name == "hankel" and not layout.topology.directed:
        name = "laplacian"
    degree = max(map(len, layout.busiest.successors.values()))
    terms = {"laplacian": degree, "dynamic": 2 * degree + 1}.get(name)
    if terms is None:
        return 0.0
    if given is not None and given * terms >= 1:
        raise InputError(
            f"consensus.epsilon is {given:g}; on a graph whose largest degree is {degree}, "
            f"{name} needs less than {1 / terms:.4g}"
        )
    return given or 1 / (terms + 1)
