"""What `target.angles` means for the sensors."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from consensim.common.errors import InputError
from launch.scenario.build.models import Target
from node.gaussian import linalg as la
from node.models.base import Sensor


def with_wrapping(sensors: Mapping[str, Sensor], target: Target) -> dict[str, Sensor]:
    """Mark as an angle each component that a full turn of the state changes by whole turns."""
    return {
        id: _wrapping(id, s, target) if target.motion.angles else s for id, s in sensors.items()
    }


def _wrapping(id: str, sensor: Sensor, target: Target) -> Sensor:
    x0, angles = target.prior.mean, set(sensor.angles)
    x = x0 + 0.1 * np.sqrt(la.diagonal(target.prior.cov))
    scale = np.sqrt(sensor.noise.cov.diagonal())
    for angle in target.motion.angles:
        turned = x + 2 * np.pi * np.eye(len(x))[:, [angle]]
        with np.errstate(all="ignore"):
            before, after = sensor.h.function(np.hstack([x, turned])).T
        turns = (after - before) / (2 * np.pi)
        changed = np.abs(after - before) > 1e-9 * (np.abs(before) + scale)
        whole = np.isclose(turns, np.rint(turns), rtol=1e-9, atol=0)
        if (broken := changed & ~whole).any():
            raise InputError(
                f"target.angles has {target.motion.names[angle]}, but a full turn of it changes "
                f'{sensor.names[int(broken.argmax())]} of the sensor at node "{id}"; make that '
                "component an angle in radians, or remove the key"
            )
        angles |= set(np.flatnonzero(changed).tolist())
    return replace(sensor, h=sensor.h._replace(angles=tuple(sorted(angles))))
