"""What every protocol offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from network.arrays import Array, Mask, PerRun
from node.exchange import Exchange, Place


class Average(NamedTuple):
    """The mean of the nodes' values, and how many nodes it stands for."""

    mean: Array
    nodes: PerRun

    @property
    def total(self) -> Array:
        return self.mean * self.nodes


@dataclass(frozen=True)
class Settings:
    """The `[consensus]` table, with its defaults filled in."""

    rounds: int
    epsilon: float = 0.0
    threshold: float = 0.0


class Protocol(ABC):
    """One node's part in a protocol."""

    directed: ClassVar[bool] = True
    """Whether it works on a directed graph."""

    def __init__(self, place: Place, settings: Settings) -> None:
        self.place, self.settings = place, settings

    @abstractmethod
    def average(self, value: Array) -> Exchange[Average]:
        """Agree on the mean of `value`, `(d, runs)`, over the nodes."""


def moved(old: Array, new: Array, threshold: float) -> Mask:
    """The runs in which some component changed by `threshold` or more (or became NaN)."""
    return np.asarray(~(np.abs(new - old).max(axis=0) < threshold))
