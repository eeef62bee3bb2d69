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
    """The belief about the delay of the reading of `step`."""

    law: Law
    """The Markov chain that the delay follows."""
    depth: int
    """The largest delay modelled. A longer one, or one from before step 1, is cut short."""
    step: int = 0
    pi: Array = field(default_factory=lambda: np.ones((1, 1)))
    """π: the probability of each state of the chain, `(states, runs)`."""

    @property
    def delays(self) -> list[int]:
        """The delay in each state of the chain."""
        longest = min(self.depth, self.step - 1)
        return [min(value, longest) for value in self.law.at(self.step).values]

    @property
    def weights(self) -> Array:
        """The probability of each delay, `(depth + 1, runs)`."""
        delays = self.delays if self.step else [0]
        return np.asarray(np.eye(self.depth + 1)[:, delays] @ self.pi)

    @property
    def details(self) -> dict[str, Array]:
        return {"delay_probability": self.weights[1:].sum(axis=0)}

    def predicted(self, step: int) -> "Staleness":
        chain = self.law.at(step)
        if chain.independent or not self.step or chain is not self.law.at(self.step):
            return replace(self, step=step, pi=chain.stationary[:, None])
        return replace(self, step=step, pi=chain.transition.T @ self.pi)

    def long_run(self, step: int) -> "Staleness":
        """The belief about a reading of this step from the law alone."""
        return Staleness(self.law, self.depth).predicted(step)

    def repeated_source(self, step: int) -> int | None:
        """The step at which this step's reading was taken, if the law makes it a sure repeat.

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
        """`y` without repeats, and the belief given those. As in the papers, this finds none."""
        return y, self

    def weigh(
        self, y: Array, candidates: Sequence[Gaussian], sensor: Sensor
    ) -> tuple[Gaussian, "Staleness"]:
        """The mixture ŷ, S of one prediction per delay, and the belief after seeing `y`."""
        fits = np.array([Innovation(y, z, sensor.angles).log_likelihood() for z in candidates])
        return mixture(self.weights, candidates, sensor.angles), self.updated(fits)

    def updated(self, fits: Array) -> "Staleness":
        """Bayes' rule, given the reading's log-likelihood under each delay."""
        with np.errstate(divide="ignore"):
            log_pi = np.log(self.pi) + fits[self.delays]
        pi = np.exp(log_pi - log_pi.max(axis=0))
        return replace(self, pi=pi / pi.sum(axis=0))


@dataclass(frozen=True)
class RepeatAwareStaleness(Staleness):
    """Notices that a value is repeated: it is then certainly late, and tells nothing new."""

    memory: float = 0.0
    """Over how many steps it learns the transition matrix, by online EM; 0 not to learn."""
    origins: Array | None = None
    """`origins[i, j]` is the probability that the state was i, given that it is now j."""
    counts: Array | float = 0.0
    """The expected number of each transition so far, with the older ones fading."""
    recent: tuple[Array | float, ...] = ()
    """The values of this step and the `depth` steps before, newest first."""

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
            pi = chain.stationary[:, None]
            return replace(self, step=step, pi=pi, origins=None, recent=recent)
        counts, transition = self.counts, chain.transition[:, :, None]
        if self.memory:
            if self.origins is not None:
                counts = (1 - 1 / self.memory) * counts + self.origins * self.pi
            pseudo = self._pseudo_counts(counts)
            transition = pseudo / pseudo.sum(axis=1, keepdims=True)
        moved = replace(self, step=step, counts=counts, recent=recent)
        return moved._with_pairs(self.pi[:, None] * transition)

    def screened(self, y: Array) -> tuple[Array, "RepeatAwareStaleness"]:
        same = [np.all(y == before, axis=0) for before in self.recent[1:]]
        noted = replace(self, recent=(y, *self.recent[1:]))
        if same and self.origins is not None:
            before = replace(self, step=self.step - 1).delays
            repeats = np.equal.outer(np.add(before, 1), self.delays)[:, :, None]
            unknown = np.isnan(y + self.recent[1]).any(axis=0)
            fits = np.where(unknown | (repeats == same[0]), 1.0, _DOUBT)
            noted = noted._with_pairs(self.origins * self.pi * fits)
        return np.where(np.any(same, axis=0), np.nan, y), noted

    def _with_pairs(self, pairs: Array) -> "RepeatAwareStaleness":
        pi = pairs.sum(axis=0)
        origins = pairs / np.where(pi > 0, pi, 1.0)
        return replace(self, pi=pi / pi.sum(axis=0), origins=origins)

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
