"""Ratio consensus that survives loss: the next packet contains what a lost one did.

The mass m = (a, b) is that of `ratio`. With d the out-degree, each round is:

1. Share: m /= 1 + d. Add m to the running sum σ, and send σ.
2. Collect: for each source j, m += σ_j − ρ_j and then ρ_j = σ_j, where σ_j is the newest heard.
3. Read a / b.
"""

from functools import partial

import numpy as np

from consensim.common.arrays import Array
from node.consensus.base import Average, Protocol
from node.consensus.ratio import read_out, with_unit_weight
from node.consensus.weighted import Newest
from node.exchange import Broadcast, Exchange

LEAST_WEIGHT = 1e-4
"""A smaller weight is the rounding error of the sums, and so is its ratio."""


class RunningSum(Protocol):
    """Send the sum of all shares so far; the receiver adds what is new to it."""

    extra_numbers = 1

    def average(self, value: Array) -> Exchange[Average]:
        mass, heard, reading = with_unit_weight(value), Newest(), value
        sent = nothing = np.zeros_like(mass)
        counted = dict.fromkeys(self.place.sources, nothing)
        for round in range(self.settings.rounds):
            mass = mass / (1 + self.place.out_degree)  # 1. Share
            sent = sent + mass
            inbox = yield Broadcast(sent, shown=partial(np.asarray, reading))
            heard.hear(inbox, round)
            for source, before in counted.items():  # 2. Collect
                counted[source] = heard.get(source, nothing)
                mass = mass + (counted[source] - before)
            reading = np.where(mass[-1] < LEAST_WEIGHT, reading, read_out(mass, reading))  # 3. Read
        return Average(reading, self.place.nodes)
