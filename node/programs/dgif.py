"""DGIF (Yang et al. 2016): the nodes agree on the sum of their information vectors."""

from collections.abc import Sequence

import numpy as np

from network.arrays import Array, PerRun
from network.sensing import Reading
from node.exchange import Exchange
from node.filters.base import Estimate
from node.filters.refilter import rows_present
from node.filters.window import Window
from node.gaussian import information
from node.gaussian.belief import select
from node.gaussian.rule import Rule
from node.models.base import Sensor, Tick
from node.programs.base import Options, Setup


class Informant:
    """Turns one sensor's readings into information about a window of states."""

    def __init__(self, sensor: Sensor | None, rule: Rule, options: Options) -> None:
        self._sensor, self._rule, self._staleness = sensor, rule, options.staleness
        self.too_late: PerRun = 0

    @property
    def details(self) -> dict[str, Array]:
        return self._staleness.details if self._staleness else {}

    def inform(self, prior: Window, tick: Tick, readings: Sequence[Reading]) -> Array:
        total, self.too_late = information.nothing(*prior.joint.mean.shape), 0
        if self._sensor is None:
            return total
        if self._staleness:
            self._staleness = self._staleness.predicted(tick.step)
        for step, values in readings:
            if (lag := tick.step - step) > (0 if self._staleness else prior.depth):
                self.too_late = self.too_late + rows_present(values)
            elif self._staleness:
                part, self._staleness = prior.stale_information(
                    self._sensor, self._rule, values[0], self._staleness
                )
                total += part
            else:
                for y in values:
                    total += prior.stamped_information(self._sensor, self._rule, y, lag)
        return total


class Dgif:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._window = Window.start(setup.prior, setup.options.depth)
        self._informant = Informant(setup.sensor, setup.rule, setup.options)

    def step(self, tick: Tick, readings: Sequence[Reading]) -> Exchange[Estimate]:
        setup, informant = self._setup, self._informant
        prior = self._window.predicted(setup.motion, setup.rule, tick)
        own = informant.inform(prior, tick, readings)
        if setup.options.share_prior:
            prior, total = yield from self._agree_on_both(prior, own)
        else:
            total = (yield from setup.protocol.average(own)).total
        self._window = prior.absorbed(total)
        return Estimate(self._window.state(), informant.details, {"too_late": informant.too_late})

    def _agree_on_both(self, prior: Window, own: Array) -> Exchange[tuple[Window, Array]]:
        """Average the priors too. A singular one has no information form, and sits this out."""
        known, regular = information.of_belief(prior.joint)
        agreed = yield from self._setup.protocol.average(np.vstack([own, known, regular]))
        size = len(own)
        shared = agreed.mean[size:-1] / np.where(regular, agreed.mean[-1], 1.0)
        joint = select(regular, information.to_belief(shared, prior.joint.mean), prior.joint)
        return Window(joint, prior.n), agreed.total[:size]
