"""The built-in samplers of many links, as tables that a compiled loop can read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from launch.engines.inline.tuned.compiled.fates import LONGEST, PLAYBACK, TICK
from network.laws import BLOCK, BernoulliLoss, Chain, Law, Sampler, Walk
from network.link import Outlet
from network.traces import Playback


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


def _keys(outlet: Outlet) -> bytes:
    pair = outlet.loss, outlet.delay
    keys = [s.stream.key if isinstance(s, Walk | BernoulliLoss) else bytes(16) for s in pair]
    return b"".join([*keys, bytes(16) if outlet.spec.simple else outlet.mishaps.key])


class Samplers:
    """Each link's loss, delay and mishaps, from this step until a law begins a new period.

    `table` has each sampler's `SamplerLayout`.
    `values` has their values, times TICK.
    `states`, `(runs, links, 2)`, has its state at the last tick.
    `keys` has the Philox keys of each link's loss, delay and mishaps.
    `rates` has each link's `reorder`, `duplicate` and `corrupt`.
    """

    def __init__(self, outlets: Sequence[Outlet | None], runs: int, step: int) -> None:
        faulty = [o if o and not o.spec.punctual else None for o in outlets]
        self._samplers = [s for o in faulty for s in ((o.loss, o.delay) if o else (None, None))]
        rates = [
            (o.spec.reorder, o.spec.duplicate, o.spec.corrupt) if o else (0, 0, 0) for o in faulty
        ]
        self.rates = np.array(rates, float).reshape(-1, 3)
        self._thresholds, self._values = list[float](), [0]
        self._stored: dict[object, SamplerLayout] = {}
        self._periods: dict[int, tuple[Law, Chain]] = {}
        rows = [self._row(sampler, step) for sampler in self._samplers]
        self.table = np.array(rows, np.int64).reshape(-1, 2, len(SamplerLayout._fields))
        self.thresholds = np.array(self._thresholds, float)
        self.values = (TICK * np.minimum(self._values, LONGEST)).astype(np.int16)
        keys = b"".join(_keys(outlet) if outlet else bytes(48) for outlet in faulty)
        self.keys = np.frombuffer(keys, "<u8").astype(np.uint64).reshape(-1, 3, 2)
        states = np.zeros((len(rows), runs), np.int32)
        for i, sampler in enumerate(self._samplers):
            if isinstance(sampler, Walk | Playback):
                states[i] = sampler.state
        self.states = states.T.copy().reshape(runs, -1, 2)
        delays = {(row.size, row.first_value) for row in rows[1::2]}
        longest = max((int(self.values[i : i + n].max()) for n, i in delays), default=0)
        self.longest_delay = longest // TICK + bool(self.rates[:, 0].any())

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
