"""The loop that every run and study shares: the world acts, the nodes estimate, we keep score."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from launch.engines.base import Engine
from launch.scenario.scenario import Scenario
from launch.tally import StepScore, Sums, Tally
from launch.world import Scene, World
from network.link import Counts
from node.runner import Report


class Step(NamedTuple):
    scene: Scene
    reports: dict[str, Report]
    score: StepScore


class Simulation:
    def __init__(self, scenario: Scenario, world: World, engine: Engine) -> None:
        self.world, self.engine = world, engine
        self._tally = Tally(scenario.scoring, scenario.steps, world.prior.mean.shape[-1])

    def steps(self) -> Iterator[Step]:
        scenes = self.world.scenes()
        while True:
            # A run that overflows is marked as diverged; it needs no warning besides.
            with np.errstate(all="ignore"):
                if (scene := next(scenes, None)) is None:
                    return
                reports = self.engine.step(scene.tick, scene.readings)
                estimates = {id: report.estimate for id, report in reports.items()}
                score = self._tally.add(scene.tick.step, scene.truth, estimates)
            yield Step(scene, reports, score)

    def links(self) -> dict[tuple[str, str, str], Counts]:
        """The traffic so far, by (class, sender, receiver)."""
        sensing = {("sensing", id, id): counts for id, counts in self.world.counts().items()}
        return sensing | {("peer", *edge): counts for edge, counts in self.engine.counts().items()}

    def finish(self) -> Sums:
        total = sum(self.links().values(), Counts())
        self._tally.count("messages", total.sent)
        for name in ("bytes", "dropped", "delayed", "reordered"):
            self._tally.count(name, getattr(total, name))
        return self._tally.sums
