"""Estimators that the launcher runs beside the network, to measure it by."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import islice, tee

import numpy as np

from consensim.common.arrays import Array
from fusion_center.base import CenterSetup
from fusion_center.centralized import Centralized
from fusion_center.cgif import Cgif
from launch.scenario.build.models import Target
from launch.scenario.scenario import Scenario
from launch.world.world import Scene
from network.laws import Law
from network.messages import Packet
from node.filters.staleness import Staleness
from node.filters.window import Window
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.programs.base import Lateness, Setup


def _setup(scenario: Scenario, target: Target, prior: Gaussian) -> Setup:
    """The filters' own rule and window, with all the noises of this model."""
    setup = next(iter(scenario.plans.values())).setup
    rule = setup.rule.for_runs(prior.mean.shape[-1])
    return replace(setup, motion=target.motion, prior=prior, rule=rule)


class PredictionOnly:
    """Prediction alone: what measurements have to beat, and all that a lone new node knows."""

    def __init__(self, scenario: Scenario, prior: Gaussian) -> None:
        believed = scenario.mismatch.target or scenario.target
        self._scenario, self._setup = scenario, _setup(scenario, believed, prior)
        self._window, self._ticks, self._step = self._setup.window(0), scenario.ticks(), 0

    def window(self, step: int, depth: int) -> Window:
        """The belief after `step`, about that step's state and the `depth` before it."""
        first = max(0, step - depth)
        if first < self._step:
            self._window, self._ticks, self._step = self._setup.window(0), self._scenario.ticks(), 0
        self._window = reduce(
            self._predicted, islice(self._ticks, first - self._step), self._window
        )
        self._step = first
        self._ticks, recent = tee(self._ticks)
        return reduce(self._predicted, islice(recent, step - first), self._window.resized(depth))

    def mean(self, tick: Tick) -> Array:
        """The mean after the next step. Under a linear model it needs no covariance.

        The covariance is then left behind, so one object serves either this or `window`.
        """
        (mean, cov), n = self._window
        with suppress(Exception):
            if tick.dt and (f := self._setup.motion.at(tick)).matrix is not None:
                self._window = Window(Gaussian(f.function(mean), cov), n)
                return self._window.joint.mean
        self._window = self._predicted(self._window, tick)
        return self._window.joint.mean

    def _predicted(self, window: Window, tick: Tick) -> Window:
        try:
            return window.predicted(self._setup.motion, self._setup.rule, tick)
        except Exception:  # A user's model need not hold as far out as an unaided belief gets.
            return Window(Gaussian(window.joint.mean * np.nan, window.joint.cov), window.n)


class CentralizedReference:
    """One filter on every reading that reaches a node: `cgif` if any is stale, else `oosm`.

    It has the true `[target]` and `[sensor]`, but knows of neither outliers nor manoeuvres.
    """

    def __init__(self, scenario: Scenario, prior: Gaussian) -> None:
        setup, sensors = _setup(scenario, scenario.target, prior), scenario.sensors
        options = {id: plan.setup.options for id, plan in scenario.plans.items()}
        for id in sensors:
            law = scenario.links.sensing[id].stale
            staleness = Staleness(law, law.largest) if isinstance(law, Law) else None
            options[id] = replace(options[id], staleness=staleness)
        depth = max((o.staleness.depth for o in options.values() if o.staleness), default=0)
        self._options = replace(
            setup.options, depth=max(depth, setup.options.window), staleness=None
        )
        setup = replace(setup, options=self._options)
        self._center = (Cgif if depth else Centralized)(CenterSetup(sensors, options, prior), setup)

    def widen(self, lateness: Lateness) -> None:
        self._center.widen(self._options.allowing(lateness))

    def step(self, scene: Scene) -> Gaussian:
        packets = [
            Packet(id, step, 0, values)
            for id, readings in scene.readings.items()
            for step, values in readings
        ]
        return self._center.step(scene.tick, packets).belief
