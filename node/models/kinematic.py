"""Targets whose velocity or acceleration is driven by white noise, in 1, 2 or 3 dimensions.

Keys:
    q: The density of the white noise that drives the target. Give either `q` or `Q`.
    Q: The covariance of the process noise in each step, in place of `q`.
"""

from functools import lru_cache, partial
from math import factorial

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from node.gaussian import linalg as la
from node.gaussian.rule import Map, linear_map
from node.models.base import Fixed, Motion, Tick
from node.models.matrices import Matrix, covariance

_DERIVATIVES = (("", "m"), ("v", "m/s"), ("a", "m/s²"))


def constant_velocity(n: int, *, q: float | None = None, Q: Matrix | None = None) -> Motion:
    """White noise drives the acceleration. The state is x, y, vx, vy; on a line it has 2
    components, and in space 6.
    """
    return _kinematic(2, n, q, Q)


def constant_acceleration(n: int, *, q: float | None = None, Q: Matrix | None = None) -> Motion:
    """White noise drives the jerk. The state is x, y, vx, vy, ax, ay; on a line it has 3
    components, and in space 9.
    """
    return _kinematic(3, n, q, Q)


def _kinematic(order: int, n: int, q: float | None, Q: Matrix | None) -> Motion:
    axes, rest = divmod(n, order)
    if rest or axes > 3:
        plane = ", ".join(prefix + axis for prefix, _ in _DERIVATIVES[:order] for axis in "xy")
        raise InputError(
            f"x0 has {n} components; this model's state is {plane} "
            f"({order} components on a line, {3 * order} in space)"
        )
    if Q is not None and q is not None:
        raise InputError("Q and q are both set; keep the density q or the covariance Q")
    if Q is None and q is None:
        raise InputError("q is missing; give the density of the process noise, such as q = 0.05")
    noise = (
        Fixed(covariance(Q, "Q", n))
        if Q is not None
        else partial(white_noise, order, axes, density(q or 0.0, "q"))
    )
    names = tuple(prefix + axis for prefix, _ in _DERIVATIVES[:order] for axis in "xyz"[:axes])
    units = tuple(unit for _, unit in _DERIVATIVES[:order] for _ in range(axes))
    position = tuple(range(axes))
    return Motion(partial(_at, order, axes), noise, names, position, position, units)


def density(value: float, key: str) -> float:
    if value < 0:
        raise InputError(f"{key} is {value:g}; a noise density cannot be negative")
    return value


def _at(order: int, axes: int, tick: Tick) -> Map:
    return _transition(order, axes, tick.dt)


@lru_cache(maxsize=256)
def _transition(order: int, axes: int, dt: float) -> Map:
    lags = [range(-i, order - i) for i in range(order)]
    F = [[dt**k / factorial(k) if k >= 0 else 0.0 for k in row] for row in lags]
    return linear_map(_per_axis(np.array(F), axes))


@lru_cache(maxsize=256)
def white_noise(order: int, axes: int, q: float, dt: float) -> Array:
    """The covariance that white noise on the highest derivative builds up over `dt`."""
    lags = range(order - 1, -1, -1)
    Q = [
        [dt ** (i + j + 1) / ((i + j + 1) * factorial(i) * factorial(j)) for j in lags]
        for i in lags
    ]
    return _per_axis(q * np.array(Q), axes)


def _per_axis(A: Array, axes: int) -> Array:
    return (A[:, None, :, None] * la.identity(axes)[:, None, :, 0]).reshape(len(A) * axes, -1)
