"""Numbers with fewer bits: a sign, 8 bits of exponent, and the rest for the mantissa."""

import numpy as np

from consensim.common.arrays import Array

FULL = 64
SMALLEST, LARGEST = -125, 128  # exponents of single precision, for a mantissa in [1/2, 1)


def rounded(values: Array, bits: int) -> Array:
    """To the nearest such number, and to the even one in a tie. 32 bits are IEEE single precision.

    >>> rounded(np.array([1.2, 1.3, -100.0, 1e39]), 10)
    array([  1. ,   1.5, -96. ,   inf])
    """
    last_place = np.maximum(np.frexp(values)[1], SMALLEST) - (bits - 8)
    with np.errstate(over="ignore"):
        near = np.ldexp(np.rint(np.ldexp(values, -last_place)), last_place)
    return np.asarray(np.where(np.abs(near) >= 2.0**LARGEST, np.copysign(np.inf, near), near))
