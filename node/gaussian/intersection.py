"""Covariance intersection: consistent whatever the correlation between the beliefs' errors.

P⁻¹ = Σ ω_i P_i⁻¹      P⁻¹ x̂ = Σ ω_i P_i⁻¹ x̂_i      Σ ω_i = 1
"""

from collections.abc import Sequence

import numpy as np

from consensim.common.arrays import Array
from node.gaussian import linalg as la
from node.gaussian.belief import Angles, Gaussian, SquareRootGaussian, difference, select
from node.gaussian.roots import conditioned


def intersection(beliefs: Sequence[Gaussian], weights: Array, angles: Angles = ()) -> Gaussian:
    """`weights` is `(len(beliefs), runs)`. A belief of weight 0 is left out, even if it is NaN."""
    heaviest, first = beliefs[0], weights.argmax(axis=0)
    for index in set(first.tolist()):
        heaviest = select(first == index, beliefs[index], heaviest)
    near = heaviest.mean  # Offsets from it keep their digits, and can be wrapped.
    matrix, vector = np.zeros_like(heaviest.cov), np.zeros_like(near)
    singular = np.zeros(near.shape[-1], bool)
    for (x, P), weight in zip(beliefs, weights, strict=True):
        root, regular = la.factor(P)
        inverse, used = la.inverse(root), weight != 0
        singular |= used & ~regular
        matrix += np.where(used, weight * inverse, 0.0)
        vector += np.where(used, weight * la.apply(inverse, difference(x, near, angles)), 0.0)
    root, regular = la.factor(matrix)
    P = la.inverse(root)
    fused = Gaussian(near + la.apply(P, vector), P)
    if la.some(singular := singular | ~regular):
        return select(singular, _on_roots(heaviest, beliefs, weights, angles), fused)
    return fused


def _on_roots(
    heaviest: Gaussian, beliefs: Sequence[Gaussian], weights: Array, angles: Angles
) -> Gaussian:
    """Where an inverse does not exist: each other belief is a reading of x with noise P / ω."""
    first = weights.argmax(axis=0)
    fused: Gaussian = SquareRootGaussian.of(
        heaviest.mean, heaviest.root() / np.sqrt(weights.max(axis=0))
    )
    for index, (belief, weight) in enumerate(zip(beliefs, weights, strict=True)):
        used, L = (weight != 0) & (first != index), fused.root()
        z = la.beside(L, belief.root() / np.sqrt(np.where(used, weight, 1.0)))
        residual = np.where(used, difference(belief.mean, fused.mean, angles), np.nan)
        fused = conditioned(fused.mean, L, z, residual)
    return fused
