"""A sensor that keeps up with the steps by itself, for a program that knows nothing of motion."""

from dataclasses import replace

from consensim.common.arrays import Array
from node.models.base import Sensor


class Present:
    """`sensor` is always as in the present step, and so is an `h` that was taken from it."""

    def __init__(self, sensor: Sensor) -> None:
        self._now = sensor
        self.sensor = replace(sensor, h=sensor.h._replace(function=self._read))

    def begin(self, step: int) -> None:
        self._now = self._now.at(step)
        vars(self.sensor).update(vars(self._now), h=self.sensor.h)

    def _read(self, x: Array) -> Array:
        return self._now.h.function(x)
