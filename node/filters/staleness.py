"""A node's belief about how old its unstamped reading is, and about the law behind that.

The delay follows a Markov chain with transition probabilities λ_ij, and this is the chain's forward
filter. It extends Yang et al. (2016), theorem 1, from two states to any number:

    predicted   p_j = Σ_i λ_ij π_i
    updated     π_j ∝ p_j N(y; ẑ_d, S_d), where d is the delay in state j
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from consensim.common.arrays import Array
from network.laws import Law
from node.filters.innovations import Events
from node.gaussian.belief import Gaussian, Innovation, mixture
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor

JITTER = 1e-9
"""The share of R that is added to the variance of a reading that may be a repeat."""

_DOUBT = 1e-9
"""How far a value's being repeated, or not, is left open to other explanations."""


def jittered(z: Gaussian, sensor: Sensor, jitter: float = JITTER) -> Gaussian:
    """The prediction of a reading, with a little variance added since a repeated one has none."""
    return Gaussian(z.mean, z.cov + jitter * sensor.noise.cov[:, :, None])


@dataclass(frozen=True)
class Staleness:
    """`shares`, `(states, runs)`, is the probability of each state of the law's chain at `step`.

    A delay beyond `depth`, or from before the first step, counts as the largest possible.
    """

    law: Law
    depth: int
    step: int = 0
    shares: Array = field(default_factory=lambda: np.ones((1, 1)))

    @property
    def delays(self) -> list[int]:
        """That of each state."""
        longest = min(self.depth, self.step - 1)
        return [min(value, longest) for value in self.law.at(self.step).values]

    @property
    def weights(self) -> Array:
        """The probability of each delay, `(depth + 1, runs)`."""
        delays = self.delays if self.step else [0]
        return np.asarray(np.eye(self.depth + 1)[:, delays] @ self.shares)

    @property
    def details(self) -> dict[str, Array]:
        return {"delay_probability": self.weights[1:].sum(axis=0)}

    def predicted(self, step: int) -> "Staleness":
        chain = self.law.at(step)
        if chain.independent or not self.step or chain is not self.law.at(self.step):
            return replace(self, step=step, shares=chain.stationary[:, None])
        return replace(self, step=step, shares=chain.transition.T @ self.shares)

    def long_run(self, step: int) -> "Staleness":
        """The belief about a reading of this step from the law alone."""
        return Staleness(self.law, self.depth).predicted(step)

    def repeated_source(self, step: int) -> int | None:
        """The step at which this step's reading was surely taken, if another's surely was too.

        Under a fixed delay of 3, the readings of steps 1 to 4 are all that of step 1.
        """
        if (source := self._source(step)) is None:
            return None
        others = (k for k in range(source, source + self.depth + 1) if k != step)
        return source if source in map(self._source, others) else None

    def _source(self, step: int) -> int | None:
        chain = self.law.at(step)
        possible = compress(chain.values, chain.stationary > _DOUBT)
        sources = {max(1, step - min(delay, self.depth)) for delay in possible}
        return sources.pop() if len(sources) == 1 else None

    def screened(self, y: Array) -> tuple[Array, "Staleness"]:
        """What is new in `y`, and the belief given whether it is. The papers take all for new."""
        return y, self

    def weigh(
        self, y: Array, candidates: Sequence[Gaussian], sensor: Sensor
    ) -> tuple[Gaussian, "Staleness"]:
        """The mixture ŷ, S of one prediction per delay, and the belief after seeing `y`."""
        fits = np.array([Innovation(y, z, sensor.angles).log_likelihood() for z in candidates])
        return mixture(self.weights, candidates, sensor.angles), self.updated(fits)

    def updated(self, fits: Array) -> "Staleness":
        """Given the reading's log-likelihood under each delay."""
        with np.errstate(divide="ignore"):
            log_shares = np.log(self.shares) + fits[self.delays]
        shares = np.exp(log_shares - log_shares.max(axis=0))
        return replace(self, shares=shares / shares.sum(axis=0))


@dataclass(frozen=True)
class RepeatAwareStaleness(Staleness):
    """Notices that a value is repeated: it is then certainly late, and tells nothing new.

    With a `memory` in steps, it also learns the transition matrix by online EM. `origins[i, j]` is
    the probability of the state before being i if the present one is j; `counts` adds up the
    transitions that are believed to have happened.
    """

    memory: float = 0.0
    origins: Array | None = None
    counts: Array | float = 0.0
    recent: tuple[Array | float, ...] = ()

    @property
    def details(self) -> dict[str, Array]:
        if not self.memory:
            return super().details
        late = np.greater(self.law.at(self.step).values, 0)
        visits = self._pseudo_counts(self.counts).sum(axis=0)
        return super().details | {"learned_delay_rate": late @ visits / visits.sum(axis=0)}

    def predicted(self, step: int) -> "RepeatAwareStaleness":
        chain, recent = self.law.at(step), (np.nan, *self.recent[: self.depth])
        if not self.step or chain is not self.law.at(self.step):
            shares = chain.stationary[:, None]
            return replace(self, step=step, shares=shares, origins=None, recent=recent)
        counts, transition = self.counts, chain.transition[:, :, None]
        if self.memory:
            if self.origins is not None:
                counts = (1 - 1 / self.memory) * counts + self.origins * self.shares
            pseudo = self._pseudo_counts(counts)
            transition = pseudo / pseudo.sum(axis=1, keepdims=True)
        moved = replace(self, step=step, counts=counts, recent=recent)
        return moved._with_pairs(self.shares[:, None] * transition)

    def screened(self, y: Array) -> tuple[Array, "RepeatAwareStaleness"]:
        same = [np.all(y == before, axis=0) for before in self.recent[1:]]
        noted = replace(self, recent=(y, *self.recent[1:]))
        if same and self.origins is not None:
            before = replace(self, step=self.step - 1).delays
            repeats = np.equal.outer(np.add(before, 1), self.delays)[:, :, None]
            unknown = np.isnan(y + self.recent[1]).any(axis=0)
            fits = np.where(unknown | (repeats == same[0]), 1.0, _DOUBT)
            noted = noted._with_pairs(self.origins * self.shares * fits)
        return np.where(np.any(same, axis=0), np.nan, y), noted

    def _with_pairs(self, pairs: Array) -> "RepeatAwareStaleness":
        shares = pairs.sum(axis=0)
        origins = pairs / np.where(shares > 0, shares, 1.0)
        return replace(self, shares=shares / shares.sum(axis=0), origins=origins)

    def _pseudo_counts(self, counts: Array | float) -> Array:
        """The stated law weighs as one transition from each state, and ignorance as another."""
        stated = self.law.at(self.step).transition
        return (stated + 1 / len(stated))[:, :, None] + counts


@dataclass(frozen=True)
class DelayFilter:
    """What every filter of one sensor's stale readings holds, besides its belief."""

    staleness: Staleness
    motion: Motion
    sensor: Sensor
    rule: Rule
    counts: Events = field(default_factory=dict, kw_only=True)
