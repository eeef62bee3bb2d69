"""Checking what a program's step sends and returns, since the program may be a user's."""

from collections.abc import Mapping

import numpy as np

from consensim.common.arrays import Array
from consensim.common.wording import listed
from node.exchange import Place, Send
from node.filters.base import Estimate
from node.gaussian.belief import Angles, Gaussian, difference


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


def valid_records(estimate: Estimate, *, details: bool) -> Estimate:
    """The estimate with each count and detail as one number per run. `details` keeps the latter."""
    runs = estimate.belief.mean.shape[-1]
    return Estimate(
        estimate.belief,
        _per_run("details", estimate.details, runs) if details else {},
        _per_run("counts", estimate.counts, runs),
    )


def _per_run(field: str, given: object, runs: int) -> dict[str, Array]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f'Estimate.{field} must be a dict with text keys, as in {{"gain": gain}}')
    found = {}
    for name, value in given.items():
        where = f'Estimate.{field}["{name}"]'
        try:
            array = np.asarray(value)
            array = array if array.dtype.kind in "biufc" else np.vectorize(float)(array)
        except (TypeError, ValueError):
            raise TypeError(f"{where} is {value!r:.60}; it must be numbers") from None
        if array.dtype.kind == "c":
            raise TypeError(f"{where} is complex; give each of its two parts its own name")
        if array.size != 1 and (array.size, array.shape[-1]) != (runs, runs):
            raise ValueError(
                f"{where} has the shape {array.shape}; it must be one number for each run, here "
                f"({runs},). Give each component of a vector its own name"
            )
        found[name] = np.broadcast_to(array.ravel(), runs)
    return found
