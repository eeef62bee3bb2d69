"""A user's own link model: a plain function, or a class of which each link gets an instance."""

import inspect
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from network.arrays import PerRun
from network.laws import Sampler
from network.plugins import Plugin
from network.random_streams import Stream


@dataclass(frozen=True, eq=False)
class UserModel:
    """Calls the code once a tick with `u`, a uniform number for each run.

    It also gets `step` and `round` if it names them, and returns a whole number for each run.
    """

    plugin: Plugin
    params: dict[str, Any]
    largest: int

    def start(self, stream: Stream) -> Sampler:
        found = self.plugin.load()
        is_class = inspect.isclass(found)
        params = deepcopy(self.params)  # Links share no state, in one process as in many.
        code: Any = found(**params) if is_class else partial(found, **params)
        asked = inspect.signature(code).parameters

        def sample(step: int, round: int) -> PerRun:
            time = {k: v for k, v in (("step", step), ("round", round)) if k in asked}
            given = np.broadcast_to(code(stream.uniform(step, round)[0], **time), stream.runs)
            if not ((given >= 0) & (given <= self.largest) & (given % 1 == 0)).all():
                raise ValueError(
                    f"the link model {self.plugin.name} returned {given[:5]}; "
                    f"it must return whole numbers from 0 to {self.largest}"
                )
            return int(given[0]) if stream.runs == 1 else given.astype(np.int64)

        return sample
