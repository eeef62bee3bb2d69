"""DGIF (Yang et al. 2016): the nodes agree on the sum of their information vectors."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from network.arrays import Array
from network.sensing import Reading
from node.consensus.base import Average
from node.consensus.node_count import EffectiveCount, TotalCount
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import select
from node.models.base import Tick
from node.programs.angles import circular_average
from node.programs.base import Setup, Windowed
from node.programs.contribution import Contribution
from node.programs.reading_screen import ReadingScreen
from node.programs.refinement import Refinement


class Dgif(Windowed):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._screen = ReadingScreen(setup.sensor, setup.rule, setup.options)
        count = EffectiveCount if setup.options.effective else TotalCount
        self._count = count(setup.protocol, setup.random)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, screen = self.setup, self._screen
        prior = self.window.predicted(setup.motion, setup.rule, tick)
        own = Contribution(prior, screen, setup.rule, tick, readings)
        counting = partial(self._count.average, prior=prior.joint, step=tick.step)
        if setup.options.iterations == 1:
            prior, agreed = yield from self._agree(counting, prior, own.information)
            self.window = prior.absorbed(agreed.total)
        else:
            self.window = yield from self._iterate(counting, prior, own)
        return Estimate(self.window.state(), screen.details, screen.counts)

    def _iterate(
        self, counting: Callable[[Array], Exchange[Average]], prior: Window, own: Contribution
    ) -> Exchange[Window]:
        setup = self.setup
        refinement = Refinement([own], prior, setup.place.nodes)
        prior, first = yield from self._agree(counting, prior, refinement.offer())
        refinement.take(prior, first.total)
        value = np.zeros_like(first.mean)
        for _ in range(setup.options.iterations - 1):
            active = refinement.active
            value = refinement.offer() if active.any() else value
            agreed = yield from self._average(
                partial(setup.protocol.average_in, active), prior, value
            )
            if active.any():
                nodes = np.minimum(first.nodes, agreed.nodes) if self._estimates else agreed.nodes
                refinement.take(prior, agreed.mean * nodes)
        return refinement.posterior

    @property
    def _estimates(self) -> bool:
        return isinstance(self._count, EffectiveCount)

    def _agree(
        self, average: Callable[[Array], Exchange[Average]], prior: Window, own: Array
    ) -> Exchange[tuple[Window, Average]]:
        """With `share_prior` the priors are averaged too. A singular one sits that out."""
        if not self.setup.options.share_prior:
            return prior, (yield from self._average(average, prior, own))
        known, regular = information.of_belief(prior.joint)
        size = len(own)
        agreed = yield from self._average(average, prior, np.vstack([own, known, regular]), size)
        shared = agreed.mean[size:-1] / np.where(regular, agreed.mean[-1], 1.0)
        joint = select(regular, information.to_belief(shared, prior.joint.mean), prior.joint)
        return Window(joint, prior.n), agreed._replace(mean=agreed.mean[:size])

    def _average(
        self, average: Callable[[Array], Exchange[Average]], prior: Window, value: Array, *more: int
    ) -> Exchange[Average]:
        """`value` starts with an information vector; `more` are the rows at which others start."""
        effect = partial(_shifted, (0, *more))
        return circular_average(average, value, prior, self.setup.motion.angles, effect)


def _shifted(starts: Sequence[int], value: Array, shift: Array) -> Array:
    """Moving the state by `shift` adds I · shift to each information vector i."""
    n, change = len(shift), np.zeros_like(value)
    for start in starts:
        change[start : start + n] = la.apply(la.unpack(value[start + n :], n), shift)
    return change
