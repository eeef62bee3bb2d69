"""Notices about delays after which a packet can no longer be used."""

from collections.abc import Iterator

from consensim.common.errors import Notice
from consensim.common.wording import counted, listed
from launch.scenario.build.links import Link
from launch.scenario.scenario import Scenario
from network.laws import LinkModel
from network.spec import LinkSpec, possible_values

NOTHING_DELIVERED = "nothing-delivered"


def expiry_notices(scenario: Scenario) -> Iterator[Notice]:
    if scenario.algorithm.peers and not scenario.sends_anything:
        yield from _peer_packets(scenario)
    if "max_age" in scenario.algorithm.keys:
        yield from _estimates(scenario)


def _changed(scenario: Scenario, kind: str) -> Iterator[tuple[Link, LinkSpec]]:
    """The links of a class, as each link-change that sets their timing leaves them."""
    for fault in scenario.faults:
        timing = fault.table.delay is not None or fault.table.reorder or fault.table.bandwidth
        for link, changes in fault.links.items() if timing else ():
            if link[0] == kind and fault.table.at <= scenario.steps:
                yield link, scenario.links.spec(link).changed(changes)


def _least_delay(delay: LinkModel | None) -> int:
    return min(possible_values(delay))


def _peer_packets(scenario: Scenario) -> Iterator[Notice]:
    """A packet is of use only within the exchange in which it was sent."""
    table = scenario.settings.filter
    own = table.algorithm if scenario.algorithm.own_rounds else table.trigger and "filter.trigger"
    rounds = 1 if own else scenario.consensus.settings.rounds
    first, later = scenario.links.specs("peer"), [spec for _, spec in _changed(scenario, "peer")]
    if not (rounds and first):
        return
    limit = f"consensus.rounds is {rounds}"
    mend = "raise consensus.rounds above the delay, which is counted in rounds"
    if own:
        limit = f"{own} uses a packet only in the round in which it was sent"
        mend = "remove the delay, or use a protocol with several rounds"
    if (least := min(_least_delay(spec.delay) for spec in (*first, *later))) >= rounds:
        yield Notice(
            NOTHING_DELIVERED,
            f"the peer links' delay is at least {counted(least, 'round')} and {limit}, so every "
            f"packet comes too late, just as with loss = 1; {mend}",
        )
    elif any(_delays_are_losses(spec, rounds) for spec in (*first, *later)):
        yield Notice(
            "delayed-packets-unused",
            f"{limit}, so those that the peer links delay are as good as lost"
            if own
            else f"{limit}, so on some peer links every packet with a delay is as good as lost; "
            f"{mend}",
        )


def _delays_are_losses(spec: LinkSpec, rounds: int) -> bool:
    """Whether the link delays some packets, and each of those by `rounds` or more."""
    delays = possible_values(spec.delay) - {0}
    if spec.reorder or spec.bandwidth:
        delays.add(max(1, _least_delay(spec.delay)))
    return min(delays, default=0) >= rounds


def _estimates(scenario: Scenario) -> Iterator[Notice]:
    """The center ignores an estimate that is older than `filter.max_age`."""
    table = scenario.settings.filter
    uplinks = [
        *scenario.links.uplink.items(),
        *((a, s) for (_, a, _), s in _changed(scenario, "uplink")),
    ]
    delays = {
        id: least
        for id, spec in uplinks
        if id in scenario.sensors
        and (least := _least_delay(spec.delay)) - table.lag > table.max_age
    }
    if delays:
        whose = "every node" if len(delays) == len(scenario.sensors) else listed([*delays])
        yield Notice(
            "estimates-too-old",
            f"under an uplink delay of at least {counted(min(delays.values()), 'step')} the center "
            f"ignores all estimates of {whose}, since filter.max_age is {table.max_age}; raise it "
            f"to {max(delays.values()) - table.lag} or more",
        )
