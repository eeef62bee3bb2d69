"""What the finite-time protocols share: they are exact, but only if no packet goes missing."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from consensim.common.arrays import Array
from network.random_streams import Batch
from node.consensus.base import Average, Protocol
from node.consensus.flood import Flood, rounds_under_loss
from node.exchange import Exchange, Inbox

TOLERANCE = 2e-10
"""The largest error, on values of size 1, with which a protocol counts as exact."""


class InexactError(ArithmeticError):
    """Floating point is too coarse for the protocol on this graph. The message says how."""


class Exact(Protocol):
    """Floods instead, once an unplanned fault has made the links unreliable."""

    counts_nodes = True

    @property
    def keys(self) -> set[str]:
        return set()

    def average(self, value: Array) -> Exchange[Average]:
        return self.exactly(value) if self.place.reliable else self.substitute().average(value)

    def substitute(self) -> Flood:
        rounds = rounds_under_loss(self.settings.diameter)
        return Flood(self.place, replace(self.settings, rounds=rounds))

    @abstractmethod
    def exactly(self, value: Array) -> Exchange[Average]: ...

    def complete_total(self, inbox: Inbox) -> Array | float:
        """The sum of the payloads, or NaN if one is missing. NaN marks all that it would spoil."""
        return inbox.total() if len(inbox) == len(self.place.sources) else np.nan

    def average_or_own(self, mean: Array, own: Array) -> Average:
        """In the runs in which the mean is NaN, the node has only its own value."""
        failed = np.isnan(mean).any(axis=0)
        if not failed.any():
            return Average(mean, self.place.nodes)
        return Average(np.where(failed, own, mean), np.where(failed, 1, self.place.nodes))


def trial_values(nodes: int) -> Array:
    """Generic values between −2 and 2, `(nodes, 16)`, on which to try a protocol at launch."""
    return 4 * Batch(seed=0, runs=16).stream("trial").uniform(0, width=nodes) - 2


def require_average(values: Array, found: Array) -> None:
    if not (error := np.abs(found - values.mean(axis=0)).max()) < TOLERANCE:
        size = f"is off by {error:.1g}" if np.isfinite(error) else "overflows"
        raise InexactError(f"on trial values its average {size}")
