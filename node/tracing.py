"""A node's running value in each round of consensus, for the journal and the live view."""

import numpy as np

from consensim.common.arrays import Array, Mask
from node.consensus.base import Average, Protocol
from node.exchange import Broadcast, Exchange, Send


def running_value(message: Broadcast | Send) -> float:
    """The first number of what the message shows, or NaN if it shows nothing."""
    value = message.shown() if message.shown else getattr(message, "payload", None)
    return float(value.item(0)) if isinstance(value, np.ndarray) and value.size else np.nan


class Traced(Protocol):
    """Adds a protocol's result to the trace, since no round shows it."""

    def __init__(self, protocol: Protocol, trace: list[float]) -> None:
        super().__init__(protocol.place, protocol.settings)
        self._protocol, self._trace = protocol, trace

    def average(self, value: Array) -> Exchange[Average]:
        return self._recorded((yield from self._protocol.average(value)))

    def average_in(self, where: Mask, value: Array) -> Exchange[Average]:
        return self._recorded((yield from self._protocol.average_in(where, value)))

    def _recorded(self, agreed: Average) -> Average:
        self._trace.append(agreed.mean.item(0))
        return agreed
