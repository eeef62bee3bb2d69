"""From `[consensus]` to each node's protocol, refusing what cannot work on this network."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from launch.scenario.faults import Fault
from launch.scenario.links import Links
from launch.scenario.schema import ConsensusTable, FilterTable
from launch.scenario.validation import chosen
from node.consensus.base import Protocol, Settings
from node.consensus.exact import Exact, InexactError
from node.consensus.flood import Flood, patient_rounds
from node.consensus.registry import PROTOCOLS
from node.consensus.tree import Tree
from node.exchange import Place
from node.programs.registry import Algorithm
from topologies.errors import InputError
from topologies.graph import Topology
from topologies.wording import counted

_ROUNDS = 20


@dataclass(frozen=True)
class Consensus:
    """`exact` says that every node ends each exchange with the true average."""

    name: str
    protocols: dict[str, Protocol]
    exact: bool
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    effective: bool = False

    @property
    def settings(self) -> Settings:
        return next(iter(self.protocols.values())).settings


def places(topology: Topology, reliable: bool) -> dict[str, Place]:
    reach, result = topology.successors, {}
    for index, id in enumerate(topology.nodes):
        sources = topology.predecessors[id]
        degrees = {source: len(reach[source]) for source in sources}
        result[id] = Place(id, index, len(reach), sources, reach[id], degrees, reliable)
    return result


def build_consensus(
    table: ConsensusTable,
    filter: FilterTable,
    algorithm: Algorithm,
    topology: Topology,
    links: Links,
    faults: Sequence[Fault],
) -> Consensus:
    planned = [fault for fault in faults if fault.on_peers and not fault.table.unplanned]
    reliable = links.reliable and not planned
    name = table.protocol or algorithm.protocol or ("ratio" if topology.directed else "metropolis")
    kind, everyone = chosen("consensus.protocol", name, PROTOCOLS), places(topology, reliable)
    if not algorithm.peers:
        return Consensus(name, Flood.for_network(everyone, Settings(0, 0.0, 0.0, 0)), exact=False)
    if topology.directed and not kind.directed:
        raise InputError(
            f'consensus.protocol "{name}" needs links that work both ways, and this graph is '
            'directed; use "ratio", "tree" or "flood"'
        )
    if issubclass(kind, Exact) and not reliable:
        raise InputError(
            f'consensus.protocol "{name}" needs every packet of every round, and this network '
            'has faults; use "flood"'
        )
    diameter = topology.diameter
    usual = _ROUNDS if name != "flood" else diameter if reliable else patient_rounds(diameter)
    rounds = usual if table.rounds is None else table.rounds
    settings = Settings(rounds, _epsilon(name, table.epsilon, topology), table.threshold, diameter)
    try:
        protocols = kind.for_network(everyone, settings)
    except InexactError as why:
        warning = f"{name} cannot be exact on this graph ({why}), so tree is used instead"
        return Consensus("tree", Tree.for_network(everyone, settings), True, (warning,))
    splits = algorithm.inverts_noise and any(f.dead or f.table.kind == "partition" for f in planned)
    exact = issubclass(kind, Exact) or (name == "flood" and reliable and rounds >= diameter)
    risks = tuple(_risks(name, settings, reliable, splits))
    return Consensus(name, protocols, exact, risks, effective=filter.node_count == "effective")


def _risks(name: str, settings: Settings, reliable: bool, splits: bool) -> Iterator[str]:
    if splits and name != "flood":
        yield (
            f"{name} gives an average, and that times the node count overstates the information "
            'while nodes are dead or cut off; "flood" counts each node once'
        )
    if name == "flood" and settings.rounds < settings.diameter:
        yield (
            f"flood has {counted(settings.rounds, 'round')} on a graph of diameter "
            f"{settings.diameter}, so nodes miss the information of distant ones"
        )
    if name == "ratio" and not reliable:
        yield (
            "ratio is biased on links that lose or delay packets, since their mass goes missing; "
            'use "running-sum" there'
        )


def _epsilon(name: str, given: float | None, topology: Topology) -> float:
    """The step size, which must leave every node a positive weight on its own value."""
    if name == "hankel" and not topology.directed:
        name = "laplacian"
    degree = max(map(len, topology.successors.values()))
    terms = {"laplacian": degree, "dynamic": 2 * degree + 1}.get(name)
    if terms is None:
        return 0.0
    if given is not None and given * terms >= 1:
        raise InputError(
            f"consensus.epsilon is {given:g}; on a graph whose largest degree is {degree}, "
            f"{name} needs less than {1 / terms:.4g}"
        )
    return given or 1 / (terms + 1)
