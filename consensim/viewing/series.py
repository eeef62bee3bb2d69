"""Making long or wild series fit to draw."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from consensim.common.arrays import Array


def plottable(values: ArrayLike) -> Array:
    """With NaN for what a diverged filter leaves, which no axis can hold."""
    array = np.asarray(values, float)
    return np.where(np.abs(array) < 1e100, array, np.nan)


def since_start(times: Array, scenario: Mapping[str, Any]) -> Array:
    """A simulation starts at 0. A log has a clock of its own, and starts with its first step."""
    return times - times[:1] if "replay" in scenario else times


def thinned(times: Array, values: Array, most: int) -> tuple[Array, Array]:
    """At most `most` points. Each stretch keeps its lowest and highest, so no spike is lost.

    >>> thinned(np.arange(8.0), np.array([1, 9, 2, 3, 5, 4, 0, 5.0]), 4)[1]
    array([1., 9., 5., 0.])
    """
    if len(values) <= most:
        return times.copy(), values.copy()
    width = math.ceil(len(values) / (most // 2))
    rows = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    missing = np.isnan(rows)
    ends = np.where(missing, np.inf, rows).argmin(1), np.where(missing, -np.inf, rows).argmax(1)
    kept = (np.sort(ends, axis=0) + width * np.arange(len(rows))).T.ravel()
    return times[kept], values[kept]


def strided(length: int, most: int) -> NDArray[np.intp]:
    """The indices of at most `most` evenly spaced items, among them the first and the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def smoothed(values: Array, window: int) -> Array:
    """The mean of the known ones among each value and those just before it.

    >>> smoothed(np.array([1, 3, np.nan, 7]), 2)
    array([1., 2., 3., 7.])
    """
    sums = np.cumsum([np.nan_to_num(values), np.isfinite(values)], axis=1)
    sums[:, window:] -= sums[:, :-window].copy()
    return np.asarray(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))


def extent(*arrays: ArrayLike, positive: bool = False) -> tuple[float, float] | None:
    """The lowest and highest finite value, if there is one."""
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values) & ((values > 0) | (not positive))]
    return (float(values.min()), float(values.max())) if len(values) else None
