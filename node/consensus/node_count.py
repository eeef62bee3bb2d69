"""What turns an average of the nodes' information into a sum."""

from collections.abc import Callable

import numpy as np

from network.arrays import Array
from network.chance import Stream
from node.consensus.base import Average, Protocol
from node.exchange import Exchange

_PROBES = 8
_FORGETTING = 0.7


class TotalCount:
    """The count that the protocol itself gives."""

    def __init__(self, protocol: Protocol, random: Stream) -> None:
        self._protocol, self._random = protocol, random

    def average(self, value: Array, size: Callable[[], Array], step: int) -> Exchange[Average]:
        """A step's first exchange. `size()` is tr(P Hᵀ R⁻¹ H) of the node's own information.

        Later exchanges of the step go straight to the protocol, and reuse this one's `nodes`.
        """
        return self._protocol.average(value)


class EffectiveCount(TotalCount):
    """Σ w_j s_j / Σ w_j² s_j, for the weights w_j that the protocol gave the sizes s_j."""

    _share: Array | None = None

    def average(self, value: Array, size: Callable[[], Array], step: int) -> Exchange[Average]:
        own = size()
        probes = np.sign(self._random.uniform(step, width=_PROBES) - 0.5) * np.sqrt(own)
        agreed = yield from self._protocol.average(np.vstack([value, own, probes]))
        mean, sizes, probes = np.split(agreed.mean, [len(value), len(value) + 1])
        share = np.where(sizes[0] > 0, (probes**2).mean(axis=0) / sizes[0], 1.0)
        if self._share is not None:
            share = _FORGETTING * self._share + (1 - _FORGETTING) * share
        self._share = share
        return Average(mean, np.clip(1 / share, 1, self._protocol.place.nodes))
