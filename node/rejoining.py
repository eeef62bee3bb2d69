"""How a restarted node gets a belief again: its neighbours hand over theirs."""

from collections.abc import Collection, Iterable

import numpy as np

from network.arrays import Array, Where, both
from node.exchange import Exchange, Place, Send
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, select

ROUNDS = 3
"""Extra rounds at the start of such a step: several, since they cross the same faulty links."""


def handover(
    place: Place, restarted: Collection[str], latest: Gaussian | None
) -> Exchange[list[tuple[Array, Where]]]:
    """Offer the latest estimate to restarted neighbours, and collect what others offer."""
    offers = {to: latest.packed() for to in place.neighbours if latest and to in restarted}
    received: list[tuple[Array, Where]] = []
    for _ in range(ROUNDS):
        received += [(delivery.array, delivery.where) for delivery in (yield Send(offers))]
    return received


def best_of(offers: Iterable[tuple[Array, Where]], otherwise: Gaussian) -> Gaussian:
    """In each run, the first offered belief whose covariance has the smallest trace."""
    best, smallest = otherwise, np.full(otherwise.mean.shape[-1], np.inf)
    for packed, where in offers:
        offer = Gaussian.unpacked(packed, len(otherwise.mean))
        trace = la.diagonal(offer.cov).sum(axis=0)
        better = np.asarray(both(where, trace < smallest * (1 - 1e-6)))  # Rounding breaks no tie.
        best, smallest = select(better, offer, best), np.where(better, trace, smallest)
    return best
