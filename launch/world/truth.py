"""Where the truth and the sensors' raw readings come from: the models, or a recording."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri

from consensim.common.arrays import Array
from consensim.common.errors import RunError
from launch.scenario.scenario import Scenario
from network.random_streams import Batch, Stream
from network.sensing import Reading
from network.user_code.plugins import describe
from node.gaussian import linalg as la
from node.gaussian.belief import wrapped
from node.models.base import Noise, Sensor, Tick
from node.models.structure import Structure

Readings = dict[str, tuple[Reading, ...]]

RESOLUTION = 1e-15
"""A standard deviation below this share of a value is within a few of float64's spacings."""
_NEGLIGIBLE = 1e-6  # Process noise below this share of the prior's spread is not missed.


def normal(stream: Stream, step: int, root: Array) -> Array:
    """A draw of N(0, root rootᵀ), by inversion: one keyed uniform number per component."""
    return la.apply(root, ndtri(stream.uniform(step, width=len(root))))


def disturbed(
    value: Array, noise: Noise, stream: Stream, step: int, scale: Array | None = None
) -> Array:
    """(1 + α) value + w, with w times each run's `scale`."""
    draw = normal(stream, step, noise.root)
    if scale is not None:
        draw[-len(noise.cov) :] *= scale
    return (1 + draw[0]) * value + draw[1:] if noise.multiplicative.variance else value + draw


def _largest_resolved(noise: Noise) -> Array:
    """The largest value of each component, `(m, 1)`, at which float64 still holds this noise."""
    deviation = np.sqrt(noise.cov.diagonal())[:, None]
    additive = (deviation > 0) & (not noise.multiplicative.variance)
    return np.where(additive, deviation / RESOLUTION, np.inf)


class _SharedNoise:
    """The general linear model's α(t), β(t) and w(t), which act on both z(t) and x(t + 1)."""

    def __init__(self, structure: Structure, stream: Stream) -> None:
        self._structure, self._stream = structure, stream
        variances = [d.variance for d in (*structure.on_state, *structure.on_input)]
        self._root = la.cholesky(block_diag(np.diag(variances), structure.Q)[:, :, None])
        self.draw(0)

    def draw(self, step: int) -> None:
        ends = np.cumsum([len(self._structure.on_state), len(self._structure.on_input)])
        self._alpha, self._beta, self._w = np.split(normal(self._stream, step, self._root), ends)

    def moved(self, x: Array) -> Array:
        F, G, _, _, on_state, on_input, _ = self._structure
        on_x = _scaled(self._alpha, (d.matrix for d in on_state), x)
        on_w = _scaled(self._beta, (d.matrix for d in on_input), self._w)
        return F @ x + on_x + G @ self._w + on_w

    def seen(self, sensor: Sensor, x: Array) -> Array | float:
        """What these noises add to a sensor's reading."""
        if sensor.coupling is None:
            return 0.0
        return sensor.coupling.D @ self._w + _scaled(self._alpha, sensor.coupling.on_state, x)


def _scaled(noises: Array, matrices: Iterable[Array], x: Array) -> Array | float:
    return sum((noise * (A @ x) for noise, A in zip(noises, matrices, strict=True)), 0.0)


