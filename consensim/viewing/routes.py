"""The paths of moving nodes, in bounded memory."""

import numpy as np

from consensim.common.arrays import Array
from launch.results.journal import Record
from network.frames import unpack_array

_KEPT = 1_000  # steps


class NodeTracks:
    """Keeps every step of a short run, and evenly spaced steps of a long one."""

    def __init__(self) -> None:
        self._places: list[Array] = []
        self._stride = 1

    def add(self, record: Record) -> None:
        if "poses" in record and (record["step"] - 1) % self._stride == 0:
            self._places.append(unpack_array(record["poses"])[:, :2].copy())
            if len(self._places) > _KEPT:
                self._places, self._stride = self._places[::2], 2 * self._stride

    def leading_to(self, step: int, places: Array, memory: int | None = None) -> Array:
        """`(peers, points, 2)`: the paths over the last `memory` steps, up to these places."""
        first = max(0, step - (memory or step))
        kept = self._places[-(-first // self._stride) : -(-(step - 1) // self._stride)]
        return np.stack([*kept, places], axis=1)
