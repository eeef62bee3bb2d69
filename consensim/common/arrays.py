"""Array types. The Monte Carlo runs are always the last axis; a live network has one run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

Where = Mask | None
"""The runs in which something happens, `(runs,)`. None means all, and is the fast case."""

PerRun = int | NDArray[Any]
"""A whole number for each run: `(runs,)`, or a plain int when all runs share it."""


def both(first: Where, second: Where) -> Where:
    """The runs that are in both sets."""
    if first is None:
        return second
    return first if second is None else first & second


def split(values: PerRun, where: Where = None) -> list[tuple[int, Where]]:
    """Group the runs in `where` by their value. No group is empty.

    >>> split(np.array([2, 0, 2]))
    [(0, array([False,  True, False])), (2, array([ True, False,  True]))]
    """
    if isinstance(values, int):
        return [(values, where)]
    if len(values) == 1:
        return [(int(values[0]), where)]
    present = np.flatnonzero(np.bincount(values if where is None else values[where])).tolist()
    if len(present) == 1:
        return [(present[0], where)]
    return [(value, both(where, values == value)) for value in present]


def counted(where: Where, amount: PerRun = 1) -> PerRun:
    """`amount` in the runs of `where`, zero in the others."""
    return amount if where is None else where * amount
