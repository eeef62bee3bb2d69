"""Which sensors see the target, and which of those give a reading."""

from collections.abc import Iterable

from consensim.common.arrays import Array, Mask
from launch.scenario.scenario import Scenario
from network.random_streams import Batch


class Detector:
    """Draws the detections. A recorded log needs none: it holds only what was detected.

    Attributes:
        limited: The sight of each node whose sensor can miss the target.
    """

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        logged = scenario.recording and not scenario.recording.simulated
        self.limited = {id: s for id, s in scenario.sight.items() if s.limited and not logged}
        self._scenario = scenario
        self._streams = {id: batch.stream("detection", id) for id in self.limited}
        self._rows = {id: row for row, id in enumerate(scenario.topology.nodes)}

    def in_view(self, step: int, states: Array, nodes: Iterable[str]) -> dict[str, Mask]:
        """Which of the states `(n, …)` each of these nodes has within its reach and angle."""
        scenario, found = self._scenario, {}
        positions, poses = states[list(scenario.target.motion.position)], scenario.poses.at(step)
        for id in nodes:
            *place, heading = poses[self._rows[id]]
            origin = scenario.sensors[id].at(step).origin or place
            found[id] = self.limited[id].covers(positions, origin, heading)
        return found

    def detected(self, step: int, truth: Array | None) -> dict[str, Mask]:
        """The runs in which each limited sensor gives a reading."""
        if truth is None or not self.limited:
            return {}
        found = self.in_view(step, truth, self.limited)
        for id, sight in self.limited.items():
            if sight.detection < 1:
                found[id] &= self._streams[id].uniform(step)[0] < sight.detection
        return found
