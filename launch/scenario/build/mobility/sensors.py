"""Putting each sensor on its node's track."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from launch.scenario.build.mobility.poses import Poses
from launch.scenario.schema import NodeTable, SensorTable, Settings, given
from network.arrays import Array
from node.models.base import Sensor
from node.models.course import Course
from topologies.errors import InputError


def on_course(sensors: Mapping[str, Sensor], poses: Poses, settings: Settings) -> dict[str, Sensor]:
    """The sensors, each with a course if its reading changes from step to step."""
    return {id: _on_course(sensor, poses, settings) for id, sensor in sensors.items()}


def _on_course(sensor: Sensor, poses: Poses, settings: Settings) -> Sensor:
    id, other = sensor.node, sensor.reference
    moves = id in poses.tracks or (other and other.node in poses.tracks)
    if not (sensor.mount and (moves or sensor.timed)):
        return sensor
    track = _track(id, sensor.origin, poses, settings)
    reference = _track(other.node, other.origin, poses, settings) if other else None
    size = 3 if id in poses.spatial or len(sensor.origin or ()) == 3 or track[:, 2].any() else 2
    return replace(sensor, course=Course(poses.times, track, size, reference)).at(1)


def _track(id: str, origin: tuple[float, ...] | None, poses: Poses, settings: Settings) -> Array:
    if id not in poses.tracks:
        pose = poses.resting[id]
        return np.array([[*(*origin, 0.0)[:3], pose[3]] if origin else pose])
    shared, own = settings.sensor, (settings.nodes.get(id) or NodeTable()).sensor
    keys = [given(table) if isinstance(table, SensorTable) else {} for table in (shared, own)]
    inherits = own != "none" and keys[1].get("model") in (None, keys[0].get("model"))
    if "at" in keys[1] or (inherits and "at" in keys[0]):
        raise InputError(
            f'sensor.at fixes the sensor of node "{id}", which mobility moves; remove one of them'
        )
    return poses.tracks[id]
