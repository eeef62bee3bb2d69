"""Latitude and longitude as metres on a plane."""

import numpy as np
from numpy.typing import NDArray

_EQUATOR = 6_378_137.0  # metres, the radius of the WGS84 ellipsoid there
_ECCENTRICITY2 = 6.694_379_990_14e-3

Origin = tuple[float, float]
"""The latitude and longitude, in degrees, of x = y = 0."""


def _directions(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _on_ellipsoid(normals: NDArray[np.float64]) -> NDArray[np.float64]:
    """The places on WGS84 where these directions are up, in metres from the Earth's centre."""
    radius = _EQUATOR / np.sqrt(1 - _ECCENTRICITY2 * normals[:, 2:] ** 2)
    return np.asarray(radius * normals * [1, 1, 1 - _ECCENTRICITY2])


def off_earth(degrees: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which rows of (longitude, latitude) are no place on Earth."""
    return np.asarray((np.abs(degrees) > [360, 90]).any(axis=1))


def centre(degrees: NDArray[np.float64]) -> Origin:
    """The centre of rows of (longitude, latitude)."""
    points = _directions(degrees)
    mean = points.mean(axis=0)
    # Points spread evenly round the globe have no centre, and any of them will do.
    x, y, z = mean if np.linalg.norm(mean) > 1e-9 else points[0]
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def project(
    degrees: NDArray[np.float64], origin: Origin | None = None
) -> tuple[NDArray[np.float64], str]:
    """Rows of (longitude, latitude) as metres east and north of `origin` or their centre; a note.

    The projection is azimuthal equidistant. It has no seam at the date line, works at the poles,
    and keeps every distance and bearing from the centre, however large the network. A distance
    is the chord through the WGS84 ellipsoid, times the ratio of arc to chord on a sphere.
    """
    origin = origin or centre(degrees)
    lat0, lon0 = np.radians(origin)
    points, up = _directions(degrees), _directions(np.array([origin[::-1]]))[0]
    east = np.array([-np.sin(lon0), np.cos(lon0), 0.0])
    chords = _on_ellipsoid(points) - _on_ellipsoid(up[None])
    arc = np.arctan2(np.linalg.norm(np.cross(points, up), axis=1), points @ up)
    distance = np.linalg.norm(chords, axis=1) / np.sinc(arc / (2 * np.pi))
    heading = np.arctan2(chords @ np.cross(up, east), chords @ east)
    metres = distance[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    note = (
        "projected latitude and longitude to metres east and north of "
        f"latitude {np.degrees(lat0):.5f}, longitude {np.degrees(lon0):.5f}"
    )
    return metres, note + _distortion(float(np.fmax.reduce(arc)))


def _distortion(arc: float) -> str:
    """Lengths across the radius grow by arc / sin(arc)."""
    stretch = 1 / max(float(np.sinc(arc / np.pi)), 1e-9)
    if stretch > 2:
        return "; the network spans the globe, so distances far from there are much too long"
    return f"; distances are up to {stretch - 1:.0%} too long" if stretch > 1.01 else ""
