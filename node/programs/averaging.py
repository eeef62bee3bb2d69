"""Algorithms in which the nodes average their estimates rather than add their information."""

from collections.abc import Sequence

from network.sensing import Reading
from node.consensus.base import Protocol
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.programs.base import Setup
from node.programs.intake import Intake
from node.programs.local import Local


def averaged(belief: Gaussian, protocol: Protocol) -> Exchange[Gaussian]:
    """The network's average of the means, and of the covariances."""
    agreed = yield from protocol.average(belief.packed())
    return Gaussian.unpacked(agreed.mean, len(belief.mean))


class Gcf:
    """Each node reports the average of the local estimates, and feeds nothing back."""

    def __init__(self, setup: Setup) -> None:
        self._local, self._protocol = Local(setup), setup.protocol

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        own = self._local.step(tick, readings)
        return own._replace(belief=(yield from averaged(own.belief, self._protocol)))


class ConsensusUkf:
    """Liu, Tian and Zhang (2020): a UKF step, then x̂ and P are replaced by their averages."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._window = setup, Window.start(setup.prior, setup.options.depth)
        self._intake = Intake(setup.sensor, setup.rule, setup.options)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup = self._setup
        window = self._window.predicted(setup.motion, setup.rule, tick)
        for sensor, y, age in self._intake.usable(tick, readings, window.state):
            window = window.updated(sensor, setup.rule, y, age)
        self._window = Window((yield from averaged(window.joint, setup.protocol)), window.n)
        return Estimate(self._window.state(), counts=self._intake.counts)
