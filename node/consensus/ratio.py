"""Ratio consensus (push-sum), for any strongly connected graph.

Liu, Tian and Zhang (2020), eqs. 4-5. A node's mass is its value a and a weight b, which starts
at 1. With d the out-degree, and the sum over the node and its sources, each round is

    (a, b) = Σ_j (a_j, b_j) / (1 + d_j)

and a / b tends to the average.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import Notice
from node.consensus.base import Average, Protocol, moved
from node.exchange import Broadcast, Exchange

NO_MASS = 1e-280


def with_unit_weight(value: Array) -> Array:
    return np.concatenate([value, np.ones_like(value[:1])])


def read_out(mass: Array, otherwise: Array) -> Array:
    """a / b. A node that hears nothing for hundreds of rounds has no mass left to divide."""
    reading = otherwise.copy()
    np.divide(mass[:-1], mass[-1], out=reading, where=~(mass[-1] < NO_MASS))
    return reading


class Ratio(Protocol):
    """Push a value and a weight along every out-edge, and read their ratio.

    Late shares count when they come. Lost ones take their mass with them, which biases the result.
    The threshold freezes the reading only: the mass must keep moving for the others' sake.
    """

    fixed_weights = True
    extra_numbers = 1

    @property
    def keys(self) -> set[str]:
        return {"rounds", "threshold"}

    def check(self) -> Iterator[Notice]:
        if not self.place.reliable:
            yield Notice(
                "biased-protocol",
                "ratio is biased on links that lose or delay packets, since their mass goes "
                'missing; use "running-sum" there',
            )

    def average(self, value: Array) -> Exchange[Average]:
        mass, reading, threshold = with_unit_weight(value), value, self.settings.threshold
        for round in range(self.settings.rounds):
            share = mass / (1 + self.place.out_degree)
            inbox = yield Broadcast(share, shown=partial(read_out, share, value))
            mass = share + inbox.within(round).total()
            if threshold:
                new = read_out(mass, value)
                reading = np.where(moved(reading, new, threshold), new, reading)
        return Average(reading if threshold else read_out(mass, value), self.place.nodes)
