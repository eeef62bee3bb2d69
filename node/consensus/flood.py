"""Flooding: exact wherever packets get through, at the price of long messages.

A node holds a set M of values u_j, keyed by origin, which starts with its own. Each round it sends
M and takes the union with what arrives. The average is Σ u_j / |M|, and stands for |M| nodes.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import Notice
from consensim.common.wording import counted
from network.messages import ORIGIN_BYTES, Bundle
from node.consensus.base import Average, Load, Protocol, Volume
from node.exchange import Broadcast, Exchange


def rounds_under_loss(diameter: int) -> int:
    """Enough to flood a graph whose links lose or delay some packets."""
    return 2 * diameter + 2


class Flood(Protocol):
    """Every round, resend all contributions held, keyed by origin, so that none counts twice."""

    counts_nodes = keeps_every_value = True

    @classmethod
    def default_rounds(cls, diameter: int, reliable: bool) -> int:
        return diameter if reliable else rounds_under_loss(diameter)

    def check(self) -> Iterator[Notice]:
        if (rounds := self.settings.rounds) < (diameter := self.settings.diameter):
            yield Notice(
                "too-few-rounds",
                f"flood has {counted(rounds, 'round')} on a graph of diameter {diameter}, so "
                "nodes miss the information of distant ones",
            )

    def traffic(self, load: Load) -> Volume:
        rounds = self.settings.rounds
        parts = load.arcs * load.reach(rounds).sum()
        return Volume(load.arcs * rounds, parts * (8 * load.numbers + ORIGIN_BYTES))

    def average(self, value: Array) -> Exchange[Average]:
        held = Bundle({self.place.index: value}, self.place.nodes)
        for round in range(self.settings.rounds):
            inbox = yield Broadcast(held, shown=partial(_first_mean, held))
            for delivery in inbox.within(round):
                if isinstance(delivery.payload, Bundle):
                    held = held.merged(delivery.payload, delivery.where)
        return Average(held.total() / held.count(), held.count())


def _first_mean(held: Bundle) -> Array:
    return np.array([sum(part.item(0) for part in held.parts.values()) / len(held.parts)])
