"""The information form, in which independent evidence adds up.

An information is one `(n + n(n+1)/2, runs)` array: the vector, then the matrix's upper triangle.
So it can be added, scaled, sent and averaged as it is.
"""

from collections.abc import Sequence

import numpy as np

from consensim.common.arrays import Array
from network.sensing import Reading
from node.gaussian import information as _information
from node.gaussian import linalg as _la
from node.gaussian.belief import Gaussian, Innovation, packed_components, packed_size
from node.gaussian.rule import Rule
from node.models.base import Sensor

__all__ = ["of_belief", "of_reading", "of_readings", "packed", "to_belief", "unpacked"]


def of_reading(belief: Gaussian, sensor: Sensor, rule: Rule, y: Array) -> Array:
    """Hᵀ V⁻¹ (y − ŷ + H x̂) and Hᵀ V⁻¹ H, leaving out the components of `y` that are NaN.

    H is the sensor's Jacobian over the predicted `belief`. V is the sensor's noise, plus the
    variance that H does not explain.
    """
    z = rule.propagate(sensor.h, belief)
    predicted = Gaussian(z.mean, sensor.noise.covariance_at(z) + z.unexplained())
    innovation = Innovation(y, predicted, sensor.angles)
    return _information.of_measurement(z.jacobian(), belief.mean, innovation)


def of_readings(
    belief: Gaussian, sensor: Sensor | None, rule: Rule, readings: Sequence[Reading]
) -> Array:
    """The sum over a step's readings, all taken to be of this step. Without any it is zero."""
    total = _information.nothing(*belief.mean.shape)
    if sensor is not None:
        for reading in readings:
            for row, y in enumerate(reading.values):
                total += of_reading(belief, sensor.at(reading.step, row), rule, y)
    return total


def of_belief(belief: Gaussian) -> Array:
    """P⁻¹ x̂ and P⁻¹. They are NaN in the runs in which P is singular."""
    matrix = _inverse(belief.root())
    return packed(_la.apply(matrix, belief.mean), matrix)


def to_belief(information: Array) -> Gaussian:
    """The belief with this information. It is NaN in the runs in which the matrix is singular."""
    vector, matrix = unpacked(information)
    cov = _inverse(_la.cholesky(matrix))
    return Gaussian(_la.apply(cov, vector), cov)


def packed(vector: Array, matrix: Array) -> Array:
    """An information vector `(n, runs)` and its symmetric matrix `(n, n, runs)`, as one array."""
    triangle = _la.pack(matrix)
    return np.concatenate([vector, np.broadcast_to(triangle, (len(triangle), vector.shape[1]))])


def unpacked(information: Array) -> tuple[Array, Array]:
    """The vector and the matrix."""
    rows = len(information) if np.ndim(information) == 2 else 0
    n = packed_components(rows)
    if not rows or rows != packed_size(n):
        raise ValueError(
            f"an information is (n + n(n+1)/2, runs), not {np.shape(information)}; "
            "take off whatever was sent along with it"
        )
    return information[:n], _la.unpack(information[n:], n)


def _inverse(root: Array) -> Array:
    """Of the matrix with this Cholesky factor."""
    return np.where((_la.diagonal(root) > 0).all(axis=0), _la.inverse(root), np.nan)
