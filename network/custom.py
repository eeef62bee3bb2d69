"""A user's own link model: a plain function, or a class of which each link gets an instance."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from consensim.common.arrays import PerRun
from network.laws import Sampler, Spatial
from network.random_streams import Stream
from network.user_code.plugins import Plugin


@dataclass(frozen=True, eq=False)
class UserModel(Spatial):
    """Calls the code once a tick with `u`, a uniform number for each run.

    It also gets `step`, `round` and `distance` if it names them. It returns a whole number per run.
    """

    plugin: Plugin
    params: dict[str, Any]
    largest: int

    @cached_property
    def uses_distance(self) -> bool:
        """Whether the code has a parameter `distance` that `params` does not set."""
        return "distance" in inspect.signature(self._made()).parameters.keys() - self.params.keys()

    def _made(self) -> Any:
        found = self.plugin.load()
        params = deepcopy(self.params)  # Links share no state, in one process as in many.
        return found(**params) if inspect.isclass(found) else partial(found, **params)

    def start(self, stream: Stream, distance: Callable[[], float] = float) -> Sampler:
        code = self._made()
        asked = inspect.signature(code).parameters

        def sample(step: int, round: int) -> PerRun:
            time = {k: v for k, v in (("step", step), ("round", round)) if k in asked}
            where = {"distance": distance()} if self.uses_distance else {}
            u = stream.uniform(step, round)[0]
            given = np.broadcast_to(code(u, **time, **where), stream.runs)
            if not ((given >= 0) & (given <= self.largest) & (given % 1 == 0)).all():
                raise ValueError(
                    f"the link model {self.plugin.name} returned {given[:5]}; "
                    f"it must return whole numbers from 0 to {self.largest}"
                )
            return int(given[0]) if stream.runs == 1 else given.astype(np.int64)

        return sample
