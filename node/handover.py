"""How a restarted node gets a belief again: its neighbours hand over theirs.

A belief here is a window: it covers the past states that a late or stale reading can be of.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Where, both
from node.exchange import Exchange, Place, Send
from node.filters.window import Window
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, join, packed_components, select


class OfferedBelief(NamedTuple):
    """A packed belief that a neighbour hands over, and the runs in which it arrived."""

    packed: Array
    where: Where


def handover_rounds(hops: int) -> int:
    """The extra rounds that begin a step with a restart. At least 3, since offers can be lost."""
    return max(3, hops)


def handover(
    place: Place, restarted: Collection[str], hops: int, own: Gaussian | None, unaided: Window
) -> Exchange[list[OfferedBelief]]:
    """Offer `own` to restarted neighbours, and collect what others offer.

    `hops` is how far a restarted node can be from one that kept running. If it is more than 1,
    restarted nodes relay the best offer that they have.
    """
    received: list[OfferedBelief] = []
    for round in range(handover_rounds(hops)):
        belief = best_of(received, unaided).joint if own is None and hops > 1 and round else own
        offers = {to: belief.packed() for to in place.neighbours if belief and to in restarted}
        received += [
            OfferedBelief(delivery.array, delivery.where) for delivery in (yield Send(offers))
        ]
    return received


def best_of(offers: Iterable[OfferedBelief], unaided: Window) -> Window:
    """In each run, the first offer whose newest state has the covariance of smallest trace."""
    best, smallest = unaided.joint, np.full(unaided.joint.mean.shape[-1], np.inf)
    for packed, where in offers:
        offer = _completed(packed, unaided)
        trace = la.diagonal(offer.cov)[: unaided.n].sum(axis=0)
        better = np.asarray(both(where, trace < smallest * (1 - 1e-6)))  # Rounding breaks no tie.
        best, smallest = select(better, offer, best), np.where(better, trace, smallest)
    return Window(best, unaided.n)


def _completed(packed: Array, unaided: Window) -> Gaussian:
    """The past states that an offer lacks come from prediction alone, and count as unrelated."""
    size, wanted = packed_components(len(packed)), len(unaided.joint.mean)
    offer = Gaussian.unpacked(packed, size).marginal(slice(wanted))
    return join(offer, unaided.joint.marginal(slice(size, None))) if size < wanted else offer
