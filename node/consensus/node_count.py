"""What turns an average of the nodes' information into a sum.

A protocol returns the matrix Σ w_j I_j, for weights w_j that no node knows, with a vector whose
noise has the covariance Σ w_j² I_j. Multiplying both by ω claims the information ω Σ w_j I_j and
brings the noise ω² Σ w_j² I_j. So the consistent ω is the ratio of the two sums, which is N only if
every weight is 1 / N.
"""

import numpy as np

from consensim.common.arrays import Array
from network.random_streams import Stream
from node.consensus.base import Average, Protocol
from node.exchange import Exchange
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, packed_size

_PROBES, _NUMBERS = 4, 16  # the fewest probes, and the fewest numbers in all of them together
_FORGETTING = 0.7
_JUMP = 3.0
"""A rise of 1 / ω by this factor is taken for a split of the network, and is not smoothed."""
_RIDGE = 1e-9


def probe_count(components: int) -> int:
    return max(_PROBES, _NUMBERS // components)


class EffectiveCount:
    """Estimates ω from probes: made-up noise of covariance I_j, which is averaged with the data.

    The nodes draw theirs independently, so the averaged probes have the covariance Σ w_j² I_j.
    """

    def __init__(self, protocol: Protocol, random: Stream) -> None:
        self._protocol, self._random = protocol, random
        self._share: Array | float = np.nan  # 1 / ω, once information has arrived

    def average(self, value: Array, prior: Gaussian, step: int) -> Exchange[Average]:
        """The average, with ω as its node count. `value` begins with information about `prior`."""
        n, runs = len(prior.mean), value.shape[-1]
        size, count = packed_size(n), probe_count(n)
        signs = np.sign(self._random.uniform(step, width=n * count) - 0.5).reshape(n, count, runs)
        probes = la.product(_root(la.unpack(value[n:size], n), prior.cov), signs)
        agreed = yield from self._protocol.average(np.vstack([value, probes.reshape(-1, runs)]))
        mean, probes = np.split(agreed.mean, [len(value)])
        self._observe(mean[:size], probes.reshape(signs.shape), prior)
        return Average(mean, self._count())

    def _observe(self, heard: Array, probes: Array, prior: Gaussian) -> None:
        """Compare the two sums by their traces against the posterior covariance.

        That has no unit, and no direction counts for more than 1, so a very exact sensor of one
        component cannot hide how few nodes were heard about the others.
        """
        n, count, _ = probes.shape
        P = information.absorb(prior, heard * self._count()).cov
        claimed = (P * la.unpack(heard[n:], n)).sum(axis=(0, 1))
        noise = (probes * la.product(P, probes)).sum(axis=(0, 1)) / count
        share = noise / np.where(claimed > 0, claimed, 1.0)
        usual = share < _JUMP * np.maximum(self._share, 1 / self._protocol.place.nodes)
        share = np.where(usual, _FORGETTING * self._share + (1 - _FORGETTING) * share, share)
        self._share = np.where(claimed > 0, share, self._share)

    def _count(self) -> Array:
        share = np.nan_to_num(self._share, nan=1.0)
        return np.asarray(1 / np.clip(share, 1 / self._protocol.place.nodes, 1))


def _root(matrix: Array, P: Array) -> Array:
    """S with S Sᵀ = I, for an information matrix I about a state of covariance P = L Lᵀ.

    I is mostly singular, and rounding would decide the signs in its Cholesky factor. This is
    I L C⁻ᵀ, where C Cᵀ is Lᵀ I L plus a slight ridge, which is continuous in I.
    """
    L = la.cholesky(P)
    half = la.product(la.transpose(L), matrix)
    whitened = la.product(half, L)
    C = la.cholesky(whitened + _RIDGE * np.trace(whitened) * la.identity(len(L)))
    return la.transpose(la.solve_lower(C, half))
