"""The journal's optional fields: where the nodes are, and what their sensors see."""

from collections.abc import Sequence

import numpy as np

from launch.results.journal import Record
from launch.scenario.build.links import Link
from launch.scenario.scenario import Scenario
from launch.world.timeline import Conditions
from launch.world.world import Scene
from network.frames import pack_array

_SAMPLES = 500  # steps from which the area that the nodes cover is taken


class Geometry:
    """A scenario with fixed nodes that see everything gets none of these fields."""

    def __init__(self, scenario: Scenario, arcs: Sequence[Link]) -> None:
        self._scenario, self._poses, self._arcs = scenario, scenario.poses, arcs
        self._changing = self._poses.moving and self._poses.radius is not None
        self._limited = any(sight.limited for sight in scenario.sight.values())

    def of_header(self) -> Record:
        scenario, poses = self._scenario, self._poses
        fields: Record = {}
        if self._limited:
            fields["sight"] = {id: [s.reach, s.field_of_view] for id, s in scenario.sight.items()}
            fixed = {id: s.origin for id, s in scenario.sensors.items() if id not in poses.tracks}
            fields["origins"] = {id: origin[:2] for id, origin in fixed.items() if origin}
            fields["headings"] = poses.at(1)[:, 3].tolist()
        if poses.moving:
            steps = np.unique(np.linspace(1, scenario.steps, _SAMPLES).astype(int)).tolist()
            places = np.vstack([poses.at(step)[:, :2] for step in steps])
            fields["area"] = [places.min(axis=0).tolist(), places.max(axis=0).tolist()]
        if self._changing:
            fields["radius"] = poses.radius
        return fields

    def of_step(self, scene: Scene, conditions: Conditions) -> Record:
        fields: Record = {}
        if self._limited:
            fields["seeing"] = [id for id in self._scenario.sight if id in scene.seeing]
        if self._poses.moving:
            fields["poses"] = pack_array(self._poses.at(scene.tick.step))
        if self._changing:
            gone = conditions.out_of_range
            fields["out_of_range"] = [i for i, arc in enumerate(self._arcs) if arc[1:] in gone]
        return fields
