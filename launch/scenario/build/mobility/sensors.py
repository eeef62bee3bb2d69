"""Putting each sensor on its node's track."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, Notice
from launch.recordings.extras import POSE
from launch.scenario.build.links import Links
from launch.scenario.build.mobility.poses import Poses
from launch.scenario.schema import NodeTable, SensorTable, Settings, given
from node.models.base import Sensor
from node.models.course import Course, Logged
from node.programs.algorithm import Algorithm, UserProgram


def on_course(sensors: Mapping[str, Sensor], poses: Poses, settings: Settings) -> dict[str, Sensor]:
    """The sensors, each with a course if its reading changes from step to step."""
    return {id: _on_course(sensor, poses, settings) for id, sensor in sensors.items()}


def _on_course(sensor: Sensor, poses: Poses, settings: Settings) -> Sensor:
    id, other = sensor.node, sensor.reference
    moves = id in poses.tracks or (other and other.node in poses.tracks)
    if not (sensor.mount and (moves or sensor.timed)) and id not in poses.logged:
        return sensor
    track = _track(id, sensor.origin, poses, settings)
    reference = _track(other.node, other.origin, poses, settings) if other else None
    logged = _logged(sensor, track, poses)
    raised = (logged.poses if logged else track)[:, 2].any()
    size = 3 if raised or id in poses.spatial or len(sensor.origin or ()) == 3 else 2
    course = Course(poses.times, track, size, reference, logged)
    if logged:
        covs = _logged_covariances(replace(sensor, course=course), logged)
        course = replace(course, logged=logged._replace(covs=covs))
    return replace(sensor, course=course).at(1)


def _logged(sensor: Sensor, track: Array, poses: Poses) -> Logged | None:
    """The poses that a log gives for a sensor's readings, with blanks filled from `track`."""
    if (rows := poses.logged.get(sensor.node)) is None:
        return None
    rows = rows.subset(np.argsort(rows.taken, kind="stable"))
    assert rows.extras is not None
    stated = rows.extras[:, : len(POSE)]
    blank = np.isnan(stated)
    if sensor.node not in poses.tracks and (gaps := blank.any(axis=0) & ~blank.all(axis=0)).any():
        time = poses.times[rows.taken[blank[:, gaps.argmax()].argmax()] - 1]
        raise InputError(
            f'replay.measurements has a reading of node "{sensor.node}" at time {time:.15g} that '
            f"lacks {POSE[gaps.argmax()]}, though others have it; fill it in, or remove the row"
        )
    followed = track[np.minimum(rows.taken, len(track)) - 1]
    return Logged(rows.taken, np.where(blank, followed, stated), None, rows.extras)


def _logged_covariances(sensor: Sensor, logged: Logged) -> Array | None:
    """Each reading's covariance, from its sds and R's correlations. A blank sd is that of R."""
    if np.isnan(sd := logged.written[:, len(POSE) :]).all():
        return None
    R, steps = sensor.noise.cov[None], logged.steps
    if sensor.varying_R:
        rows = np.arange(len(steps)) - steps.searchsorted(steps)
        R = np.array([sensor.at(*at).noise.cov for at in np.column_stack([steps, rows]).tolist()])
    usual = np.sqrt(R.diagonal(0, 1, 2))
    sd, divisor = np.where(np.isnan(sd), usual, sd), np.where(usual > 0, usual, 1.0)
    correlation = R / (divisor[:, :, None] * divisor[:, None])
    correlation[:, np.eye(len(sensor.names), dtype=bool)] = 1.0
    return np.asarray(sd[:, :, None] * sd[:, None] * correlation)


def check_logged(
    poses: Poses, settings: Settings, links: Links, algorithms: tuple[Algorithm, Algorithm]
) -> list[Notice]:
    """Refuse what cannot use a reading's own pose or sd."""
    notices = []
    for id, rows in poses.logged.items():
        assert rows.extras is not None
        has = f'replay.measurements gives readings of node "{id}" their own pose or sd'
        if links.sensing[id].stale or links.sensing[id].hold or settings.filter.stale:
            raise InputError(
                f"{has}, but with stale or hold a node cannot tell which reading it has; use "
                "delay, or remove the columns and put the poses in mobility.file"
            )
        designed = not all(algorithm.takes_reading_sd for algorithm in algorithms)
        if designed and not np.isnan(rows.extras[:, len(POSE) :]).all():
            raise InputError(
                f"{has}, but the gains of oose and the robust filters come from sensor.R; use "
                '"centralized", "ci" or "ukf", or remove the sd'
            )
        differs = np.diff(np.nan_to_num(rows.extras), axis=0).any(axis=1) & ~rows.starts()[1:]
        if isinstance(algorithms[1].program, UserProgram) and differs.any():
            notices.append(
                Notice(
                    "several-poses-in-a-step",
                    f"{has}, several in one step, and setup.sensor is that of the first; your "
                    "algorithm must use setup.sensor.at(reading.step, row)",
                )
            )
    return notices[:1]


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
