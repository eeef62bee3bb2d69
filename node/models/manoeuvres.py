"""Accelerations and turns on top of a target's own motion."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from node.gaussian.rule import Map
from node.models.base import Motion, Tick


class Manoeuvre(NamedTuple):
    """It holds from the step `at` up to, but not in, the step `until`."""

    at: int
    until: float
    acceleration: Array
    turn_rate: float


def manoeuvring(motion: Motion, velocity: Sequence[int], manoeuvres: Sequence[Manoeuvre]) -> Motion:
    """`velocity` are the rates of the position's components. Manoeuvres that overlap add up."""
    return replace(motion, at=partial(_at, motion, list(velocity), manoeuvres))


def _at(motion: Motion, velocity: list[int], manoeuvres: Sequence[Manoeuvre], tick: Tick) -> Map:
    f, position = motion.at(tick), list(motion.position)
    active = [each for each in manoeuvres if each.at <= tick.step < each.until]
    if rate := sum(each.turn_rate for each in active):
        turned = partial(_turned, f.function, position[:2], velocity[:2], rate * tick.dt, tick.dt)
        f = f._replace(function=turned, matrix=None)
    if np.any(acceleration := sum(each.acceleration for each in active)):
        push = np.zeros((len(motion.names), 1))
        push[position, 0], push[velocity, 0] = acceleration * tick.dt**2 / 2, acceleration * tick.dt
        f = f._replace(function=partial(_pushed, f.function, push))
    return f


def _pushed(f: Callable[[Array], Array], push: Array, x: Array) -> Array:
    return f(x) + push


def _turned(
    f: Callable[[Array], Array],
    position: list[int],
    velocity: list[int],
    angle: float,
    dt: float,
    x: Array,
) -> Array:
    """Half the turn, the model's step shortened from the arc to its chord, then the other half.

    For a constant-velocity model this is the coordinated turn exactly.
    """
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    half, midway = np.array([[cos, -sin], [sin, cos]]), np.array(x)
    midway[velocity] = half @ x[velocity]
    moved = np.array(f(midway))
    moved[position] += (np.sinc(angle / (2 * np.pi)) - 1) * dt * midway[velocity]
    moved[velocity] = half @ moved[velocity]
    return moved
