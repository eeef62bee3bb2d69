"""A steady-state predictor, filter or smoother, whose gains were designed in advance.

Tao, Li and Liu (2023), with F and H for the augmented model's Φ_a and H_a:

1. Innovation: ε(t) = y(t) − H x̂(t|t−1) (eq. 37).
2. Filter and smooth: x̂(t−k|t) = x̂(t−k|t−1) + K_k ε(t), for k = 0, …, N (eq. 35, term by term).
3. Predict: x̂(t+1|t) = F x̂(t|t−1) + K ε(t) (eqs. 27-28).

`fusion_center.design` works out K and K_k.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from node.gaussian.belief import Gaussian


class Gains(NamedTuple):
    """The design for the augmented state (x, z(t−1), y(t−1)) of Tao, Li and Liu (2023)."""

    F: Array
    H: Array
    K: Array
    """The predictor's gain."""
    smoothing: tuple[Array, ...]
    """The rows of x in K₀ … K_N. A predictor has none."""
    guaranteed: Array
    """The covariance of x's error if the noise variances are at their bounds."""
    actual: Array
    """The same at their true values."""

    def variances(self, components: Sequence[int]) -> dict[str, float]:
        """Both error variances, summed over these components of x."""
        both = {"guaranteed": self.guaranteed, "actual": self.actual}
        return {name: float(P.diagonal()[list(components)].sum()) for name, P in both.items()}


class SteadyStateFilter:
    """In place of a value that is missing it takes the last one, as a link with `hold` does."""

    def __init__(self, gains: Gains, prior: Gaussian) -> None:
        self._gains, (self._n, runs) = gains, prior.mean.shape
        self._predicted = gains.F[:, : self._n] @ prior.mean
        self._last = np.full((len(gains.H), runs), np.nan)
        self._recent: deque[Array] = deque(maxlen=max(1, len(gains.smoothing)))
        self._cov = np.repeat(gains.guaranteed[:, :, None], runs, axis=2)

    def step(self, y: Array) -> Gaussian:
        """Take y(t), and return x̂(t − N | t), or for a predictor x̂(t | t − 1)."""
        gains = self._gains
        self._last = np.where(np.isnan(y), self._last, y)  # 1. Innovation
        innovation = np.where(np.isnan(self._last), 0.0, self._last - gains.H @ self._predicted)
        self._recent.appendleft(self._predicted[: self._n])  # 2. Filter and smooth
        for age, K in enumerate(gains.smoothing[: len(self._recent)]):
            self._recent[age] = self._recent[age] + K @ innovation
        self._predicted = gains.F @ self._predicted + gains.K @ innovation  # 3. Predict
        return Gaussian(self._recent[-1], self._cov)
