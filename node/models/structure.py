"""The general linear model of Tao, Li and Liu (2023), whose variances are known only by bounds.

x(t+1) = (F + Σ α_k F_k) x + (G + Σ β_k G_k) w        z = (H + Σ α_k H_k) x + D w + η
"""

from typing import NamedTuple

from consensim.common.arrays import Array


class Disturbance(NamedTuple):
    """A scalar white noise, and the matrix that it multiplies."""

    matrix: Array
    variance: float
    bound: float


class Coupling(NamedTuple):
    """A sensor's part of the model."""

    H: Array
    D: Array
    on_state: tuple[Array, ...]
    """H_k, for each of the target's α_k."""
    R: Array
    """The covariance of η."""
    R_bound: Array

    @property
    def plain(self) -> bool:
        """Whether the sensor's noise is independent of the target's."""
        return not self.D.any() and not any(H.any() for H in self.on_state)


class Structure(NamedTuple):
    """The target's part of the model."""

    F: Array
    G: Array
    Q: Array
    Q_bound: Array
    on_state: tuple[Disturbance, ...] = ()
    """Each α_k with its F_k."""
    on_input: tuple[Disturbance, ...] = ()
    """Each β_k with its G_k."""
    output: tuple[Array, Array, tuple[Array, ...]] | None = None
    """A sensor's H, D and H_k, if the target's model decides them."""

    @property
    def plain(self) -> bool:
        return not self.on_state and not self.on_input
