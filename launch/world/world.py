"""The world outside the nodes: the truth, the sensors' faults, and the sensing links."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.common.errors import RunError
from launch.scenario.build.overlap import SensorFault
from launch.scenario.scenario import Scenario
from launch.world.detection import Detector
from launch.world.timeline import Conditions
from launch.world.truth import RecordedReadings, RecordedTrack, SimulatedTarget, normal
from network.counts import Counts
from network.random_streams import Batch
from network.sensing import Reading, SensingLink, only
from network.user_code.plugins import describe
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, difference
from node.models.base import Tick


class Scene(NamedTuple):
    """What happens outside the nodes in one step."""

    tick: Tick
    truth: Array | None
    """The true state, if it is known."""
    readings: dict[str, tuple[Reading, ...]]
    """The readings that reach each node."""
    seeing: frozenset[str]
    """The living nodes whose sensor gave a reading in any run, whatever its link then did."""
    detected: Mapping[str, Mask]
    """For each sensor that can miss the target, the runs in which it did not."""
    direct: tuple[str, ...]
    """The nodes in `detected` at which no reading can only mean that the target was missed."""
    faulty: frozenset[str]
    """The living nodes whose sensor gave a reading that a sensor fault then acted on."""


class World:
    """Makes the `Scene` of each step, for a batch of runs.

    Attributes:
        prior: The filters' first belief.
        true_prior: The first belief of a filter that is told the true model.
        start: The true state before the first step.
    """

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        self._scenario, self.batch = scenario, batch
        target, recording = scenario.target, scenario.recording
        x0, P0 = (np.repeat(part, batch.runs, axis=-1) for part in target.prior)
        drawn = x0 + normal(batch.stream("start"), 0, la.cholesky(target.prior.cov))
        draw_x0 = scenario.settings.filter.draw_x0
        self.prior = self.true_prior = Gaussian(drawn if draw_x0 else x0, P0)
        if believed := scenario.mismatch.target:
            mean, cov = (np.repeat(part, batch.runs, axis=-1) for part in believed.prior)
            self.prior = Gaussian(mean + (drawn - x0) if draw_x0 else mean, cov)
        start = x0 if draw_x0 else drawn
        if target.start is not None:
            start = np.repeat(target.start, batch.runs, axis=-1)
        self._source: SimulatedTarget | RecordedReadings
        if recording and not recording.simulated:
            self._source = RecordedReadings(scenario, batch)
        else:
            self._source = (RecordedTrack if recording else SimulatedTarget)(scenario, batch, start)
        self.start = start
        # A run's own log has been through the sensors' faults and the sensing links already.
        self._raw = not (recording and recording.as_received)
        self._links: dict[str, SensingLink] = {}
        self._detector = Detector(scenario, batch)
        self._latest: dict[str, Array] = {}
        self.adapt(Conditions())

    @property
    def noise_lost_at(self) -> Array:
        """Each run's first step at which float64 could not hold the noise, or else 0."""
        return self._source.noise_lost_at

    def counts(self) -> dict[str, Counts]:
        """The traffic on each sensing link that has a link model."""
        return {id: link.counts for id, link in self._links.items()}

    def adapt(self, conditions: Conditions) -> None:
        """Take in the faults that hold from the coming step on."""
        self._conditions = conditions
        for id in self._scenario.sensors if self._raw else ():
            link, spec = ("sensing", id, id), self._scenario.links.sensing[id]
            if id not in self._links and (not spec.perfect or link in conditions.links):
                limited = id in self._detector.limited
                self._links[id] = SensingLink(spec, self.batch, id, intermittent=limited)
            if id in self._links:
                self._links[id].change(conditions.of_link(link))

    def scene(self, tick: Tick) -> Scene:
        (truth, readings), dead = self._source.step(tick), self._conditions.dead
        detected, faulty = self._detector.detected(tick.step, truth), set()
        for id, faults in self._conditions.sensors.items() if self._raw else ():
            if readings.get(id) and (id not in detected or detected[id].any()):
                faulty.add(id)
            for fault in faults if id in readings else ():
                readings[id] = self._faulty(fault, id, readings[id])
        working = [id for id in detected if readings[id] and id not in dead]
        readings |= {id: only(readings[id], runs) for id, runs in detected.items()}
        sensed = (id for id, found in readings.items() if found)
        seeing = frozenset(sensed).difference(dead)
        latest = {id: found[-1].values[-1] for id, found in readings.items() if found}
        for id in detected.keys() & latest.keys():
            latest[id] = np.where(detected[id], latest[id], self._latest.get(id, np.nan))
        self._latest |= latest
        for id, link in self._links.items():
            silence = np.empty((0, len(self._scenario.sensors[id].names), self.batch.runs))
            try:
                values = readings[id][0].values if readings.get(id) else silence
                readings[id] = link.carry(tick.step, values)
            except (Exception, SystemExit) as error:
                why = f"the sensing link of node {id} failed at step {tick.step}"
                raise RunError(f"{why}: {describe(error)}") from error
        for id in dead:
            readings.pop(id, None)
        if truth is not None and (angles := self._scenario.target.motion.angles):
            truth = difference(truth, np.zeros(1), angles)
        direct = tuple(id for id in working if id not in self._links)
        return Scene(tick, truth, readings, seeing, detected, direct, frozenset(faulty - dead))

    def _faulty(
        self, fault: SensorFault, id: str, readings: tuple[Reading, ...]
    ) -> tuple[Reading, ...]:
        """The readings under a sensor fault. A stuck sensor repeats its last value by default."""
        kind, numbers = fault
        if kind == "sensor-outage":
            return ()
        if kind == "sensor-bias" and numbers is not None:
            return tuple(Reading(k, z + numbers) for k, z in readings)
        assert kind == "sensor-stuck", f"no effect is written for {kind}"
        stuck = self._latest.get(id) if numbers is None else numbers
        if stuck is None:
            return readings
        if id in self._detector.limited:  # Some runs may have had no reading yet.
            return tuple(Reading(k, np.where(np.isnan(stuck), z, stuck)) for k, z in readings)
        return tuple(Reading(k, np.broadcast_to(stuck, z.shape).copy()) for k, z in readings)
