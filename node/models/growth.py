"""The scalar non-stationary growth model, with the constants of Yang et al. (2016) as defaults."""

from functools import partial

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from node.gaussian.rule import Map
from node.models.base import Fixed, Motion, Noise, Sensor, Site, Tick
from node.models.matrices import Matrix, covariance


def growth_target(n: int, *, Q: Matrix, a: float = 0.5, b: float = 2.5) -> Motion:
    """x ← `a` x + `b` x / (1 + x²) + 8 cos(1.2 k) + w, where k is the step of the old state.

    Keys:
        Q: The covariance of the process noise in each step.
        a: The factor of x.
        b: The factor of x / (1 + x²).
    """
    if n != 1:
        raise InputError(f"x0 has {n} components; this model's state is one number")
    return Motion(partial(_at, a, b), Fixed(covariance(Q, "Q", 1)), ("x",), (0,), (0,))


def growth_sensor(site: Site, *, R: Matrix, c: float = 10.0, d: float = 0.2) -> Sensor:
    """`c` x + `d` cos(x² / (1 + x²)), where x is the first component of the state.

    Keys:
        R: The covariance of the measurement noise.
        c: The factor of x.
        d: The factor of the cosine.
    """
    return Sensor(Map(partial(_h, c, d)), Noise(covariance(R, "R", 1)), ("z",))


def _at(a: float, b: float, tick: Tick) -> Map:
    return Map(partial(_f, a, b, 8 * np.cos(1.2 * (tick.step - 1))))


def _f(a: float, b: float, drive: float, x: Array) -> Array:
    return a * x + b * x / (1 + x * x) + drive


def _h(c: float, d: float, state: Array) -> Array:
    x = state[:1]
    square = x * x
    return c * x + d * np.cos(square / (1 + square))
