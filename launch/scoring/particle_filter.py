"""A centralized bootstrap particle filter that is told the true model and the true delay laws."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from consensim.common.arrays import Array
from launch.scenario.scenario import Scenario
from launch.world.detection import Detector
from launch.world.world import Scene
from network.laws import Law
from network.random_streams import Batch
from node.filters.particles import moments, moved, normalised
from node.filters.staleness import RepeatAwareStaleness
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian
from node.programs.base import Lateness
from node.programs.likelihood import PointLikelihood
from node.programs.reading_screen import ReadingScreen

# The likelihood of what cannot be. It is above 0 so that a cloud which misses the truth goes on.
_IMPOSSIBLE = 1e-12


class ParticleFilter:
    def __init__(self, scenario: Scenario, batch: Batch, prior: Gaussian) -> None:
        setup = next(iter(scenario.plans.values())).setup
        laws = {id: scenario.links.sensing[id].stale for id in scenario.sensors}
        beliefs = {
            id: RepeatAwareStaleness(law, law.largest)
            for id, law in laws.items()
            if isinstance(law, Law)
        }
        depth = max([setup.options.window, *(belief.depth for belief in beliefs.values())])
        options = self._options = replace(setup.options, depth=depth)
        self._screens = {
            id: ReadingScreen(sensor, setup.rule, replace(options, staleness=beliefs.get(id)))
            for id, sensor in scenario.sensors.items()
        }
        self._motion, self._stream = scenario.true_motion, batch.stream("particles")
        self._detector = Detector(scenario, batch)
        self._shape = len(prior.mean), scenario.settings.metrics.particles, batch.runs
        start = prior.mean[:, None] + la.product(la.cholesky(prior.cov), self._normal(0))
        self._cloud: Array = np.array([start] * (depth + 1))

    def widen(self, lateness: Lateness) -> None:
        ages = np.arange(self._options.allowing(lateness).depth + 1)
        self._cloud = self._cloud[np.minimum(ages, len(self._cloud) - 1)]

    def step(self, scene: Scene) -> Gaussian:
        tick = scene.tick
        cloud = moved(self._cloud, self._motion, tick, self._normal(tick.step))
        evidence = [
            PointLikelihood(cloud, screen, tick, scene.readings.get(id, ()), len(cloud) - 1)
            for id, screen in self._screens.items()
        ]
        weights = normalised(
            sum((each.total for each in evidence), self._sighting(scene, cloud[0]))
        )
        for each in evidence:
            each.conclude(weights)
        self._cloud = np.take_along_axis(cloud, self._resampled(weights, tick.step)[None, None], 2)
        return moments(cloud[0], weights)

    def _sighting(self, scene: Scene, states: Array) -> Array:
        """The log-likelihood of which sensors gave a reading and which gave none."""
        total, sight = np.zeros(states.shape[1:]), self._detector.limited
        if bounded := [id for id in scene.direct if sight[id].bounded]:
            for id, covered in self._detector.in_view(scene.tick.step, states, bounded).items():
                chance = sight[id].detection * covered
                total += np.log(np.where(scene.detected[id], chance, 1 - chance) + _IMPOSSIBLE)
        return total

    def _normal(self, step: int) -> Array:
        n, count, _ = self._shape
        return np.reshape(ndtri(self._stream.uniform(step, width=n * count)), self._shape)

    def _resampled(self, weights: Array, step: int) -> NDArray[np.intp]:
        """Systematic resampling: the parent of each new particle."""
        count = len(weights)
        marks = (np.arange(count)[:, None] + self._stream.uniform(step, round=1)) / count
        parents = [
            np.searchsorted(w, m) for w, m in zip(weights.cumsum(axis=0).T, marks.T, strict=True)
        ]
        return np.transpose(parents).clip(max=count - 1)
