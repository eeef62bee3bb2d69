"""From a sensor's `reach`, `field_of_view` and `detection` to when it gives a reading."""

from collections.abc import Collection
from typing import NamedTuple

from launch.scenario.build.models import sensor_table
from launch.scenario.schema import SensorTable, Settings


class Sight(NamedTuple):
    """A sensor's reach in metres, its full angle of view, and its probability of detection."""

    reach: float | None = None
    field_of_view: float | None = None
    detection: float = 1.0

    @property
    def limited(self) -> bool:
        return self != Sight()


def build_sight(settings: Settings, sensors: Collection[str]) -> dict[str, Sight]:
    return {id: _sight(sensor_table(settings, id)) for id in sensors}


def _sight(table: SensorTable) -> Sight:
    detection = 1.0 if table.detection is None else table.detection
    return Sight(table.reach, table.field_of_view, detection)
