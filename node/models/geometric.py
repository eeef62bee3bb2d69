"""Sensors that see the target from a place: their node's position, unless `at` gives another.

A coordinate that only one of the two has is measured from 0, so an anchor's height counts.

Keys:
    R: The covariance of the measurement noise.
    at: Where the sensor stands. Default: at its node.
    bearing_from: Where a bearing is 0. It runs anticlockwise from `"x-axis"`, clockwise from
        `"north"` (the y axis) as on a compass, or anticlockwise from the node's `"heading"`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, suggest
from node.gaussian.rule import Map
from node.models.base import Noise, Reference, Sensor, Site
from node.models.course import SensorPose
from node.models.matrices import Matrix, covariance

BearingFrom = Literal["x-axis", "north", "heading"]


@dataclass(frozen=True)
class View:
    """How a sensor sees the target. A sensor's h is a function of this and of the states."""

    origin: tuple[float, ...]
    """Where the sensor stands."""
    axes: tuple[int, ...]
    """The components of the state that are the target's position."""
    bearing_from: BearingFrom | None = None
    heading: float = 0.0
    reference: tuple[float, ...] = ()
    """Where the sensor stands that it measures against, if there is one."""

    def offsets(self, x: Array) -> list[Array]:
        """The target's position minus the sensor's, axis by axis."""
        padded = (*self.origin, 0.0, 0.0)
        return [x[axis] - start for axis, start in zip(self.axes, padded, strict=False)]

    def distance(self, offsets: list[Array]) -> Array:
        square = offsets[0] * offsets[0]
        for offset in offsets[1:]:
            square += offset * offset
        if len(self.origin) == 3 and len(offsets) == 2:
            square += self.origin[2] ** 2
        return np.sqrt(square)

    def direction(self, offsets: list[Array]) -> Array:
        east, north = offsets[:2]
        if self.bearing_from == "north":
            return np.arctan2(east, north)
        if self.bearing_from != "heading" or not self.heading:
            return np.arctan2(north, east)
        cos, sin = np.cos(self.heading), np.sin(self.heading)
        return np.asarray(np.arctan2(cos * north - sin * east, cos * east + sin * north))

    def range(self, x: Array) -> Array:
        return self.distance(self.offsets(x))[None]

    def bearing(self, x: Array) -> Array:
        return self.direction(self.offsets(x))[None]

    def range_bearing(self, x: Array) -> Array:
        offsets = self.offsets(x)
        return np.array([self.distance(offsets), self.direction(offsets)])

    def range_difference(self, x: Array) -> Array:
        return self.range(x) - View(self.reference, self.axes).range(x)

    def path_loss(self, x: Array, *, power: float, exponent: float) -> Array:
        return power - 10 * exponent * np.log10(np.maximum(self.range(x), 1.0))


_Reads = Callable[[View, Array], Array]


def _mounted(view: View, reads: _Reads, pose: SensorPose) -> Callable[[Array], Array]:
    moved = View(pose.position, view.axes, view.bearing_from, pose.heading, pose.reference)
    return partial(reads, moved)


def view_from(site: Site, at: list[float] | None, bearing_from: BearingFrom | None = None) -> View:
    if at is not None and len(at) not in (2, 3):
        raise InputError(f"at has {len(at)} numbers; a position has 2 or 3")
    if bearing_from and len(site.target.position) < 2:
        raise InputError('model measures a bearing, but the target moves on a line; use "range"')
    origin = site.position if at is None else tuple(at)
    return View(origin, site.target.position, bearing_from, site.heading)


def geometric_sensor(view: View, reads: _Reads, R: Matrix, *names: str) -> Sensor:
    """A sensor that `reads` these components, from wherever its node moves.

    A component with the name `bearing` is an angle.
    """
    angles = tuple(index for index, name in enumerate(names) if name == "bearing")
    noise = Noise(covariance(R, "R", len(names)))
    h, mount = Map(partial(reads, view), angles, geometric=True), partial(_mounted, view, reads)
    return Sensor(h, noise, names, origin=view.origin, heading=view.heading, mount=mount)


def range_sensor(site: Site, *, R: Matrix, at: list[float] | None = None) -> Sensor:
    """The distance to the target, in metres."""
    return geometric_sensor(view_from(site, at), View.range, R, "range")


def bearing_sensor(
    site: Site, *, R: Matrix, at: list[float] | None = None, bearing_from: BearingFrom = "x-axis"
) -> Sensor:
    """The direction of the target, in radians."""
    return geometric_sensor(view_from(site, at, bearing_from), View.bearing, R, "bearing")


def range_bearing_sensor(
    site: Site, *, R: Matrix, at: list[float] | None = None, bearing_from: BearingFrom = "x-axis"
) -> Sensor:
    """The range, then the bearing."""
    return geometric_sensor(
        view_from(site, at, bearing_from), View.range_bearing, R, "range", "bearing"
    )


def tdoa_sensor(
    site: Site, *, R: Matrix, reference: str | int, at: list[float] | None = None
) -> Sensor:
    """The time difference of arrival, in metres: its range minus the range from `reference`.

    Keys:
        reference: The node whose range is subtracted. That node has no reading of its own.
    """
    view, node = view_from(site, at), str(reference)
    if node not in site.origins:
        raise InputError(f'reference names "{node}", not a node; {suggest(node, site.origins)}')
    view = replace(view, reference=site.origins[node])
    sensor = geometric_sensor(view, View.range_difference, R, "tdoa")
    return replace(sensor, reference=Reference(node, view.reference))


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
    view = view_from(site, at)
    return geometric_sensor(
        view, partial(View.path_loss, power=power, exponent=exponent), R, "rssi"
    )
