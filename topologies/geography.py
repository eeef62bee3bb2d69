"""Latitude and longitude as metres on a plane."""

import numpy as np
from numpy.typing import NDArray

EARTH_RADIUS = 6_371_008.8  # metres, the mean radius


def project(degrees: NDArray[np.float64]) -> tuple[NDArray[np.float64], str]:
    """Rows of (longitude, latitude) as metres east and north of their centre, with a note.

    The projection is azimuthal equidistant. It has no seam at the date line, works at the poles,
    and keeps every distance and bearing from the centre, however large the network.
    """
    lon, lat = np.radians(degrees).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    mean = points.mean(axis=0)
    # Points spread evenly round the globe have no centre, and any of them will do.
    up = mean / np.linalg.norm(mean) if np.linalg.norm(mean) > 1e-9 else points[0]
    lon0, lat0 = np.arctan2(up[1], up[0]), np.arctan2(up[2], np.hypot(up[0], up[1]))
    east = np.array([-np.sin(lon0), np.cos(lon0), 0.0])
    x, y = points @ east, points @ np.cross(up, east)
    arc, heading = np.arctan2(np.hypot(x, y), points @ up), np.arctan2(y, x)
    metres = EARTH_RADIUS * arc[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    note = (
        "projected latitude and longitude to metres east and north of "
        f"latitude {np.degrees(lat0):.5f}, longitude {np.degrees(lon0):.5f}"
    )
    return metres, note + _distortion(float(arc.max()))


def _distortion(arc: float) -> str:
    """Lengths across the radius grow by arc / sin(arc)."""
    stretch = 1 / max(float(np.sinc(arc / np.pi)), 1e-9)
    if stretch > 2:
        return "; the network spans the globe, so distances far from there are much too long"
    return f"; distances are up to {stretch - 1:.0%} too long" if stretch > 1.01 else ""
