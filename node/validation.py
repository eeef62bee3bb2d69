"""Checking what a program's step sends and returns, since the program may be a user's."""

import numpy as np

from node.exchange import Place, Send
from node.filters.base import Estimate
from node.gaussian.belief import Angles, Gaussian, difference
from topologies.wording import listed


def addressed(message: Send, place: Place) -> Send:
    """Ids are text, but here as in a topology file the number 2 stands for "2"."""
    if all(isinstance(to, str) for to in message.payloads):
        return message
    payloads = {str(to): payload for to, payload in message.payloads.items()}
    if len(payloads) < len(message.payloads):
        raise ValueError("Send names a neighbour twice, as a number and as text")
    if unknown := payloads.keys() - place.neighbours:
        raise ValueError(
            f"there is no link to {min(unknown)}; Send takes the ids in setup.place.neighbours, "
            f"here {listed(place.neighbours) or 'none'}"
        )
    return message._replace(payloads=payloads)


def valid_estimate(result: object, prior: Gaussian, angles: Angles) -> Estimate:
    """The result as an estimate with its angles wrapped. It must have the shapes of `prior`."""
    estimate = Estimate(result) if isinstance(result, Gaussian) else result
    if not isinstance(estimate, Estimate):
        raise TypeError(f"step must return a Gaussian or an Estimate, not {estimate!r}")
    shapes, expected = [*map(np.shape, estimate.belief)], [prior.mean.shape, prior.cov.shape]
    if shapes != expected:
        raise ValueError(f"the estimate has shapes {shapes}; runs last, they are {expected}")
    if angles:
        mean = difference(estimate.belief.mean, np.zeros(1), angles)
        return estimate._replace(belief=Gaussian(mean, estimate.belief.cov))
    return estimate
