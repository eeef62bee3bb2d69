"""What the tuned path of `inline` serves, and the keys that keep a scenario's steps off it."""

from collections.abc import Iterator

from launch.scenario.cost.traffic import Traffic
from launch.scenario.scenario import Scenario
from network.precision import FULL
from network.spec import LinkSpec
from network.user_code.plugins import is_plugin
from node.consensus.base import Protocol
from node.consensus.flood import Flood
from node.consensus.ratio import Ratio
from node.consensus.running_sum import RunningSum
from node.consensus.weighted import Laplacian
from node.exchange import CENTER

ITERATED = Laplacian, Ratio, RunningSum, Flood
"""The protocols that the compiled loops serve, on links with no `untuned` key."""

# The cost of one packet in a study, in filter steps of one node. Measured on `field25`.
_PUNCTUAL_PACKET, _OTHER_PACKET = 0.015, 0.17


def by_numpy(protocol: Protocol) -> bool:
    """Whether it needs no compiled loop, as long as no link alters a number."""
    return protocol.place.reliable and protocol.matrix_form


def untuned_keys(scenario: Scenario) -> list[str]:
    """The keys for which some or all steps go packet by packet, however large the job is."""
    if not scenario.algorithm.peers:
        return []
    if scenario.algorithm.own_rounds:
        return ["filter.algorithm"]
    if scenario.settings.filter.trigger:
        return ["filter.trigger"]
    protocol = scenario.consensus.protocol
    if not (isinstance(protocol, ITERATED) or by_numpy(protocol)):
        return ["consensus.protocol"]
    return [*_link_keys(scenario), *_fault_keys(scenario)]


def slowdown(traffic: Traffic) -> float | None:
    """Roughly how many times as long a study's step takes packet by packet; None if unknown."""
    scenario = traffic.scenario
    if not traffic.known:
        return None
    changed = (
        len(f.links) for f in scenario.faults if f.table.kind == "link-change" and f.on_peers
    )
    faulty = max([sum(not spec.punctual for spec in scenario.links.each("peer")), *changed])
    share = faulty / max(scenario.links.arcs, 1)
    packets = traffic.between_peers(scenario.steps).messages / len(scenario.topology.nodes)
    return 1 + packets * (share * _OTHER_PACKET + (1 - share) * _PUNCTUAL_PACKET)


def _unserved(scenario: Scenario, spec: LinkSpec) -> list[str]:
    if isinstance(scenario.consensus.protocol, ITERATED) or spec.verbatim:
        return list(spec.untuned)
    return [*(spec.tamper or ()), *["bits"] * (spec.bits != FULL)]


def _link_keys(scenario: Scenario) -> Iterator[str]:
    tables, specs = scenario.settings.links, scenario.links.specs("peer")
    named = {"peer": tables.peer, **{f"edge.{i}": table for i, table in enumerate(tables.edge)}}
    for key in dict.fromkeys(key for spec in specs for key in _unserved(scenario, spec)):
        for name, table in {**named, "attributes": tables.attributes}.items():
            if _is_unserved(key, getattr(table, key, None)):
                yield f"links.{name}.{key}"


def _is_unserved(key: str, written: object) -> bool:
    """Whether this is a value for which a link has the key among its unserved ones."""
    if key not in ("loss", "delay"):
        return bool(written) and (key, written) != ("bits", FULL)
    return isinstance(written, dict) and is_plugin(str(written.get("model")))


def _fault_keys(scenario: Scenario) -> Iterator[str]:
    for i, fault in enumerate(scenario.faults):
        if fault.table.at > scenario.steps:
            continue
        if set(fault.dead) - {CENTER} and 0 < (fault.table.until or 0) <= scenario.steps:
            yield f"faults.{i}.until"  # The restart begins with a handover.
        if peers := [link for link in fault.links if link[0] == "peer" and not fault.cuts]:
            before = max(map(scenario.links.spec, peers), key=lambda s: (s.fifo, s.lateness))
            changes, had = fault.links[peers[0]], _unserved(scenario, before)
            for key in _unserved(scenario, before.changed(changes)):
                if key not in had:
                    own = key in changes or key in changes.get("tamper", ())
                    yield f"faults.{i}.{key}" if own else f"faults.{i}"
