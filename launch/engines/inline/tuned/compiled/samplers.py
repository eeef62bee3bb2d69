"""The built-in samplers of many links, as tables that a compiled loop can read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from launch.engines.inline.tuned.compiled.fates import PLAYBACK
from network.laws import BLOCK, BernoulliLoss, Chain, Law, Sampler, Walk
from network.traces import Playback

LONGEST = np.iinfo(np.int16).max
"""Larger values are cut to this."""

Pair = tuple[Sampler | None, Sampler | None]


class SamplerLayout(NamedTuple):
    """Where the arrays of `Samplers` hold one sampler."""

    size: int
    """Its number of states, each with a value."""
    first_value: int
    """Where its values begin."""
    table: int
    """Where its thresholds begin."""
    stride: int
    """From one state's thresholds to the next one's; 0 for independent draws."""
    place: int
    """The index of round 1's draw among those of the step."""


def are_built_in(pairs: Sequence[Pair]) -> bool:
    return {type(one) for pair in pairs for one in pair} <= {
        type(None),
        Walk,
        Playback,
        BernoulliLoss,
    }


class Samplers:
    """Each link's loss and delay, from this step until a law begins a new period.

    `table` has each sampler's `SamplerLayout`.
    `keys` has the Philox key of its stream.
    `states`, `(runs, links, 2)`, has its state at the last tick.
    """

    def __init__(self, pairs: Sequence[Pair], runs: int, step: int) -> None:
        self._samplers = [one for pair in pairs for one in pair]
        self._thresholds, self._values = list[float](), [0]
        self._stored: dict[object, SamplerLayout] = {}
        self._periods: dict[int, tuple[Law, Chain]] = {}
        rows = [self._row(sampler, step) for sampler in self._samplers]
        self.table = np.array(rows, np.int64).reshape(-1, 2, len(SamplerLayout._fields))
        self.thresholds = np.array(self._thresholds, float)
        self.values = np.minimum(self._values, LONGEST).astype(np.int16)
        keys = (
            s.stream.key if isinstance(s, Walk | BernoulliLoss) else bytes(16)
            for s in self._samplers
        )
        self.keys = np.frombuffer(b"".join(keys), "<u8").astype(np.uint64).reshape(-1, 2, 2)
        states = np.zeros((len(rows), runs), np.int32)
        for i, sampler in enumerate(self._samplers):
            if isinstance(sampler, Walk | Playback):
                states[i] = sampler.state
        self.states = states.T.copy().reshape(runs, -1, 2)
        delays = {(row.size, row.first_value) for row in rows[1::2]}
        self.longest_delay = max((int(self.values[i : i + n].max()) for n, i in delays), default=0)

    def lasts(self, step: int) -> bool:
        return all(law.at(step) is chain for law, chain in self._periods.values())

    def give_back(self) -> None:
        """Move the samplers themselves on to `states`."""
        states = self.states.reshape(len(self.states), -1).T.astype(np.int64)
        each = states[:, 0].tolist() if states.shape[1] == 1 else states
        for sampler, state in zip(self._samplers, each, strict=True):
            if isinstance(sampler, Walk | Playback):
                sampler.state = state

    def _row(self, sampler: Sampler | None, step: int) -> SamplerLayout:
        if isinstance(sampler, Walk):
            chain = sampler.enter(step)
            self._periods[id(sampler.law)] = sampler.law, chain
            rows = chain.thresholds[-1:] if chain.independent else chain.thresholds
            return self._stored.get(chain) or self._store(chain, chain.values, rows, BLOCK)
        if isinstance(sampler, BernoulliLoss):
            rate = sampler.rate()
            return self._stored.get(rate) or self._store(rate, (1, 0), np.array([[rate]]), 1)
        if isinstance(sampler, Playback):
            trace = sampler.trace
            return self._stored.get(trace) or self._store(trace, trace.values, None, 0)
        return SamplerLayout(1, 0, PLAYBACK, 0, 0)

    def _store(
        self, model: object, values: Sequence[int], rows: Array | None, place: int
    ) -> SamplerLayout:
        row = SamplerLayout(len(values), len(self._values), PLAYBACK, 0, place)
        self._values += values
        if rows is not None:
            row = row._replace(table=len(self._thresholds), stride=rows.shape[1] * (len(rows) > 1))
            self._thresholds += rows.ravel().tolist()
        return self._stored.setdefault(model, row)
