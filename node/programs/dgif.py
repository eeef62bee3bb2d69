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
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask
from network.sensing import Reading
from node.consensus.base import Average
from node.consensus.node_count import EffectiveCount, probe_count
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import select
from node.models.base import Tick
from node.programs.algorithm import Sizes
from node.programs.angles import circular_average, shifted_information
from node.programs.base import Setup
from node.programs.contribution import Contribution, information_filter
from node.programs.reading_screen import WindowedNode
from node.programs.refinement import EXTRA_ROWS, IteratedUpdate

Averaging = Callable[[Array], Exchange[Average]]


class _SharedPrior(NamedTuple):
    """The network's average of the priors."""

    information: Array
    """The mean of P⁻¹ x̂ and P⁻¹ over the nodes that sent theirs."""
    regular: Mask
    """The runs in which this node's prior has an inverse, so that it took part."""


class Dgif(WindowedNode):
    def __init__(self, setup: Setup, *, per_sensor: bool = False) -> None:
        super().__init__(setup)
        self._per_sensor = per_sensor
        effective = setup.options.effective
        self._count = EffectiveCount(setup.protocol, setup.random.stream) if effective else None

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        prior = self.predicted(tick).prefactored()  # 1. Predict
        own = Contribution(prior, self.screen, tick, readings)  # 2. Local information
        if self.setup.options.iterations > 1:
            return self.concluded((yield from self._iterated(tick, prior, own)))
        shared, agreed = yield from self._consensus(tick, prior, own.information)  # 3. Consensus
        return self.concluded(_updated(prior, shared, agreed.total))  # 4. Update

    def _iterated(self, tick: Tick, prior: Window, own: Contribution) -> Exchange[Window]:
        """Steps 2 to 4, repeated. Runs that have converged sit out the rounds in silence."""
        setup = self.setup
        update = IteratedUpdate([own], prior, setup.place.nodes)
        shared, first = yield from self._consensus(tick, prior, update.local_terms())
        prior = _agreed_prior(prior, shared)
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

    def _consensus(
        self, tick: Tick, prior: Window, own: Array
    ) -> Exchange[tuple[_SharedPrior | None, Average]]:
        """The average of the priors, if they are shared, and that of `own`."""
        average: Averaging = self._over_sensors if self._per_sensor else self.setup.protocol.average
        if self._count:
            average = partial(self._count.average, prior=prior.joint, step=tick.step)
        if not self.setup.options.share_prior:
            return None, (yield from self._average(average, prior, own))
        known, regular = information.of_belief(prior.joint)
        size, value = len(own), np.concatenate([own, known, regular[None]], dtype=float)
        mean, nodes = yield from self._average(average, prior, value, starts=(0, size))
        senders = np.where(regular, mean[-1], 1.0)
        return _SharedPrior(mean[size:-1] / senders, regular), Average(mean[:size], nodes)

    def _over_sensors(self, value: Array) -> Exchange[Average]:
        """The average, with 1 / ⟨b⟩ as its node count."""
        b = np.full(value.shape[-1], self.setup.sensor is not None)
        agreed = yield from self.setup.protocol.average(np.vstack([value, b]))
        share = agreed.mean[-1]
        return Average(agreed.mean[:-1], 1 / np.where(share > 0, share, 1.0))

    def _average(
        self, average: Averaging, prior: Window, value: Array, starts: Sequence[int] = (0,)
    ) -> Exchange[Average]:
        """Average `value`, allowing for angles. Its information vectors begin at rows `starts`."""
        if not (angles := self.setup.motion.angles):
            return average(value)
        return circular_average(average, value, prior, angles, partial(shifted_information, starts))


def _agreed_prior(own: Window, shared: _SharedPrior | None) -> Window:
    if shared is None:
        return own
    joint, _ = information.to_belief(shared.information, own.joint.mean)
    return Window(select(shared.regular, joint, own.joint), own.n)


def _updated(own: Window, shared: _SharedPrior | None, evidence: Array) -> Window:
    """A shared prior is information already, so one inversion gives the posterior.

    The runs in which that would lose digits go by way of the prior's covariance.
    """
    if shared is None:
        return own.with_information(evidence)
    joint, accurate = information.to_belief(shared.information + evidence, own.joint.mean)
    if la.some(ill_conditioned := ~(accurate & shared.regular)):
        careful = _agreed_prior(own, shared).with_information(evidence)
        joint = select(ill_conditioned, careful.joint, joint)
    return Window(joint, own.n)


def _payload(sizes: Sizes, *, per_sensor: bool = False) -> list[int]:
    options = sizes.options
    own = sizes.belief + EXTRA_ROWS * (options.iterations > 1)
    first = sizes.copies * (own + (sizes.belief + 1) * options.share_prior) + per_sensor
    probes = sizes.window * probe_count(sizes.window) * options.effective
    return [first + probes, *[sizes.copies * own] * (options.iterations - 1)]


CM = replace(
    information_filter(Dgif, _payload, "iterations", "node_count"),
    multiplies=True,
    share_prior=False,
)
DGIF = replace(CM, keys=CM.keys | {"share_prior"}, share_prior=None, wide_prior_iterations=3)
HCMCI = replace(
    information_filter(partial(Dgif, per_sensor=True), partial(_payload, per_sensor=True)),
    conservative=True,
    share_prior=True,
)
