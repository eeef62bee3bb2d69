"""A target that turns at an unknown, slowly changing rate."""

from functools import partial

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from node.gaussian.rule import Map
from node.models.base import Motion, Tick
from node.models.kinematic import density, white_noise


def coordinated_turn(n: int, *, q: float, q_turn: float = 1.75e-4) -> Motion:
    """The target turns at a slowly changing rate omega. The state is x, vx, y, vy, omega.

    Keys:
        q: The density of the white acceleration.
        q_turn: The density of the white noise that drives the turn rate.
    """
    if n != 5:
        raise InputError(f"x0 has {n} components; this model's state is x, vx, y, vy, omega")
    noise = partial(_noise, density(q, "q"), density(q_turn, "q_turn"))
    names, units = ("x", "vx", "y", "vy", "omega"), ("m", "m/s", "m", "m/s", "rad/s")
    return Motion(_at, noise, names, (0, 2), (0, 2), units)


def _at(tick: Tick) -> Map:
    return Map(partial(_turn, tick.dt))


def _turn(dt: float, state: Array) -> Array:
    x, vx, y, vy, omega = state
    # Half-angle forms of sin(ω dt)/ω and (1 − cos(ω dt))/ω, which are exact at ω = 0.
    half = 0.5 * dt * omega
    sin_half, cos_half = np.sin(half), np.cos(half)
    chord = dt * np.divide(sin_half, half, out=np.ones_like(half), where=half != 0)
    along, across = chord * cos_half, chord * sin_half
    sin, cos = 2 * sin_half * cos_half, 1 - 2 * sin_half**2
    return np.array(
        [
            x + along * vx - across * vy,
            cos * vx - sin * vy,
            y + across * vx + along * vy,
            sin * vx + cos * vy,
            omega,
        ]
    )


def _noise(q: float, q_turn: float, dt: float) -> Array:
    Q = np.zeros((5, 5))
    Q[:2, :2] = Q[2:4, 2:4] = white_noise(2, 1, q, dt)
    Q[4, 4] = q_turn * dt
    return Q
