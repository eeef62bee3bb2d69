"""DGIF (Yang et al. 2016): the nodes agree on the sum of their information vectors."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from network.arrays import Array
from network.sensing import Reading
from node.consensus.node_count import EffectiveCount, TotalCount
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.ukf import observation
from node.filters.window import Window
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import select
from node.gaussian.rule import Rule
from node.models.base import Tick
from node.programs.base import Setup
from node.programs.intake import Intake


def informed(
    prior: Window, intake: Intake, rule: Rule, tick: Tick, readings: Sequence[Reading]
) -> Array:
    """The information about a window of states that is in one sensor's readings."""
    total = information.nothing(*prior.joint.mean.shape)
    for sensor, y, age in intake.usable(tick, readings, prior.state):
        if intake.staleness:
            part, intake.staleness = prior.stale_information(sensor, rule, y, intake.staleness)
        else:
            part = prior.stamped_information(sensor, rule, y, age)
        total += part
        intake.note_fit(sensor, y, observation(prior.state(age), sensor, rule).belief)
    return total


def _size(prior: Window, own: Array) -> Array:
    """tr(P Hᵀ R⁻¹ H), which has no unit."""
    n = len(prior.joint.mean)
    return np.asarray(np.maximum((prior.joint.cov * la.unpack(own[n:], n)).sum(axis=(0, 1)), 0.0))


class Dgif:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._window = Window.start(setup.prior, setup.options.depth)
        self._intake = Intake(setup.sensor, setup.rule, setup.options)
        count = EffectiveCount if setup.options.effective else TotalCount
        self._count = count(setup.protocol, setup.random)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, intake = self._setup, self._intake
        prior = self._window.predicted(setup.motion, setup.rule, tick)
        own = informed(prior, intake, setup.rule, tick, readings)
        if setup.options.share_prior:
            prior, total = yield from self._agree_on_both(prior, own, tick)
        else:
            total = (
                yield from self._count.average(own, partial(_size, prior, own), tick.step)
            ).total
        self._window = prior.absorbed(total)
        return Estimate(self._window.state(), intake.details, intake.counts)

    def _agree_on_both(
        self, prior: Window, own: Array, tick: Tick
    ) -> Exchange[tuple[Window, Array]]:
        """Average the priors too. A singular one has no information form, and sits this out."""
        known, regular = information.of_belief(prior.joint)
        agreed = yield from self._count.average(
            np.vstack([own, known, regular]), partial(_size, prior, own), tick.step
        )
        size = len(own)
        shared = agreed.mean[size:-1] / np.where(regular, agreed.mean[-1], 1.0)
        joint = select(regular, information.to_belief(shared, prior.joint.mean), prior.joint)
        return Window(joint, prior.n), agreed.total[:size]