class SimulatedTarget:
    """Draws the target's track and the sensors' readings from their models.

    Attributes:
        noise_lost_at: Each run's first step with a value so large that float64 rounds its noise
            away; 0 if there is none.
    """

    def __init__(self, scenario: Scenario, batch: Batch, start: Array) -> None:
        target, self._sensors, self._x = scenario.target, scenario.sensors, start
        self._motion, self._process = scenario.true_motion, batch.stream("target")
        self._streams = {id: batch.stream("sensor", id) for id in self._sensors}
        self._outliers = {
            id: (table, batch.stream("outliers", id))
            for id, table in scenario.mismatch.outliers.items()
        }
        self._noise = target.motion.noise(Tick(1, target.dt, target.dt))
        self._unshared: dict[str, Noise] = {}
        self._shared = None
        if target.motion.structure and target.coupled(self._sensors):
            self._shared = _SharedNoise(target.motion.structure, self._process)
            self._unshared = {
                id: Noise(s.coupling.R) for id, s in self._sensors.items() if s.coupling
            }
        self._least = _NEGLIGIBLE * np.array(scenario.scoring.scales)[:, None] / RESOLUTION
        self._varying = self._motion.timed_Q or any(s.varying_R for s in self._sensors.values())
        self._largest: Array | None = None
        self.noise_lost_at = np.zeros(batch.runs)

    def step(self, tick: Tick) -> tuple[Array | None, Readings]:
        step, readings, what = tick.step, Readings(), "the target's model"
        noises = []
        try:
            x = self._x = self._moved(tick)
            for id, sensor in self._sensors.items():
                what = f"the sensor model of node {id}"
                now, scale = sensor.at(step), self._noise_scale(id, step)
                noises.append(noise := self._unshared.get(id, now.noise))
                z = disturbed(now.h.function(x), noise, self._streams[id], step, scale)
                if self._shared:
                    z = z + self._shared.seen(sensor, x)
                readings[id] = (Reading(step, wrapped(z, sensor.angles)[None]),)
        except (Exception, SystemExit) as error:
            raise RunError(f"{what} failed at step {step}: {describe(error)}") from error
        if self._largest is None or self._varying:
            state = np.maximum(_largest_resolved(self._noise), self._least)
            self._largest = np.vstack([state, *map(_largest_resolved, noises)])
        values = np.concatenate([x, *(found[0].values[0] for found in readings.values())])
        lost = (np.abs(values) > self._largest).any(axis=0)
        self.noise_lost_at[lost & (self.noise_lost_at == 0)] = step
        return x, readings

    def _noise_scale(self, id: str, step: int) -> Array | None:
        if id not in self._outliers:
            return None
        table, stream = self._outliers[id]
        return np.where(stream.uniform(step) < table.rate, table.scale, 1.0)

    def _moved(self, tick: Tick) -> Array:
        if self._shared is None:
            if self._motion.timed_Q:
                self._noise = self._motion.noise(tick)
            value = self._motion.at(tick).function(self._x)
            return disturbed(value, self._noise, self._process, tick.step)
        x = self._shared.moved(self._x)
        self._shared.draw(tick.step)
        return x


class RecordedTrack(SimulatedTarget):
    """The sensors are simulated, and the target follows a recorded track."""

    def __init__(self, scenario: Scenario, batch: Batch, start: Array) -> None:
        super().__init__(scenario, batch, start)
        self._track, self._x0 = RecordedReadings(scenario, batch), scenario.target.prior.mean

    def _moved(self, tick: Tick) -> Array:
        if self._shared:
            self._shared.draw(tick.step)
        return self._x

    def step(self, tick: Tick) -> tuple[Array | None, Readings]:
        truth, _ = self._track.step(tick)
        if truth is None:
            return None, {}
        # No sensor depends on what the track lacks, but 0 × NaN would still be NaN.
        self._x = np.where(np.isnan(truth), self._x0, truth)
        return truth, super().step(tick)[1]


class RecordedReadings:
    """Every run of a batch gets the same recorded values."""

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        assert scenario.recording
        self._recording, self._runs = scenario.recording, batch.runs
        self._known, self._n = (
            np.array(scenario.scoring.known, int),
            len(scenario.target.motion.names),
        )
        self.noise_lost_at = np.zeros(batch.runs)

    def step(self, tick: Tick) -> tuple[Array | None, Readings]:
        truth, track = None, self._recording.truth
        row = None if track is None else track[tick.step - 1]
        if row is not None and not la.some(np.isnan(row.take(self._known))):
            truth = np.full((self._n, self._runs), np.nan)
            truth[: len(row)] = row[:, None]
        return truth, {
            id: tuple([Reading(k, values.repeat(self._runs, -1)) for k, values in found])
            for id, found in self._recording.readings.get(tick.step, {}).items()
        }
