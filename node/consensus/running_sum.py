"""Ratio consensus that survives loss: a lost share arrives with the next packet that does."""

from functools import partial

import numpy as np

from network.arrays import Array
from node.consensus.base import Average, Protocol
from node.consensus.ratio import read_out, with_unit_weight
from node.consensus.weighted import Newest
from node.exchange import Broadcast, Exchange


class RunningSum(Protocol):
    """Send the sum of all shares so far; the receiver adds what is new to it."""

    def average(self, value: Array) -> Exchange[Average]:
        mass, heard, reading = with_unit_weight(value), Newest(), value
        sent = nothing = np.zeros_like(mass)
        counted = dict.fromkeys(self.place.sources, nothing)
        for round in range(self.settings.rounds):
            mass = mass / (1 + self.place.out_degree)
            sent = sent + mass
            inbox = yield Broadcast(sent, shown=partial(np.asarray, reading))
            for delivery in inbox.within(round):
                heard.take(delivery.sender, delivery.array, delivery.where, round - delivery.age)
            for source, before in counted.items():
                counted[source] = heard.get(source, nothing)
                mass = mass + (counted[source] - before)
            # A weight this small is the rounding error of the sums, and so is its ratio.
            reading = np.where(mass[-1] < 1e-4, reading, read_out(mass, reading))
        return Average(reading, self.place.nodes)
