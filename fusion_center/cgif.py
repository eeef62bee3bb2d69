"""CGIF (Yang et al. 2016): the sum of every sensor's information, taken at the center.

The information depends on the fused prior, so nodes send their readings and the center forms it.
"""

from collections.abc import Sequence

from fusion_center.base import Network, readings_by_node
from network.messages import Packet
from node.filters.base import Estimate
from node.filters.fit import added
from node.filters.window import Window
from node.gaussian import information
from node.models.base import Tick
from node.programs.base import Setup
from node.programs.dgif import informed
from node.programs.intake import Intake


class Cgif:
    def __init__(self, network: Network, setup: Setup) -> None:
        self._setup, self._window = setup, Window.start(setup.prior, setup.options.depth)
        self._intakes = {
            id: Intake(sensor, setup.rule, network.options[id])
            for id, sensor in network.sensors.items()
        }

    def step(self, tick: Tick, packets: Sequence[Packet]) -> Estimate:
        prior = self._window.predicted(self._setup.motion, self._setup.rule, tick)
        readings, total = readings_by_node(packets), information.nothing(*prior.joint.mean.shape)
        for id, intake in self._intakes.items():
            total += informed(prior, intake, self._setup.rule, tick, readings.get(id, ()))
        self._window = prior.absorbed(total)
        return Estimate(
            self._window.state(),
            counts=added(*(intake.counts for intake in self._intakes.values())),
        )
