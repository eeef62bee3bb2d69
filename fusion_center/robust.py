"""The robust centralized steady-state estimator (Tao, Li and Liu 2023, theorems 1 and 2).

It is `node.filters.steady_state` on y = (y_1, …, y_N), with the gains of `design`.
"""

from collections.abc import Sequence

import numpy as np

from fusion_center.base import CenterSetup, Fusion, readings_by_node
from network.messages import Packet
from node.filters.base import Estimate
from node.filters.steady_state import Gains, SteadyStateFilter
from node.models.base import Tick
from node.programs.base import Setup
from node.programs.robust import ROBUST, newest, superseded


class RobustCentralized:
    def __init__(self, gains: Gains, network: CenterSetup, setup: Setup) -> None:
        self._filter, self._runs = SteadyStateFilter(gains, setup.prior), setup.runs
        self._sizes = {id: len(sensor.names) for id, sensor in network.sensors.items()}

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        readings = readings_by_node(packets)
        values = [newest(readings.get(id, ()), m, self._runs) for id, m in self._sizes.items()]
        unused = sum(map(superseded, readings.values()))
        return Estimate(self._filter.step(np.concatenate(values)), counts={"unused": unused})


ROBUST_CENTRALIZED = Fusion(
    RobustCentralized,
    ROBUST.keys,
    depth=1,
    has_fixed_gains=True,
    takes_reading_sd=False,
    local="robust",
)
