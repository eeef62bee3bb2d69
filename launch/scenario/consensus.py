"""From `[consensus]` to each node's protocol, refusing what cannot work on this network."""

from dataclasses import dataclass

from launch.scenario.schema import ConsensusTable
from launch.scenario.validation import chosen
from node.consensus.base import Protocol, Settings
from node.consensus.registry import PROTOCOLS
from node.exchange import Place
from topologies.errors import InputError
from topologies.graph import Topology

_ROUNDS = 20


@dataclass(frozen=True)
class Consensus:
    """`exact` says that every node ends each exchange with the true average."""

    name: str
    settings: Settings
    exact: bool
    warnings: tuple[str, ...] = ()

    def protocol(self, place: Place) -> Protocol:
        return PROTOCOLS[self.name](place, self.settings)


def places(topology: Topology, reliable: bool) -> dict[str, Place]:
    reach, result = topology.successors, {}
    for index, id in enumerate(topology.nodes):
        sources = topology.predecessors[id]
        degrees = {source: len(reach[source]) for source in sources}
        result[id] = Place(id, index, len(reach), sources, reach[id], degrees, reliable)
    return result


def build_consensus(table: ConsensusTable, topology: Topology, reliable: bool) -> Consensus:
    name = table.protocol or ("ratio" if topology.directed else "metropolis")
    kind = chosen("consensus.protocol", name, PROTOCOLS)
    if topology.directed and not kind.directed:
        raise InputError(
            f'consensus.protocol "{name}" needs links that work both ways, and this graph is '
            'directed; use "ratio" or "flood"'
        )
    rounds, exact, warnings = _ROUNDS if table.rounds is None else table.rounds, False, []
    if name == "flood":
        if table.rounds is None:
            rounds = topology.diameter if reliable else 2 * topology.diameter + 2
        exact = reliable and rounds >= topology.diameter
        if rounds < topology.diameter:
            warnings.append(
                f"flood has {rounds} rounds on a graph of diameter {topology.diameter}, "
                "so nodes miss the information of distant ones"
            )
    if name == "ratio" and not reliable:
        warnings.append(
            "ratio is biased on links that lose or delay packets, since their mass goes missing; "
            'use "flood" there'
        )
    settings = Settings(rounds, _epsilon(name, table.epsilon, topology), table.threshold)
    return Consensus(name, settings, exact, tuple(warnings))


def _epsilon(name: str, given: float | None, topology: Topology) -> float:
    """The step size, which must leave every node a positive weight on its own value."""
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
