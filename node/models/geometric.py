"""Sensors that see the target from a place: their node's position, unless `at` gives another.

A coordinate that only one of the two has is measured from 0, so an anchor's height counts.

Keys:
    R: The covariance of the measurement noise.
    at: Where the sensor stands. Default: at its node.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from network.arrays import Array
from node.gaussian.rule import Map
from node.models.base import Noise, Sensor, Site
from node.models.matrices import Matrix, covariance
from topologies.errors import InputError


@dataclass(frozen=True)
class _View:
    origin: tuple[float, ...]
    axes: tuple[int, ...]

    def offsets(self, x: Array) -> list[Array]:
        padded = (*self.origin, 0.0, 0.0)
        return [x[axis] - start for axis, start in zip(self.axes, padded, strict=False)]

    def distance(self, offsets: list[Array]) -> Array:
        square = offsets[0] * offsets[0]
        for offset in offsets[1:]:
            square += offset * offset
        if len(self.origin) == 3 and len(offsets) == 2:
            square += self.origin[2] ** 2
        return np.sqrt(square)

    def range(self, x: Array) -> Array:
        return self.distance(self.offsets(x))[None]

    def bearing(self, x: Array) -> Array:
        east, north = self.offsets(x)[:2]
        return np.arctan2(north, east)[None]

    def range_bearing(self, x: Array) -> Array:
        offsets = self.offsets(x)
        return np.array([self.distance(offsets), np.arctan2(offsets[1], offsets[0])])


@dataclass(frozen=True)
class _PathLoss:
    view: _View
    power: float
    exponent: float

    def __call__(self, x: Array) -> Array:
        return self.power - 10 * self.exponent * np.log10(np.maximum(self.view.range(x), 1.0))


def _view(site: Site, at: list[float] | None, *, planar: bool = False) -> _View:
    if at is not None and len(at) not in (2, 3):
        raise InputError(f"at has {len(at)} numbers; a position has 2 or 3")
    if planar and len(site.target.position) < 2:
        raise InputError('model measures a bearing, but the target moves on a line; use "range"')
    return _View(site.position if at is None else tuple(at), site.target.position)


def _sensor(view: _View, h: Callable[[Array], Array], R: Matrix, *names: str) -> Sensor:
    angles = tuple(index for index, name in enumerate(names) if name == "bearing")
    noise = Noise(covariance(R, "R", len(names)))
    return Sensor(Map(h, angles, sighted=True), noise, names, origin=view.origin)


def range_sensor(site: Site, *, R: Matrix, at: list[float] | None = None) -> Sensor:
    """The distance to the target, in metres."""
    view = _view(site, at)
    return _sensor(view, view.range, R, "range")


def bearing_sensor(site: Site, *, R: Matrix, at: list[float] | None = None) -> Sensor:
    """The direction of the target, in radians anticlockwise from the x axis."""
    view = _view(site, at, planar=True)
    return _sensor(view, view.bearing, R, "bearing")


def range_bearing_sensor(site: Site, *, R: Matrix, at: list[float] | None = None) -> Sensor:
    """The range, then the bearing."""
    view = _view(site, at, planar=True)
    return _sensor(view, view.range_bearing, R, "range", "bearing")


def rssi_sensor(
    site: Site,
    *,
    R: Matrix,
    power: float = -40.0,
    exponent: float = 2.0,
    at: list[float] | None = None,
) -> Sensor:
    """The signal strength in dBm, `power` − 10 `exponent` log₁₀ range.

    Keys:
        power: The signal strength at 1 m or nearer, in dBm.
        exponent: The path-loss exponent.
    """
    view = _view(site, at)
    return _sensor(view, _PathLoss(view, power, exponent), R, "rssi")
