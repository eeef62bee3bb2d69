"""Linear targets and sensors."""

import numpy as np

from node.gaussian.rule import linear_map
from node.models.base import Fixed, Motion, Noise, Sensor, Site, numbered
from node.models.matrices import Matrix, covariance, matrix
from topologies.errors import InputError


def linear_target(n: int, *, F: Matrix, Q: Matrix) -> Motion:
    """x ← F x + w at every step, whatever its length."""
    transition = matrix(F, "F", n)
    if len(transition) != n:
        raise InputError(f"F has {len(transition)} rows; it must be {n} by {n}, like target.x0")
    f, noise = Fixed(linear_map(transition)), Fixed(covariance(Q, "Q", n))
    return Motion(f, noise, numbered("x", n), tuple(range(min(n, 2))), tuple(range(n)))


def linear_sensor(site: Site, *, H: Matrix, R: Matrix) -> Sensor:
    rows = matrix(H, "H", len(site.target.names))
    return Sensor(linear_map(rows), Noise(covariance(R, "R", len(rows))), numbered("z", len(rows)))


def position_sensor(site: Site, *, R: Matrix) -> Sensor:
    """Measures the target's position directly."""
    target = site.target
    rows = np.eye(len(target.names))[list(target.position)]
    names = tuple(target.names[i] for i in target.position)
    return Sensor(linear_map(rows), Noise(covariance(R, "R", len(rows))), names)
