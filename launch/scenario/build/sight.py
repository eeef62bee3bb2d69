"""From a sensor's `reach`, `field_of_view` and `detection` to when it gives a reading."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.common.errors import InputError
from launch.scenario.build.models import sensor_table
from launch.scenario.schema import SensorTable, Settings
from node.models.base import Motion


class Sight(NamedTuple):
    """When a sensor gives a reading."""

    reach: float | None = None
    """The farthest that it sees, in metres."""
    field_of_view: float | None = None
    """The full angle that it sees, in radians."""
    detection: float = 1.0
    """The probability of a reading when the target is in view."""

    @property
    def bounded(self) -> bool:
        """Whether it matters where the target is."""
        return self.reach is not None or self.field_of_view is not None

    @property
    def limited(self) -> bool:
        """Whether it can miss the target."""
        return self.bounded or self.detection < 1

    def covers(self, positions: Array, origin: Sequence[float], heading: float) -> Mask:
        """Which of the positions `(axes, …)` are in view. Distances are a range sensor's."""
        start = (*origin, 0.0, 0.0)
        east, *others = (row - start[axis] for axis, row in enumerate(positions))
        covered = np.ones(east.shape, bool)
        if self.reach is not None:
            height = start[2] if len(positions) == 2 else 0.0
            covered &= sum(d * d for d in (east, *others, height)) <= self.reach**2
        if self.field_of_view is not None:
            north, cos, sin = others[0] if others else 0.0, np.cos(heading), np.sin(heading)
            aside = np.arctan2(cos * north - sin * east, cos * east + sin * north)
            covered &= np.abs(aside) <= self.field_of_view / 2
        return covered


def build_sight(settings: Settings, sensors: Collection[str]) -> dict[str, Sight]:
    return {id: _sight(sensor_table(settings, id)) for id in sensors}


def _sight(table: SensorTable) -> Sight:
    detection = 1.0 if table.detection is None else table.detection
    return Sight(table.reach, table.field_of_view, detection)


def check_track(sight: Mapping[str, Sight], motion: Motion, known: Collection[int]) -> None:
    """A recorded track must say where the target is, if sensors are to lose sight of it."""
    lacking = [motion.names[axis] for axis in motion.position if axis not in known]
    if lacking and any(each.bounded for each in sight.values()):
        raise InputError(
            f"replay.truth has no {', '.join(lacking)}, which sensor.reach and "
            "sensor.field_of_view need; add the columns"
        )
