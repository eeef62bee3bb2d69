"""DGIF (Yang et al. 2016, section 4): the nodes agree on the sum of their information.

The belief is over the window xᵃ = (x_k, x_{k−1}, …), and ⟨·⟩ is the protocol's average.

1. Predict xᵃ and Pᵃ (eqs. 15-16).
2. Local information: form i_n and I_n from the node's readings (see `contribution`).
3. Consensus: get ⟨i⟩ and ⟨I⟩ (eqs. 45-46). With `share_prior`, the priors' information is
   averaged too.
4. Update: P⁻¹ = Pᵃ⁻¹ + N ⟨I⟩ and P⁻¹ x̂ = Pᵃ⁻¹ x̂ᵃ + N ⟨i⟩ (eqs. 41-44).

N is the number of nodes that the protocol reports, or the estimate of `EffectiveCount`.

Two baselines are settings of it. `cm` never shares its prior. `hcmci` always does, and takes
1 / ⟨b⟩ for N, where b is 1 at a node with a sensor and 0 elsewhere.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from network.arrays import Array
from network.sensing import Reading
from node.consensus.base import Average
from node.consensus.node_count import EffectiveCount
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian import information
from node.gaussian.belief import select
from node.models.base import Tick
from node.programs.angles import circular_average, shifted_information
from node.programs.base import Setup, Windowed
from node.programs.contribution import Contribution
from node.programs.reading_screen import ReadingScreen
from node.programs.refinement import IteratedUpdate

Averaging = Callable[[Array], Exchange[Average]]


class Dgif(Windowed):
    def __init__(self, setup: Setup, *, per_sensor: bool = False) -> None:
        super().__init__(setup)
        self._per_sensor = per_sensor
        self._screen = ReadingScreen(setup.sensor, setup.rule, setup.options)
        effective = setup.options.effective
        self._count = EffectiveCount(setup.protocol, setup.random.stream) if effective else None

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, screen = self.setup, self._screen
        prior = self.window.predicted(setup.motion, setup.rule, tick)  # 1. Predict
        own = Contribution(prior, screen, tick, readings)  # 2. Local information
        if setup.options.iterations == 1:
            prior, agreed = yield from self._consensus(tick, prior, own.information)  # 3. Consensus
            self.window = prior.with_information(agreed.total)  # 4. Update
        else:
            self.window = yield from self._iterated(tick, prior, own)
        return Estimate(self.window.state(), screen.details, screen.counts)

    def _iterated(self, tick: Tick, prior: Window, own: Contribution) -> Exchange[Window]:
        """Steps 3 and 4, repeated. Runs that have converged sit out the rounds in silence."""
        setup = self.setup
        update = IteratedUpdate([own], prior, setup.place.nodes)
        prior, first = yield from self._consensus(tick, prior, update.local_terms())
        update.step(prior, first.total)
        terms = np.zeros_like(first.mean)
        for _ in range(setup.options.iterations - 1):
            active = update.active
            terms = update.local_terms() if active.any() else terms
            average = partial(setup.protocol.average_in, active)
            agreed = yield from self._average(average, prior, terms)
            if active.any():  # The effective count is estimated in the first exchange only.
                nodes = np.minimum(first.nodes, agreed.nodes) if self._count else agreed.nodes
                update.step(prior, agreed.mean * nodes)
        return update.posterior

    def _consensus(self, tick: Tick, prior: Window, own: Array) -> Exchange[tuple[Window, Average]]:
        """The prior to update, and the average of `own`. A singular prior is not shared."""
        average: Averaging = self._over_sensors if self._per_sensor else self.setup.protocol.average
        if self._count:
            average = partial(self._count.average, prior=prior.joint, step=tick.step)
        if not self.setup.options.share_prior:
            return prior, (yield from self._average(average, prior, own))
        known, regular = information.of_belief(prior.joint)
        size, value = len(own), np.vstack([own, known, regular])
        agreed = yield from self._average(average, prior, value, starts=(0, size))
        shared = agreed.mean[size:-1] / np.where(regular, agreed.mean[-1], 1.0)
        joint = select(regular, information.to_belief(shared, prior.joint.mean), prior.joint)
        return Window(joint, prior.n), agreed._replace(mean=agreed.mean[:size])

    def _over_sensors(self, value: Array) -> Exchange[Average]:
        """The average, with 1 / ⟨b⟩ as its node count."""
        b = np.full(value.shape[-1], self.setup.sensor is not None)
        agreed = yield from self.setup.protocol.average(np.vstack([value, b]))
        share = agreed.mean[-1]
        return Average(agreed.mean[:-1], 1 / np.where(share > 0, share, 1.0))

    def _average(
        self, average: Averaging, prior: Window, value: Array, starts: Sequence[int] = (0,)
    ) -> Exchange[Average]:
        """Safe for angles in the state. Information vectors begin at the rows `starts`."""
        angles = self.setup.motion.angles
        return circular_average(average, value, prior, angles, partial(shifted_information, starts))
