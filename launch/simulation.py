"""The step that every run and study shares: faults strike, the world acts, the nodes estimate."""

from collections import deque
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from consensim.common.errors import RunError
from consensim.common.stages import stage
from launch.engines.base import Engine
from launch.engines.garbage import collecting_seldom
from launch.scenario.build.links import Link
from launch.scenario.build.overlap import ActiveFaults, degraded_from
from launch.scenario.scenario import Scenario
from launch.scoring.cramer_rao import CramerRaoBound
from launch.scoring.omissions import FaultContacts, fate_table, totals_by_class
from launch.scoring.particle_filter import ParticleFilter
from launch.scoring.reference_filter import CentralizedReference, PredictionOnly
from launch.scoring.sums import NO_SCORE, ErrorSums, StepScore, Sums
from launch.world.timeline import Conditions, Timeline
from launch.world.world import Scene, World
from network.counts import Counts
from network.user_code.plugins import describe
from node.exchange import CENTER
from node.filters.base import Estimate
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import Report, link_of
from node.programs.base import Lateness


class ReferenceFilter(Protocol):
    def step(self, scene: Scene) -> Gaussian: ...

    def widen(self, lateness: Lateness) -> None: ...


class Step(NamedTuple):
    """What one step gave."""

    scene: Scene
    """The world in this step."""
    subject: Scene | None
    """The scene that the estimates are about. A smoother's is earlier, and at first None."""
    reports: dict[str, Report]
    """The report of each living node that estimates."""
    score: StepScore
    """The errors of the estimates."""
    others: dict[str, float]
    """The error of each reference."""


