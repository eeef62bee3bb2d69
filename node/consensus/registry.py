"""The protocols by name."""

from node.consensus.base import Protocol
from node.consensus.flood import Flood
from node.consensus.ratio import Ratio
from node.consensus.weighted import Dynamic, Laplacian, Metropolis

PROTOCOLS: dict[str, type[Protocol]] = {
    "laplacian": Laplacian,
    "metropolis": Metropolis,
    "dynamic": Dynamic,
    "ratio": Ratio,
    "flood": Flood,
}
