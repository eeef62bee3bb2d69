"""The protocols by name."""

from node.consensus.base import Protocol
from node.consensus.flood import Flood
from node.consensus.hankel import Hankel
from node.consensus.ratio import Ratio
from node.consensus.running_sum import RunningSum
from node.consensus.spectral import Spectral
from node.consensus.tree import Tree
from node.consensus.weighted import Dynamic, Laplacian, Metropolis

PROTOCOLS: dict[str, type[Protocol]] = {
    "laplacian": Laplacian,
    "metropolis": Metropolis,
    "dynamic": Dynamic,
    "ratio": Ratio,
    "hankel": Hankel,
    "spectral": Spectral,
    "tree": Tree,
    "running-sum": RunningSum,
    "flood": Flood,
}
