"""CGIF (Yang et al. 2016, theorem 4): the sum of every sensor's information, taken at the center.

1. Predict the window xᵃ = (x_k, x_{k−1}, …) and Pᵃ (eqs. 15-16).
2. Local information: form each sensor's i_n and I_n (see `node.programs.contribution`).
3. Update: P⁻¹ = Pᵃ⁻¹ + Σ I_n and P⁻¹ x̂ = Pᵃ⁻¹ x̂ᵃ + Σ i_n (eqs. 41-46).

The information depends on the fused prior, so nodes send their readings and the center forms it.
"""

from collections.abc import Sequence

import numpy as np

from consensim.common.arrays import counted
from fusion_center.base import CenterSetup, Fusion, readings_by_node
from network.messages import Packet
from node.filters.base import Estimate
from node.filters.innovations import added
from node.filters.window import Window
from node.models.base import Tick
from node.programs.algorithm import FILTER_KEYS, STALENESS_KEYS
from node.programs.base import Setup, Windowed
from node.programs.contribution import Contribution
from node.programs.reading_screen import ReadingScreen
from node.programs.refinement import IteratedUpdate


class Cgif(Windowed):
    def __init__(self, network: CenterSetup, setup: Setup) -> None:
        super().__init__(setup)
        self._first = 0
        self._screens = {
            id: ReadingScreen(sensor, setup.rule, network.options[id])
            for id, sensor in network.sensors.items()
        }

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        self._first = self._first or tick.step
        prior = self.predicted(tick)  # 1. Predict
        # After a restart, the estimate that a node handed over may hold the earlier readings.
        early = [{"too_late": counted(p.where)} for p in packets if p.step < self._first]
        readings = readings_by_node(p for p in packets if p.step >= self._first)
        contributions = [  # 2. Local information
            Contribution(prior, screen, tick, readings.get(id, ()))
            for id, screen in self._screens.items()
        ]
        self.window = self._posterior(prior, contributions)  # 3. Update
        counts = added(*early, *(screen.counts for screen in self._screens.values()))
        return Estimate(self.window.state(), counts=counts)

    def _posterior(self, prior: Window, contributions: list[Contribution]) -> Window:
        if self.setup.options.iterations == 1:
            total = np.sum([each.information for each in contributions], axis=0)
            return prior.with_information(total)
        update = IteratedUpdate(contributions, prior, self.setup.place.nodes)
        for _ in range(self.setup.options.iterations):
            if update.active.any():
                update.step(prior, update.local_terms())
        return update.posterior


CGIF = Fusion(
    Cgif, FILTER_KEYS | STALENESS_KEYS | {"iterations"}, depth=None, joint=True, inverts_noise=True
)
