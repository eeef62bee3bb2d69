"""Algorithms in which the nodes average their estimates rather than add their information."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consensim.common.arrays import Array
from network.sensing import Reading
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian.belief import Gaussian, packed_size
from node.models.base import Tick
from node.programs.algorithm import FILTER_KEYS, STALENESS_KEYS, Algorithm, Sizes
from node.programs.angles import circular_average
from node.programs.base import KeepsHistory, Options, Setup
from node.programs.local import Local
from node.programs.reading_screen import WindowedNode


def averaged(belief: Gaussian, setup: Setup) -> Exchange[Gaussian]:
    """The network's average of the means, and of the covariances."""
    window, angles = Window(belief, len(setup.motion.names)), setup.motion.angles
    average, value = setup.protocol.average, belief.packed()
    agreed = yield from circular_average(average, value, window, angles, _shifted)
    return Gaussian.unpacked(agreed.mean, len(belief.mean))


def _shifted(packed: Array, shift: Array) -> Array:
    return np.vstack([shift, np.zeros_like(packed[len(shift) :])])


class Gcf(KeepsHistory):
    """GCF, a baseline of Yang et al. (2016), section 5: each node runs its own filter.

    It reports the averages ⟨x̂⟩ and ⟨P⟩ of the local estimates, and feeds nothing back.
    """

    def __init__(self, setup: Setup) -> None:
        self._local, self._setup = Local(setup), setup

    def widen(self, options: Options) -> None:
        self._local.widen(options)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        own = self._local.step(tick, readings)
        return own._replace(belief=(yield from averaged(own.belief, self._setup)))


class ConsensusUkf(WindowedNode):
    """FCUKF and WACUKF (Liu, Tian and Zhang 2020, algorithms 1 and 2).

    Each node predicts, updates with its own readings, and then takes the protocol's averages:
    x̂ = ⟨x̂⟩ and P = ⟨P⟩. `fcukf` averages by `hankel`, and `wacukf` by a fixed number of rounds.
    An average of posteriors is not the centralized filter's posterior, even if it is exact.
    """

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, screen = self.setup, self.screen
        window = self.predicted(tick)
        for reading in screen.usable(tick, readings, window.state, window.depth):
            window, predicted = window.updated(reading.sensor, setup.rule, reading.y, reading.age)
            screen.record_nis(reading.sensor, reading.y, predicted)
        return self.concluded(Window((yield from averaged(window.joint, setup)), window.n))


def _estimate(sizes: Sizes) -> list[int]:
    return [sizes.copies * packed_size(sizes.state)]


def _window(sizes: Sizes) -> list[int]:
    return [sizes.copies * sizes.belief]


GCF = Algorithm(
    Gcf,
    FILTER_KEYS | STALENESS_KEYS | {"iterations"},
    peers=True,
    payload=_estimate,
    depth=1,
    multiplicative=False,
)
WACUKF = Algorithm(
    ConsensusUkf, FILTER_KEYS, peers=True, payload=_window, joint=True, multiplicative=False
)
FCUKF = replace(WACUKF, protocol="hankel")
