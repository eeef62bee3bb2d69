"""Matrices as users write them. An error's message starts with the key at fault."""

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError

Matrix = float | list[float] | list[list[float]]


def matrix(value: Matrix, key: str, columns: int) -> Array:
    """A matrix with this many columns; a flat list is one row."""
    result = np.atleast_2d(numbers(value, key))
    if result.shape[1] != columns:
        raise InputError(
            f"{key} has {result.shape[1]} columns; it needs one for each of the "
            f"{columns} components of target.x0"
        )
    return result


def covariance(value: Matrix | Array, key: str, size: int) -> Array:
    """A covariance: a matrix, its diagonal as a list, or a multiple of the identity."""
    given = numbers(value, key)
    result = given if given.ndim == 2 else np.diag(given) if given.ndim else given * np.eye(size)
    if result.shape != (size, size):
        raise InputError(
            f"{key} is {result.shape[0]} by {result.shape[1]} but must be {size} by {size}; "
            f"give a number, a list of {size} variances, or the whole matrix"
        )
    if (result.diagonal() < 0).any():
        raise InputError(f"{key} has the negative variance {result.diagonal().min():g}")
    if (np.abs(result - result.T) > 1e-9 * np.abs(result.T)).any():
        raise InputError(f"{key} is not symmetric; a covariance equals its transpose")
    if smallest_eigenvalue(result) < -1e-9:
        raise InputError(
            f"{key} is not positive semi-definite; its off-diagonal entries are too large "
            "for its variances"
        )
    return 0.5 * (result + result.T)


def bound(value: Matrix | None, key: str, actual: Array) -> Array:
    """An upper bound of a covariance; by default, the covariance itself."""
    if value is None:
        return actual
    result = covariance(value, f"{key}_bound", len(actual))
    if smallest_eigenvalue(result - actual, np.maximum(result, actual)) < -1e-9:
        raise InputError(f"{key}_bound is below {key}; it must be an upper bound of it")
    return result


def smallest_eigenvalue(cov: Array, like: Array | None = None) -> float:
    """In the standard deviations of `like`, or its own, so that units do not matter."""
    variances = (cov if like is None else like).diagonal()
    if cov[variances == 0].any():
        return -np.inf  # What has no variance has no covariance.
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    return float(np.linalg.eigvalsh(cov / np.outer(scale, scale))[0])


def is_singular(cov: Array) -> bool:
    return smallest_eigenvalue(cov) <= 1e-12


def numbers(value: Matrix | Array, key: str) -> Array:
    try:
        result = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be numbers, in rows of equal length") from None
    if not result.size or result.ndim > 2 or not np.isfinite(result).all():
        raise InputError(f"{key} must be a number, list or matrix of finite numbers")
    return result
