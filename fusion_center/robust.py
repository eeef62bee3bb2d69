"""The robust steady-state estimator of all sensors together."""

from collections.abc import Sequence

import numpy as np

from fusion_center.base import Network, readings_by_node
from network.messages import Packet
from node.filters.base import Estimate
from node.filters.steady_state import Gains, SteadyStateFilter
from node.models.base import Tick
from node.programs.base import Setup
from node.programs.robust import newest, passed_over


class RobustCentralized:
    def __init__(self, gains: Gains, network: Network, setup: Setup) -> None:
        self._filter, self._runs = SteadyStateFilter(gains, setup.prior), setup.runs
        self._sizes = {id: len(sensor.names) for id, sensor in network.sensors.items()}

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        readings = readings_by_node(packets)
        values = [newest(readings.get(id, ()), m, self._runs) for id, m in self._sizes.items()]
        unused = sum(map(passed_over, readings.values()))
        return Estimate(self._filter.step(np.concatenate(values)), counts={"unused": unused})
