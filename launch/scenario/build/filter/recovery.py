"""What `filter.recovery` adds to a rule, and the scene by which it judges a filter to be lost."""

from collections.abc import Collection

import numpy as np

from node.gaussian.recovery import Recovering
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor

_RESOLUTION = 3.0  # standard deviations of a range, within which places cannot be told apart


def recovering(rule: Rule, motion: Motion, sensors: Collection[Sensor]) -> Rule:
    """Keep a rule's points from wrapping, and add recovery if the sensors enclose a scene."""
    axes = list(motion.position)
    places = [place for sensor in sensors for place in _places(sensor)]
    origins = [(*place, 0.0)[: len(axes)] for place in places]
    if not origins:
        return rule.guarded()
    low, high = np.min(origins, axis=0), np.max(origins, axis=0)
    centre, size = (low + high)[:, None] / 2, float(np.linalg.norm(high - low))
    if size <= _RESOLUTION * min(map(_range_deviation, sensors)):
        return rule.guarded()  # They look from one place, and enclose no scene to be lost in.
    return Recovering(rule.guarded(), axes, centre, size)


def _places(sensor: Sensor) -> list[tuple[float, ...]]:
    if not sensor.origin:
        return []
    if sensor.course:
        return sensor.course.corners()
    return [sensor.origin, *([sensor.reference.origin] if sensor.reference else [])]


def _range_deviation(sensor: Sensor) -> float:
    """The standard deviation of the distance that a sensor measures; 0 if it measures none."""
    return float(np.sqrt(sensor.noise.cov[0, 0])) if sensor.names[0] in ("range", "tdoa") else 0.0
