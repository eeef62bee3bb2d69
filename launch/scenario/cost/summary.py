"""What a run will cost, for `check`, and warnings where another choice costs far less."""

from collections.abc import Iterator
from typing import Any

from consensim.common.errors import Notice
from consensim.common.wording import in_bytes
from launch.scenario.cost.memory import footprint
from launch.scenario.cost.traffic import Traffic
from launch.scenario.cost.tuning import slowdown, untuned_keys
from launch.scenario.scenario import Scenario
from node.consensus.tree import Tree, tree_traffic

# Either of these in one step takes seconds, and no radio network would carry it.
_EXCESSIVE_MESSAGES = 2_000_000
_EXCESSIVE_BYTES = 10**9


def cost_facts(scenario: Scenario) -> dict[str, Any]:
    """One run's `messages` and `bytes`, None if unknown, and its bytes of `memory` on `inline`.

    `untuned` has the keys that keep steps off the tuned path, and `slowdown` what that costs.
    """
    traffic = Traffic(scenario)
    messages, size = map(round, traffic.of_run()) if traffic.known else (None, None)
    memory = round(footprint(scenario, recorded=True, runs=1).of(1))
    facts = {"messages": messages, "bytes": size, "at_most": traffic.upper_bound, "memory": memory}
    if keys := untuned_keys(scenario):
        return {"cost": facts | {"untuned": keys, "slowdown": slowdown(traffic)}}
    return {"cost": facts}


def cost_notices(scenario: Scenario) -> Iterator[Notice]:
    traffic, last = Traffic(scenario), scenario.steps
    if not (traffic.known and scenario.algorithm.uses_protocol):
        return
    messages, size = traffic.between_peers(last)
    if messages >= _EXCESSIVE_MESSAGES or size >= _EXCESSIVE_BYTES:
        who = scenario.consensus.name
        if type(traffic.protocol(last)) is not type(scenario.consensus.protocol):
            who = f"flood, which replaces {who} after an unplanned fault,"
        yield Notice(
            "heavy-traffic",
            f"{who} sends up to {messages:,.0f} messages with {in_bytes(size)} in each step "
            f"here; {_cheaper(traffic)}",
        )


def _cheaper(traffic: Traffic) -> str:
    scenario, last = traffic.scenario, traffic.scenario.steps
    protocol, exchanges = traffic.protocol(last), traffic.exchanges(last)
    if traffic.reliable and not scenario.layout.changing and not isinstance(protocol, Tree):
        volumes = [tree_traffic(len(scenario.topology.nodes), numbers) for numbers in exchanges]
        messages, size = map(sum, zip(*volumes, strict=True))
        return (
            f'consensus.protocol = "tree" is exact with {messages:,} messages and {in_bytes(size)}'
        )
    if protocol.keeps_every_value:
        other = "running-sum" if scenario.topology.directed else "metropolis"
        estimable = "node_count" in scenario.algorithm.keys
        honest = ' with filter.node_count = "effective"' if estimable else ""
        return (
            f'consensus.protocol = "{other}"{honest} sends one value a message, not every node\'s'
        )
    if traffic.options(last).depth:
        return "a lower filter.window or filter.depth makes the messages shorter"
    return 'lower consensus.rounds, or use a sparser graph or a center (filter.algorithm = "cgif")'
