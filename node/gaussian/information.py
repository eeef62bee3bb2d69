"""Information vectors: the form in which independent evidence adds up.

One is a `(n + n(n+1)/2, runs)` array: the vector i, then the upper triangle of the matrix I.
"""

import numpy as np

from consensim.common.arrays import Array, Mask
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, Prefactored, packed_size, select
from node.gaussian.roots import conditioned


def nothing(n: int, runs: int) -> Array:
    return np.zeros((packed_size(n), runs))


def of_measurement(H: Array, around: Array, innovation: Innovation) -> Array:
    """Hᵀ V⁻¹ (y − ŷ + H x̂) and Hᵀ V⁻¹ H, given the innovation of y under V, and x̂ = `around`."""
    W = innovation.whiten(H)
    vector = la.apply(la.transpose(W), innovation.white + la.apply(W, around))
    return np.concatenate([vector, la.pack(la.gram(W))])


def of_belief(belief: Gaussian) -> tuple[Array, Mask]:
    """P⁻¹ x̂ and P⁻¹, and the runs in which they exist. The other runs get zeros."""
    prefactored = Prefactored.of(belief)
    regular, matrix = prefactored.regular, la.inverse(prefactored.root())
    packed = np.concatenate([la.apply(matrix, belief.mean), la.pack(matrix)])
    return np.where(regular, packed, 0.0) if la.some(~regular) else packed, regular


def to_belief(information: Array, near: Array) -> tuple[Gaussian, Mask]:
    """The belief with this information, and the runs in which its matrix is well conditioned.

    The mean is solved for as an offset from the point `near`.
    """
    n = len(near)
    matrix = la.unpack(information[n:], n)
    root, regular = la.factor(matrix)
    cov = la.inverse(root)
    mean = near + la.apply(cov, information[:n] - la.apply(matrix, near))
    return Gaussian(mean, cov), regular


def absorb(prior: Gaussian, information: Array) -> Gaussian:
    """The posterior, as P = L (1 + Lᵀ I L)⁻¹ Lᵀ, which needs no inverse of the prior L Lᵀ."""
    n = len(prior.mean)
    matrix = la.unpack(information[n:], n)
    L = prior.root()
    gain = la.sandwich(la.transpose(L), matrix)
    cov = la.gram(la.solve_lower(la.cholesky(la.identity(n) + gain), la.transpose(L)))
    pull = information[:n] - la.apply(matrix, prior.mean)
    usual = Gaussian(prior.mean + la.apply(cov, pull), cov)
    swamped = la.NEGLIGIBLE * la.diagonal(gain) > 1
    if not (la.some(swamped) or la.some(prior.ill_conditioned)):
        return usual
    where = prior.ill_conditioned | swamped.any(axis=0)
    # With I = C Cᵀ, the information is that of a reading of Cᵀ x in unit noise.
    C = la.cholesky(matrix)
    z = la.beside(la.product(la.transpose(C), L), la.identity(n))
    residual = la.solve_lower(C, pull[:, None])[:, 0]
    return select(where, conditioned(prior.mean, L, z, residual), usual)
