"""The built-in samplers of many links, as tables that a compiled loop can read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from launch.engines.inline.tuned.compiled.fates import PLAYBACK
from network.laws import BLOCK, Chain, Law, Losses, Sampler, Walk
from network.traces import Playback

LONGEST = np.iinfo(np.int16).max
"""Larger values are cut to this."""

Pair = tuple[Sampler | None, Sampler | None]


def are_built_in(pairs: Sequence[Pair]) -> bool:
    return {type(one) for pair in pairs for one in pair} <= {type(None), Walk, Playback, Losses}


class Samplers:
    """Each link's loss and delay, from this step until a law begins a new period.

    `table[link, which]` is a sampler's number of values, where its rows begin in `thresholds`,
    where its `values` begin, and the place of round 1's draw among the step's. `keys` are Philox's.
    `states` is `(runs, links, 2)`.
    """

    def __init__(self, pairs: Sequence[Pair], runs: int, step: int) -> None:
        self._samplers = [one for pair in pairs for one in pair]
        self._thresholds, self._values = list[float](), [0]
        self._stored: dict[Any, tuple[int, int, int, int]] = {}
        self._periods: dict[int, tuple[Law, Chain]] = {}
        rows = [self._row(sampler, step) for sampler in self._samplers]
        self.table = np.array(rows, np.int64).reshape(-1, 2, 4)
        self.thresholds = np.array(self._thresholds, float)
        self.values = np.minimum(self._values, LONGEST).astype(np.int16)
        keys = (s.stream.key if isinstance(s, Walk | Losses) else bytes(16) for s in self._samplers)
        self.keys = np.frombuffer(b"".join(keys), "<u8").astype(np.uint64).reshape(-1, 2, 2)
        states = np.zeros((len(rows), runs), np.int32)
        for i, sampler in enumerate(self._samplers):
            if isinstance(sampler, Walk | Playback):
                states[i] = sampler.state
        self.states = states.T.copy().reshape(runs, -1, 2)
        delays = {(size, first) for size, _, first, _ in rows[1::2]}
        self.longest_delay = max((int(self.values[i : i + n].max()) for n, i in delays), default=0)

    def last(self, step: int) -> bool:
        return all(law.at(step) is chain for law, chain in self._periods.values())

    def give_back(self) -> None:
        """Move the samplers themselves on to `states`."""
        states = self.states.reshape(len(self.states), -1).T.astype(np.int64)
        each = states[:, 0].tolist() if states.shape[1] == 1 else states
        for sampler, state in zip(self._samplers, each, strict=True):
            if isinstance(sampler, Walk | Playback):
                sampler.state = state

    def _row(self, sampler: Sampler | None, step: int) -> tuple[int, int, int, int]:
        if isinstance(sampler, Walk):
            chain = sampler.enter(step)
            self._periods[id(sampler.law)] = sampler.law, chain
            return self._stored.get(chain) or self._store(
                chain, chain.values, chain.thresholds.ravel().tolist(), BLOCK
            )
        if isinstance(sampler, Losses):
            rate = sampler.rate()
            return self._stored.get(rate) or self._store(rate, (1, 0), [rate] * 3, 1)
        if isinstance(sampler, Playback):
            trace = sampler.trace
            return self._stored.get(trace) or self._store(trace, trace.values, None, 0)
        return 1, PLAYBACK, 0, 0

    def _store(
        self, model: object, values: Sequence[int], thresholds: list[float] | None, place: int
    ) -> tuple[int, int, int, int]:
        start = PLAYBACK if thresholds is None else len(self._thresholds)
        row = self._stored[model] = len(values), start, len(self._values), place
        self._thresholds += thresholds or ()
        self._values += values
        return row
