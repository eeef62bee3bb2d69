"""Whether a covariance is one, and how large an error is by its measure.

Every tolerance is a share of a component's own size, so none depends on the units.
"""

import numpy as np

from consensim.common.arrays import Array, Mask
from launch.world.truth import RESOLUTION
from node.gaussian import linalg as la

_EXACT = 1e-12  # A standard deviation below this share of the filter's first is rounding error.
_ROUNDING = 1e-9  # So is an error below this share, in a direction that is claimed to be exact.
_CANCELLED = 1e-12  # The share of a variance that rounding can leave when all of it is taken away.


def squared_whitened(errors: Array, P: Array, root: Array, truth: Array, scales: Array) -> Array:
    """eᵀ P⁻¹ e for each column, given P's Cholesky factor.

    `scales` are standard deviations from which the filter has come down to P.
    A direction without variance is given that of rounding. A real error in it then counts as
    huge, and a rounding error as nothing.
    """
    pivots = la.diagonal(root)
    if la.some(exact := pivots <= RESOLUTION * np.abs(truth) + _EXACT * scales):
        sizes = np.abs(truth) + scales
        sizes = np.where(sizes > 0, sizes, np.abs(errors))
        floor = np.sqrt(_CANCELLED * np.abs(la.diagonal(P)) + (_ROUNDING * sizes) ** 2)
        root, each = root.copy(), np.arange(len(root))
        root[each, each] = np.where(exact, floor, pivots)
    white = la.solve_lower(root, errors[:, None])[:, 0]
    return np.asarray(np.add.reduce(white * white))


def indefinite(P: Array, root: Array, scales: Array) -> Mask:
    """The columns in which P is further from positive semi-definite than rounding explains.

    `scales` are standard deviations from which the filter has come down to P.
    """
    found: Mask = ~np.logical_and.reduce(la.diagonal(root) > 0)
    if la.some(found):
        doubtful = P[:, :, found]
        slack = _ROUNDING * np.abs(la.diagonal(doubtful)) + _CANCELLED * scales**2
        padded = doubtful + la.identity(len(P)) * (slack + np.finfo(float).tiny)
        found[found] = ~(la.diagonal(la.cholesky(padded)) > 0).all(axis=0)
    return found
