"""Consensus on log-likelihoods at points that all nodes share.

It is importance sampling from the prior, and goes beyond the papers.

1. Place the same quasi-random points χ_j, with weights μ_j, on the prior of (x_k, x_{k−1}, …).
2. Local log-likelihood: ℓ_nj = log Σ_d w_d p(y_n | χ_j, delay d), at node n.
3. Consensus: Σ_n ℓ_nj = N ⟨ℓ_j⟩.
4. Weigh: μ_j ∝ μ_j exp(Σ_n ℓ_nj).
5. The posterior is the points' weighted mean and covariance, widened for the gaps between them.

It uses what no linear update can, such as the information that multiplicative noise puts into a
reading's variance. The points must cover the posterior, so it suits few dimensions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, Notice
from network.sensing import Reading
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.particles import log_likelihood, moments, moved, normalised
from node.filters.ukf import observation
from node.filters.window import Window
from node.gaussian import linalg as la
from node.gaussian.angular import spread_points
from node.gaussian.belief import Gaussian, mixture, packed_size
from node.models.base import Tick
from node.programs.algorithm import Deployment, Sizes
from node.programs.averaging import averaged
from node.programs.base import KeepsHistory, Options, Setup
from node.programs.contribution import information_filter
from node.programs.reading_screen import ReadingScreen

_MOST_DIMENSIONS = 4
_WIDER = 1.5
"""Points reach this much farther than the prior would place them, so that surprises find some."""


class PointLikelihood:
    """One sensor's readings, weighed at each point of a cloud.

    Attributes:
        total: Their log-likelihood, `(points, runs)`. A stale reading's is a mixture over its age.
    """

    def __init__(
        self,
        cloud: Array,
        screen: ReadingScreen,
        tick: Tick,
        readings: Sequence[Reading],
        depth: int,
    ) -> None:
        self.total: Array = np.zeros(cloud.shape[2:])
        self._screen, self._by_age = screen, np.empty((0, 0, 0))
        evenly = np.full(cloud.shape[2:], 1 / cloud.shape[2])
        state = cache(lambda lag: moments(cloud[lag], evenly))
        for reading in screen.usable(tick, readings, state, depth):
            sensor, y, views, weights = reading.sensor, reading.y, reading.views(), reading.weights
            candidates = [observation(state(lag), then, screen.rule).belief for lag, then in views]
            screen.record_nis(sensor, y, mixture(weights, candidates, sensor.angles))
            fits = np.array([log_likelihood(cloud[lag], then, y) for lag, then in views])
            best = fits.max(axis=0)
            relative = np.exp(fits - best)
            mixed = (weights[:, None] * relative).sum(axis=0) + 1e-300
            self.total += best + np.log(mixed) if reading.staleness else best
            if reading.followed:
                self._by_age = relative / mixed

    def conclude(self, weights: Array) -> None:
        """Update the belief about the reading's age, given the points' final weights."""
        if self._screen.staleness and self._by_age.size:
            fits = np.einsum("dpr,pr->dr", self._by_age, weights)
            self._screen.staleness = self._screen.staleness.updated(np.log(fits + 1e-300))


@cache
def _lattice(size: int, count: int) -> tuple[Array, Array]:
    """Evenly spread points `(size, count)`, and log-weights that make them exactly N(0, I)."""
    wider = _WIDER ** min(1, 2 / size)
    points = wider * spread_points(size, count)
    log_weights = -0.5 * (1 - wider**-2) * (points**2).sum(axis=0)[:, None]
    mean, cov = moments(points[:, :, None], normalised(log_weights))
    return la.solve_lower(la.cholesky(cov), (points - mean)[:, :, None])[:, :, 0], log_weights


class Likelihood(KeepsHistory):
    """It keeps a Gaussian over the states that the next step's readings can be of."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._screen = setup, ReadingScreen(setup.sensor, setup.rule, setup.options)
        self._depth = setup.options.depth
        self._belief, self._n = setup.window(max(0, self._depth - 1))

    def widen(self, options: Options) -> None:
        self._depth = options.depth
        self._belief = Window(self._belief, self._n).resized(max(0, self._depth - 1)).joint

    def past(self) -> Gaussian:
        return self._belief

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, belief, n = self._setup, self._belief, self._n
        if not setup.options.exact:  # The sum means something only if all have the same points.
            belief = yield from averaged(belief, setup)
        size, count, runs = len(belief.mean), setup.options.points, setup.runs
        unit, log_prior = _lattice(size + n, count)  # 1. Place the points
        past = belief.mean[:, None] + la.product(la.cholesky(belief.cov), unit[n:, :, None])
        past = past.reshape(-1, n, count, runs)
        draws = np.repeat(unit[:n, :, None], runs, axis=2)
        cloud = moved(np.concatenate([past, past[-1:]]), setup.motion, tick, draws)

        evidence = PointLikelihood(cloud, self._screen, tick, readings, self._depth)  # 2. Local
        agreed = yield from setup.protocol.average(evidence.total - evidence.total.max(axis=0))  # 3
        weights = normalised(log_prior + agreed.total)  # 4. Weigh
        evidence.conclude(weights)

        kept = cloud[:-1].reshape(size, count, runs)
        mean, cov = moments(kept, weights)  # 5. The posterior
        # Each point stands for a cell of the prior. That matters once few of them carry the weight.
        cell = (2 * np.pi * _WIDER**2) * count ** (-2 / len(unit)) * (weights**2).sum(axis=0)
        prior = moments(kept, np.broadcast_to(normalised(log_prior), weights.shape))
        self._belief = Gaussian(mean, cov + np.minimum(cell, 1) * prior.cov)
        return Estimate(self._belief.marginal(slice(n)), self._screen.details, self._screen.counts)


def _payload(sizes: Sizes) -> list[int]:
    options = sizes.options
    prior = sizes.copies * packed_size(sizes.state * max(1, options.depth))
    return [options.points] if options.exact else [prior, options.points]


def _workspace(sizes: Sizes, usual: int) -> int:
    return usual + 3 * sizes.options.points * (sizes.window + sizes.state + 4) * sizes.nodes


def _check(deployment: Deployment) -> Iterator[Notice]:
    setup = deployment.setup
    if deployment.wants_effective_count:
        raise InputError(
            'filter.node_count "effective" does not go with likelihood, whose nodes cannot '
            'estimate their number; use "dgif", or consensus.protocol = "flood"'
        )
    size = len(setup.motion.names) * (max(1, setup.options.depth) + 1)
    if size > _MOST_DIMENSIONS:
        yield Notice(
            "too-many-dimensions",
            f"likelihood spreads its points over {size} dimensions here, and suits up to "
            f'{_MOST_DIMENSIONS}; "dgif" will be more accurate',
        )


LIKELIHOOD = replace(
    information_filter(Likelihood, _payload, "points"),
    workspace=_workspace,
    check=_check,
    multiplies=True,
    recognises_repeats=True,
)
