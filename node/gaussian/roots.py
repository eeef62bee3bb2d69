"""The Kalman update on square roots, for the runs in which P − K S Kᵀ would cancel.

A quantity is written as its mean plus `rows` times a white noise, so that its covariance is
rows rowsᵀ. Quantities whose rows share columns are correlated. Nothing is ever squared, so
variances may differ by twice as many digits as a covariance holds.
"""

from collections.abc import Sequence

import numpy as np

from consensim.common.arrays import Array, Mask
from node.gaussian import linalg as la
from node.gaussian.belief import (
    Angles,
    Gaussian,
    Innovation,
    SquareRootGaussian,
    condition,
    difference,
    select,
)
from node.gaussian.rule import Moments


def cancels(z: Moments, suspected: Mask) -> Mask:
    """Those `suspected` runs in which x explains all but a negligible part of z's variance."""
    if not la.some(suspected):
        return suspected
    left = la.diagonal(la.cholesky(z.unexplained())) ** 2
    result: Mask = suspected & (la.NEGLIGIBLE * la.diagonal(z.cov) > left).any(axis=0)
    return result


def factored(usual: Gaussian, where: Mask, rows: Array) -> Gaussian:
    """`usual`, but in the runs of `where` with the covariance that `rows` give."""
    return select(where, SquareRootGaussian.of(usual.mean, la.triangular(rows)), usual)


def conditioned(mean: Array, x: Array, z: Array, residual: Array) -> Gaussian:
    """The belief about x, given that z is `residual` above its mean; NaN components are left out.

    The array algorithm: the triangular root of (z, x) holds √S, K √S and the posterior's root.
    """
    m, seen = len(z), ~np.isnan(residual)
    L = la.triangular(la.stacked(np.where(seen[:, None], z, 0.0), x))
    white = la.solve_lower(L[:m, :m], np.where(seen, residual, 0.0)[:, None])[:, 0]
    return SquareRootGaussian.of(
        mean + la.apply(L[m:, :m], white), la.without_rounding(L[m:, m:], x)
    )


def updated(
    prior: Gaussian,
    cross: Array,
    innovation: Innovation,
    z: Moments,
    lost: Mask,
    part: slice = slice(None),
) -> Gaussian:
    """`condition`, on square roots in the runs that need them.

    Args:
        z: The moments of the reading.
        lost: The runs in which the sensor's noise is a negligible part of `z.cov`.
        part: The components of the state that `z` is a function of.
    """
    usual = condition(prior, cross, innovation)
    if not la.some(where := prior.ill_conditioned | cancels(z, lost)):
        return usual
    L = prior.root()
    return select(where, conditioned(prior.mean, L, z.rows(L[part]), innovation.residual), usual)


def mixed(weights: Array, means: Sequence[Array], rows: Sequence[Array], angles: Angles) -> Array:
    """The rows of a quantity that is one of several, with these probabilities."""
    each = la.stacked(*rows)
    each = each.reshape(len(rows), -1, *each.shape[1:])
    offsets = np.array([difference(mean, means[0], angles) for mean in means])[:, :, None]
    shares = weights[:, None, None]
    common, shift = (shares * each).sum(axis=0), (shares * offsets).sum(axis=0)
    scale = np.sqrt(shares)
    return la.beside(common, *(scale * (each - common)), *(scale * (offsets - shift)))