class Simulation:
    """A batch of runs on an engine, with the sums of their errors."""

    def __init__(
        self, scenario: Scenario, world: World, engine: Engine, *, degraded: bool = False
    ) -> None:
        """With `degraded`, the links count as unreliable from the start, as in real time."""
        self.world, self.engine, self.timeline = world, engine, Timeline(scenario.faults)
        self.conditions, self._degraded = Conditions(), degraded
        self.deaths: list[tuple[str, int, str]] = []
        self._contacts = FaultContacts()
        self._active, self._by_distance = ActiveFaults(), 0
        self._scenario, self._unaided = scenario, PredictionOnly(scenario, world.prior)
        self._known_faults, self._degraded_from = scenario.faults, degraded_from(scenario.faults)
        self._scenes: deque[Scene] = deque(maxlen=1 + max(0, scenario.settings.filter.lag))
        self._references: dict[str, ReferenceFilter] = {}
        self._unused_filters = scenario.unused_filters
        # Runs that start alike predict alike, so one prediction serves them all.
        first = Gaussian(*(part[..., :1] for part in world.prior))
        alike = (world.prior.mean == first.mean).all()
        self._baseline = PredictionOnly(scenario, first if alike else world.prior)
        scoring, runs = scenario.scoring, world.prior.mean.shape[-1]
        self._errors = ErrorSums(scoring, scenario.steps, runs)
        self._others: dict[str, ErrorSums] = {}
        if scenario.settings.metrics.reference:
            self._references["reference"] = CentralizedReference(scenario, world.true_prior)
            whole = replace(scoring, known=scoring.components)
            self._others["distance"] = ErrorSums(whole, scenario.steps, runs)
        kind = scenario.limit
        self._bound = CramerRaoBound(scenario, world.start) if kind == "bound" else None
        if kind == "particles":
            self._references["limit"] = ParticleFilter(scenario, world.batch, world.true_prior)
        for name in self._references:
            self._others[name] = ErrorSums(replace(scoring, nodes=(name,)), scenario.steps, runs)

    @collecting_seldom()
    def step(self, tick: Tick) -> Step:
        # A run that overflows is marked as diverged; it needs no warning besides.
        with np.errstate(all="ignore"), stage("step", tick.step, self._scenario.steps):
            self._apply_faults(tick.step)
            self._scenes.append(scene := self.world.scene(tick))
            self._contacts.sense(scene.faulty)
            reports = self.engine.step(tick, scene.readings)
            self._record_deaths(tick.step, reports)
            estimates = self._count_events(reports)
            reports = {id: r for id, r in reports.items() if self._scenario.plans[id].estimates}
            subject = self._scenes[0] if len(self._scenes) == self._scenes.maxlen else None
            if subject is None:
                return Step(scene, None, reports, NO_SCORE, {})
            score = self._errors.add(subject.tick.step, subject.truth, estimates)
            return Step(scene, subject, reports, score, self._measure(subject, estimates))

    def links(self) -> dict[Link, Counts]:
        """The traffic so far."""
        sensing = {("sensing", id, id): counts for id, counts in self.world.counts().items()}
        return sensing | {link_of(*edge): counts for edge, counts in self.engine.counts().items()}

    def finish(self) -> Sums:
        links, faults = self.links(), self.timeline.faults
        totals = totals_by_class(links)
        total = sum(totals, Counts())
        for index in self._active.indices:
            self._contacts.end(index, faults[index], links)
        self._errors.record("fault_met", self._contacts.met(faults))
        self._errors.record("link_counts", fate_table(totals, self.world.batch.runs))
        self._errors.count("messages", total.sent)
        for name in ("bytes", "dropped", "delayed", "reordered"):
            self._errors.count(name, getattr(total, name))
        for name in ("duplicated", "corrupted"):
            if np.any(getattr(total, name)):
                self._errors.count(name, getattr(total, name))
        others = {name: tally.sums for name, tally in self._others.items()}
        sums = self._errors.sums
        return replace(
            sums,
            runs=sums.runs | {"noise_lost_at": self.world.noise_lost_at},
            others=others | ({"limit": self._bound.sums} if self._bound else {}),
        )

    def _lateness(self, step: int, *, center: bool) -> Lateness:
        center = center and CENTER in self._scenario.plans
        return self._scenario.routes.lateness(self.timeline.faults, step, center=center)

    def _apply_faults(self, step: int) -> None:
        if (faults := self.timeline.faults) is not self._known_faults:
            self._known_faults, self._degraded_from = faults, degraded_from(faults)
        before, changed = self.conditions, self._active.advance(faults, step)
        if struck := bool(changed) or (self._degraded and step == 1):
            self._watch(changed)
            self.conditions = Conditions(
                *self._active.effects(),
                degraded=self._degraded or step >= self._degraded_from,
                lateness=self._lateness(step, center=False),
                center_lateness=self._lateness(step, center=True),
            )
            self.world.adapt(self.conditions)
            for reference in self._references.values():
                reference.widen(self.conditions.lateness)
        layout = self._scenario.layout
        measured = self._scenario.links.use_distance or self._by_distance
        if (layout.changing or measured) and (struck or step == 1 or layout.poses.moving):
            self.conditions = replace(
                self.conditions,
                out_of_range=layout.out_of_range(step),
                distances=layout.distances(step) if measured else {},
            )
        first = step == 1 and layout.changing
        if struck or first or (self.conditions is not before and self.conditions != before):
            self.engine.adapt(self.conditions, partial(self._restart_prior, step))

    def _watch(self, changed: list[int]) -> None:
        """Take note of the faults that begin or end."""
        faults = self.timeline.faults
        links = self.links() if any(faults[index].links for index in changed) else {}
        for index in changed:
            begins, fault = index in self._active.indices, faults[index]
            (self._contacts.begin if begins else self._contacts.end)(index, fault, links)
            self._by_distance += fault.uses_distance * (1 if begins else -1)

    def _restart_prior(self, step: int) -> Gaussian:
        """Prediction alone, over as many past states as a restarted program may need."""
        scenario = self._scenario
        if not scenario.algorithm.joint:
            return self._unaided.window(step - 1, max(0, scenario.settings.filter.lag)).joint
        options = next(reversed(scenario.plans.values())).setup.options

        def depth(at: int) -> int:
            return options.allowing(self._lateness(at, center=True)).depth

        # A window that has just been widened is padded with copies, and this one must match it.
        filled = min(depth(step - 1 - lag) + lag for lag in range(depth(step) + 1))
        return self._unaided.window(step - 1, filled).resized(depth(step)).joint

    def _record_deaths(self, step: int, reports: dict[str, Report]) -> None:
        for node, how in self.engine.unplanned_deaths.items():
            self.timeline.record_death(node, step + (node in reports))
            self.deaths.append((node, step, how))
        self.engine.unplanned_deaths.clear()

    def _count_events(self, reports: dict[str, Report]) -> dict[str, Estimate]:
        """Count the step's events, and give the estimates that bear on the result."""
        estimates, counts = {}, []
        for id, report in reports.items():
            own = report.estimate.counts
            if id in self._unused_filters:
                own = {name: amount for name, amount in own.items() if name != "recoveries"}
            else:
                estimates[id] = report.estimate
            counts.append(own)
        self._errors.count_events(counts)
        return estimates

    def _measure(self, scene: Scene, estimates: dict[str, Estimate]) -> dict[str, float]:
        """Step the references, and give the error of each."""
        step, errors = scene.tick.step, {"limit": self._bound.step(scene)} if self._bound else {}
        predicted = self._baseline.mean(scene.tick)
        errors["unaided"] = self._errors.add_unaided(step, scene.truth, predicted)
        for name, reference in self._references.items():
            try:
                belief = reference.step(scene)
            except (Exception, SystemExit) as error:
                raise RunError(f"the {name} failed at step {step}: {describe(error)}") from error
            errors[name] = self._others[name].add(step, scene.truth, {name: Estimate(belief)}).error
            if name == "reference":
                score = self._others["distance"].add(step, belief.mean, estimates)
                errors["distance"] = score.error
        return errors
