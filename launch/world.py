"""The world outside the nodes: the target, its sensors, and the links that bring their readings."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from launch.scenario.replay import Recording
from launch.scenario.scenario import Scenario
from network.arrays import Array
from network.chance import Batch, Stream
from network.link import Counts
from network.plugins import describe
from network.sensing import Reading, SensingLink
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference
from node.models.base import Noise, Tick
from node.runner import RunError


class Scene(NamedTuple):
    """One step: the true state, if known, and the readings that reach each node."""

    tick: Tick
    truth: Array | None
    readings: dict[str, tuple[Reading, ...]]


def normal(stream: Stream, step: int, root: Array) -> Array:
    """A draw of N(0, root rootᵀ), by inversion: one keyed uniform number per component."""
    return la.apply(root, ndtri(stream.uniform(step, width=len(root))))


@lru_cache(maxsize=1 << 15)
def _root(noise: Noise) -> Array:
    return la.cholesky(noise.joint if noise.gain.variance else noise.cov[:, :, None])


def disturbed(value: Array, noise: Noise, stream: Stream, step: int) -> Array:
    """(1 + α) value + w."""
    draw = normal(stream, step, _root(noise))
    return (1 + draw[0]) * value + draw[1:] if noise.gain.variance else value + draw


class World:
    """`prior` is the filters' first estimate."""

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        self._scenario, self._batch = scenario, batch
        target, recording = scenario.target, scenario.recording
        x0, P0 = (np.repeat(part, batch.runs, axis=-1) for part in target.prior)
        drawn = x0 + normal(batch.stream("start"), 0, la.cholesky(target.prior.cov))
        draw_x0 = scenario.settings.filter.draw_x0
        self.prior = Gaussian(drawn if draw_x0 else x0, P0)
        self._start = x0 if draw_x0 else drawn
        if target.start is not None:
            self._start = np.repeat(target.start, batch.runs, axis=-1)
        specs = {} if recording and recording.as_received else scenario.links.sensing
        self._links = {
            id: SensingLink(spec, batch, id)
            for id, spec in specs.items()
            if id in scenario.sensors and not spec.perfect
        }

    def counts(self) -> dict[str, Counts]:
        """The traffic on each sensing link that has a link model."""
        return {id: link.counts for id, link in self._links.items()}

    def scenes(self) -> Iterator[Scene]:
        recording = self._scenario.recording
        for scene in self._recorded(recording) if recording else self._simulated():
            for id, link in self._links.items():
                silence = np.empty((0, len(self._scenario.sensors[id].names), self._batch.runs))
                values = scene.readings[id][0].values if id in scene.readings else silence
                scene.readings[id] = link.carry(scene.tick.step, values)
            yield scene

    def _simulated(self) -> Iterator[Scene]:
        scenario, x = self._scenario, self._start
        motion, process = scenario.target.motion, self._batch.stream("target")
        streams = {id: self._batch.stream("sensor", id) for id in scenario.sensors}
        noise = motion.noise(scenario.settings.dt or 1.0)
        for tick in scenario.ticks():
            step, readings, what = tick.step, {}, "the target's model"
            try:
                x = disturbed(motion.at(tick).function(x), noise, process, step)
                for id, sensor in scenario.sensors.items():
                    what = f"the sensor model of node {id}"
                    z = disturbed(sensor.h.function(x), sensor.noise, streams[id], step)
                    z = difference(z, np.zeros(1), sensor.angles)
                    readings[id] = (Reading(step, z[None]),)
            except (Exception, SystemExit) as error:
                raise RunError(f"{what} failed at step {step}: {describe(error)}") from error
            yield Scene(tick, x, dict(readings))

    def _recorded(self, recording: Recording) -> Iterator[Scene]:
        runs, n = self._batch.runs, len(self.prior.mean)
        for tick in recording.ticks:
            truth = None
            known = self._scenario.scoring.known
            if recording.truth is not None:
                row = recording.truth[tick.step - 1]
                if not np.isnan(row[list(known)]).any():
                    truth = np.full((n, runs), np.nan)
                    truth[: len(row)] = row[:, None]
            readings = {
                id: tuple(Reading(step, np.repeat(values, runs, axis=-1)) for step, values in found)
                for id, found in recording.readings.get(tick.step, {}).items()
            }
            yield Scene(tick, truth, readings)
