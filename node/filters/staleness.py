"""A node's belief about how old its unstamped reading is."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from network.arrays import Array
from network.laws import Law
from node.gaussian.belief import Gaussian, Innovation, mixture
from node.models.base import Sensor

_JITTER = 1e-9
"""A repeated value has no innovation variance at all, so this share of R is added to it."""


def repeatable(z: Gaussian, sensor: Sensor) -> Gaussian:
    """The prediction of a reading that the node may have seen before."""
    return Gaussian(z.mean, z.cov + _JITTER * sensor.noise.cov[:, :, None])


@dataclass(frozen=True)
class Staleness:
    """`shares`, `(states, runs)`, is the probability of each state of the law's chain at `step`.

    A delay beyond `depth`, or from before the node's `first` step, counts as the largest possible.
    """

    law: Law
    depth: int
    step: int = 0
    first: int = 0
    shares: Array = field(default_factory=lambda: np.ones((1, 1)))

    @property
    def _delays(self) -> list[int]:
        longest = min(self.depth, self.step - self.first)
        return [min(value, longest) for value in self.law.at(self.step).values]

    def predicted(self, step: int) -> "Staleness":
        chain = self.law.at(step)
        if chain.independent or not self.step or chain is not self.law.at(self.step):
            shares = chain.stationary[:, None]
            return replace(self, step=step, first=self.first or step, shares=shares)
        return replace(self, step=step, shares=chain.transition.T @ self.shares)

    @property
    def weights(self) -> Array:
        """The probability of each delay, `(depth + 1, runs)`."""
        return np.asarray(np.eye(self.depth + 1)[:, self._delays] @ self.shares)

    @property
    def details(self) -> dict[str, Array]:
        return {"delay_probability": self.weights[1:].sum(axis=0)}

    def weigh(
        self, y: Array, candidates: Sequence[Gaussian], sensor: Sensor
    ) -> tuple[Gaussian, "Staleness"]:
        """The prediction of `y` from one per delay, and the belief after seeing `y`."""
        fits = np.array([Innovation(y, z, sensor.angles).log_likelihood() for z in candidates])
        with np.errstate(divide="ignore"):
            log_shares = np.log(self.shares) + fits[self._delays]
        shares = np.exp(log_shares - log_shares.max(axis=0))
        posterior = replace(self, shares=shares / shares.sum(axis=0))
        return mixture(self.weights, candidates, sensor.angles), posterior
