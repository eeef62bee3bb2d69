"""A user's own protocol: a class that is made from `(place, settings)` and has `average`."""

from collections.abc import Generator
from functools import cached_property
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from network.user_code.plugins import Plugin
from node.consensus.base import Average, Protocol, ProtocolSettings
from node.exchange import Exchange, Place


class UserProtocol(Protocol):
    """The user's instance is made at first use, so each start of a node has a new one."""

    def __init__(self, place: Place, settings: ProtocolSettings, plugin: Plugin) -> None:
        super().__init__(place, settings)
        self._plugin = plugin

    @cached_property
    def _own(self) -> Any:
        return self._plugin.load()(self.place, self.settings)

    @property
    def keys(self) -> set[str]:
        return {"rounds", "epsilon", "threshold"}

    def average(self, value: Array) -> Exchange[Average]:
        result = self._own.average(value.copy())
        if isinstance(result, Generator):
            result = yield from result
        mean, nodes = result if isinstance(result, Average) else (result, self.place.nodes)
        if not isinstance(mean, np.ndarray) or mean.shape != value.shape:
            raise ValueError(
                f"{self._plugin.name}.average must return an array of the shape that it was "
                f"given, {value.shape}, not {getattr(mean, 'shape', type(mean).__name__)}"
            )
        return Average(mean.copy(), nodes)
