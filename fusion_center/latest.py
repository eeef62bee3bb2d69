"""The newest estimate from each node, predicted to the present."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from consensim.common.arrays import Mask, PerRun, both, counted
from fusion_center.base import CenterSetup
from network.messages import Packet
from node.filters.ukf import predict
from node.gaussian.belief import Gaussian, select
from node.models.base import Tick
from node.programs.base import Setup

_NEVER = -(2**40)


class LatestEstimates:
    """The center's store of estimates.

    Attributes:
        beliefs: Each node's newest estimate, predicted to the present.
        stamps: The step of each of those estimates, `(nodes, runs)`.
        fused: The center's own belief, which stands where no estimate is usable.
        too_late: How many of the last step's packets were older than `max_age`.
    """

    def __init__(self, network: CenterSetup, setup: Setup) -> None:
        self._setup, self._max_age = setup, network.max_age
        self._index = {id: index for index, id in enumerate(network.sensors)}
        self._ticks: deque[Tick] = deque(maxlen=network.max_age + 1)
        self._waiting: list[Packet] = []
        self._lag = network.lag
        self._recent: deque[Tick] = deque(maxlen=network.lag + 1)
        self.beliefs = [setup.prior] * len(self._index)
        self.stamps = np.full((len(self._index), setup.runs), _NEVER)
        self.fused = setup.prior
        self.too_late: PerRun = 0

    @property
    def usable(self) -> Mask:
        """For each node and run, whether its estimate is at most `max_age` steps old."""
        return self.stamps >= self._ticks[-1].step - self._max_age

    def advance(self, tick: Tick, packets: Sequence[Packet]) -> Tick | None:
        """Move on to the step `lag` before this one, and return it; None while there is none."""
        self._recent.append(tick)
        self._waiting += packets
        self.too_late = 0
        if len(self._recent) <= self._lag:
            # After a restart, these steps' estimates are those that were handed over.
            self.fused = self._setup.window(self._lag).state(self._lag - len(self._recent))
            return None
        now = self._recent[0]
        self._ticks.append(now)
        self.fused = self._predicted(self.fused, 1)
        self.beliefs = [
            self._predicted(belief, 1) if usable.any() else belief
            for belief, usable in zip(self.beliefs, self.usable, strict=True)
        ]
        for packet in self._waiting:
            if packet.step <= now.step:
                self._take(packet, now.step - packet.step)
        self._waiting = [packet for packet in self._waiting if packet.step > now.step]
        return now

    def _take(self, packet: Packet, age: int) -> None:
        if age > min(self._max_age, len(self._ticks)):
            self.too_late = self.too_late + counted(packet.where)
            return
        node = self._index[packet.sender]
        newer = np.asarray(both(packet.where, packet.step > self.stamps[node]))
        if newer.any():
            sent = Gaussian.unpacked(np.asarray(packet.payload), len(self.fused.mean))
            self.beliefs[node] = select(newer, self._predicted(sent, age), self.beliefs[node])
            self.stamps[node, newer] = packet.step

    def _predicted(self, belief: Gaussian, steps: int) -> Gaussian:
        for back in range(steps, 0, -1):
            belief = predict(belief, self._setup.motion, self._setup.rule, self._ticks[-back])
        return belief
