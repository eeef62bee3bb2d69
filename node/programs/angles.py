"""Averaging where the state has angles, which two nodes may count from different whole turns.

Each node sends its value with its angles in (−π, π], and for each angle what would change if that
were in [0, 2π). The receiver takes the range whose ends are farther from its own estimate.
"""

from collections.abc import Callable, Sequence

import numpy as np

from consensim.common.arrays import Array
from node.consensus.base import Average
from node.exchange import Exchange
from node.filters.window import Window
from node.gaussian import linalg as la
from node.gaussian.belief import Angles

Effect = Callable[[Array, Array], Array]
"""Given a value and a shift of the window's mean, the change in the value."""


def circular_average(
    average: Callable[[Array], Exchange[Average]],
    value: Array,
    belief: Window,
    angles: Angles,
    effect: Effect,
) -> Exchange[Average]:
    """The average, in this node's own turns. The nodes' angles must agree to within 90°."""
    if not angles:
        return (yield from average(value))
    components = np.arange(len(belief.joint.mean)) % belief.n
    rows = (2 * np.pi * np.equal.outer(angles, components))[:, :, None]
    own = belief.joint.mean[list(angles)]
    turns = np.rint(own / (2 * np.pi))
    wrapped = own - 2 * np.pi * turns
    inwards, upwards = -(rows * turns[:, None]).sum(axis=0), rows * (wrapped < 0)[:, None]
    changes = [effect(value, shift) for shift in upwards]
    agreed = yield from average(np.vstack([value + effect(value, inwards), *changes]))
    mean, *changes = np.split(agreed.mean, 1 + len(angles))
    upper = (np.abs(wrapped) > np.pi / 2)[:, None]
    mean = mean + (upper * np.array(changes)).sum(axis=0)
    return agreed._replace(mean=mean - effect(mean, inwards + (upper * upwards).sum(axis=0)))


def shifted_information(starts: Sequence[int], value: Array, shift: Array) -> Array:
    """Moving the state by `shift` adds I · shift to each information vector i."""
    n, change = len(shift), np.zeros_like(value)
    for start in starts:
        change[start : start + n] = la.apply(la.unpack(value[start + n :], n), shift)
    return change


def whole_turns(mean: Array, own: Window, angles: Angles) -> Array:
    """The shift of a window that brings another node's angles within half a turn of `own`."""
    shift = np.zeros_like(own.joint.mean)
    for row in angles:
        shift[row :: own.n] = 2 * np.pi * np.rint((own.joint.mean[row] - mean[row]) / (2 * np.pi))
    return shift
