"""How well readings fit a filter's predictions, as counts that add up to the metric `anis`."""

from collections.abc import Mapping, Sequence

import numpy as np

from consensim.common.arrays import PerRun
from node.gaussian.belief import Innovation
from node.models.base import Sensor

Events = Mapping[str, PerRun]
"""A step's counts by name, each with an amount for every run."""

NIS = "nis:"
"""The count `nis:ID` is the sum of the normalised innovations squared of node ID's readings."""
COMPONENTS = "components:"
"""The count `components:ID` is how many components those readings had."""


def nis_counts(sensor: Sensor, innovation: Innovation) -> Events:
    """The normalised innovation squared, (y − ŷ)ᵀ S⁻¹ (y − ŷ), and its number of components."""
    squares = np.add.reduce(np.square(innovation.white))
    return {NIS + sensor.node: squares, COMPONENTS + sensor.node: innovation.components}


def nis_side_by_side(sensors: Sequence[Sensor], innovation: Innovation) -> Events:
    """`nis_counts` for several sensors, whose innovations are the runs of this one in turn."""
    squares = np.add.reduce(np.square(innovation.white)).reshape(len(sensors), -1)
    sizes = innovation.components
    each = [sizes] * len(sensors) if isinstance(sizes, int) else sizes.reshape(len(sensors), -1)
    return added(
        *(
            {NIS + sensor.node: square, COMPONENTS + sensor.node: size}
            for sensor, square, size in zip(sensors, squares, each, strict=True)
        )
    )


def added(*parts: Events) -> dict[str, PerRun]:
    """The counts, summed name by name."""
    total: dict[str, PerRun] = {}
    for part in parts:
        for name, amount in part.items():
            total[name] = total[name] + amount if name in total else amount
    return total
