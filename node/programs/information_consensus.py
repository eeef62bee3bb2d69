"""Consensus on the prior's and the readings' information together, in one vector.

With a = (P⁻¹ x̄, P⁻¹) for a node's prior, d for its readings (see `contribution`), and ⟨·⟩ for the
protocol's average, the posterior's information is

    `icf`       N ⟨a / N + d⟩
    `peer-ci`   ⟨a + d⟩

The weights of the priors must add up to 1. They fall short if a prior is singular and cannot be
sent, or if `flood` hears fewer than N nodes. The node's own prior then takes the rest.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from network.sensing import Reading
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian import information
from node.gaussian.belief import Gaussian, select
from node.models.base import Tick
from node.programs.algorithm import Sizes
from node.programs.angles import circular_average, shifted_information
from node.programs.base import Setup
from node.programs.contribution import Contribution, information_filter
from node.programs.reading_screen import WindowedNode

_LEAST_WEIGHT = 1e-12  # of a singular prior, which alone knows what is certain


class InformationConsensus(WindowedNode):
    """`icf` if it `sums` the readings' information, and `peer-ci` if it averages that."""

    def __init__(self, setup: Setup, *, sums: bool) -> None:
        super().__init__(setup)
        self._sums = sums

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup = self.setup
        prior = self.predicted(tick).prefactored()
        d = Contribution(prior, self.screen, tick, readings).information
        a, regular = information.of_belief(prior.joint)
        N = setup.place.nodes if self._sums else 1
        value, shifted = np.vstack([a / N + d, regular]), partial(shifted_information, (0,))
        agreed = yield from circular_average(
            setup.protocol.average, value, prior, setup.motion.angles, shifted
        )
        fused = agreed.total if self._sums else agreed.mean
        evidence, rest = fused[:-1], np.maximum(1 - fused[-1] / N, 0)
        mean, cov = prior.joint
        joint, _ = information.to_belief(evidence + rest * a, mean)
        if not regular.all():
            weighted = Gaussian(mean, cov / np.maximum(rest, _LEAST_WEIGHT))
            joint = select(regular, joint, information.absorb(weighted, evidence))
        return self.concluded(Window(joint, prior.n))


def _payload(sizes: Sizes) -> list[int]:
    """With a trigger, `Triggered` runs instead, and sends the belief alone."""
    return [sizes.belief if sizes.options.trigger else sizes.copies * (sizes.belief + 1)]


ICF = replace(
    information_filter(partial(InformationConsensus, sums=True), _payload), multiplies=True
)
PEER_CI = replace(
    information_filter(partial(InformationConsensus, sums=False), _payload, "trigger"),
    conservative=True,
)
