"""Checking what a program's step returns, since the program may be a user's."""

import numpy as np

from node.filters.base import Estimate
from node.gaussian.belief import Angles, Gaussian, difference


def valid_estimate(result: object, prior: Gaussian, angles: Angles) -> Estimate:
    """The result as an estimate with its angles wrapped. It must have the shapes of `prior`."""
    estimate = Estimate(result) if isinstance(result, Gaussian) else result
    if not isinstance(estimate, Estimate):
        raise TypeError(f"step must return a Gaussian or an Estimate, not {estimate!r}")
    shapes, expected = [np.shape(a) for a in estimate.belief], [a.shape for a in prior]
    if shapes != expected:
        raise ValueError(f"the estimate has shapes {shapes}; runs last, they are {expected}")
    if angles:
        mean = difference(estimate.belief.mean, np.zeros(1), angles)
        return estimate._replace(belief=Gaussian(mean, estimate.belief.cov))
    return estimate
