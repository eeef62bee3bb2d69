"""Estimators that the launcher runs beside the network, to measure it by."""

from dataclasses import replace

import numpy as np

from fusion_center.base import Network
from fusion_center.centralized import Centralized
from fusion_center.cgif import Cgif
from launch.scenario.scenario import Scenario
from launch.world import Scene
from network.laws import Law
from network.messages import Packet
from node.filters.staleness import Staleness
from node.filters.ukf import predict
from node.gaussian.belief import Gaussian
from node.programs.base import Setup


def _setup(scenario: Scenario, prior: Gaussian) -> Setup:
    """The filters' own rule and window, with the true model."""
    setup = next(iter(scenario.plans.values())).setup
    rule = setup.rule.for_runs(prior.mean.shape[-1])
    return replace(setup, motion=scenario.target.motion, prior=prior, rule=rule)


class Unaided:
    """Prediction alone: what measurements have to beat, and all that a lone new node knows."""

    def __init__(self, scenario: Scenario, prior: Gaussian) -> None:
        self._setup, self._belief = _setup(scenario, prior), prior
        self._ticks, self._step = scenario.ticks(), 0

    def after(self, step: int) -> Gaussian:
        while self._step < step:
            self._step, belief = self._step + 1, self._belief
            try:
                self._belief = predict(
                    belief, self._setup.motion, self._setup.rule, next(self._ticks)
                )
            except Exception:  # A user's model need not hold as far out as an unaided belief gets.
                self._belief = Gaussian(belief.mean * np.nan, belief.cov)
        return self._belief

    def step(self, scene: Scene) -> Gaussian:
        return self.after(scene.tick.step)


class Reference:
    """One filter on every reading that reaches a node: `cgif` if any is stale, else `oosm`."""

    def __init__(self, scenario: Scenario, prior: Gaussian) -> None:
        setup, sensors = _setup(scenario, prior), scenario.sensors
        options = {id: plan.setup.options for id, plan in scenario.plans.items()}
        for id in sensors:
            law = scenario.links.sensing[id].stale
            staleness = Staleness(law, law.largest) if isinstance(law, Law) else None
            options[id] = replace(options[id], staleness=staleness)
        depth = max((o.staleness.depth for o in options.values() if o.staleness), default=0)
        setup = replace(
            setup, options=replace(setup.options, depth=max(depth, setup.options.window))
        )
        self._center = (Cgif if depth else Centralized)(Network(sensors, options, prior), setup)

    def step(self, scene: Scene) -> Gaussian:
        packets = [
            Packet(id, step, 0, values)
            for id, readings in scene.readings.items()
            for step, values in readings
        ]
        return self._center.step(scene.tick, packets).belief
