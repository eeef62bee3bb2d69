"""One run, recorded into a folder."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from launch.engines.base import Engine
from launch.engines.inline import Inline
from launch.engines.processes import Processes
from launch.engines.supervisor import check_capacity
from launch.metrics import metrics
from launch.results.journal import Record
from launch.results.recorder import Recorder
from launch.results.summary import FORMAT, concluding, write_summary
from launch.scenario.describe import describe
from launch.scenario.scenario import Scenario
from launch.scenario.validation import chosen
from launch.signals import uninterrupted
from launch.simulation import Simulation
from launch.tally import Tally
from launch.world import Scene, World
from network.chance import Batch
from node.filters.base import Estimate
from node.filters.ukf import predict
from node.gaussian.belief import Gaussian

ENGINES: dict[str, Callable[[Scenario, Batch, Gaussian, Path], Engine]] = {
    "processes": lambda s, batch, prior, folder: Processes(s.plans, batch, prior, folder),
    "inline": lambda s, batch, prior, folder: Inline(s.plans, batch, prior, traced=True),
}


class _DeadReckoning:
    """The error of prediction alone: what the measurements have to beat."""

    def __init__(self, scenario: Scenario, prior: Gaussian) -> None:
        self._scenario, self._belief = scenario, prior
        self._rule = next(iter(scenario.plans.values())).setup.rule
        self._tally = Tally(scenario.scoring, scenario.steps, runs=1)

    def add(self, scene: Scene) -> None:
        motion, node = self._scenario.target.motion, self._scenario.scoring.nodes[0]
        with np.errstate(all="ignore"):
            try:
                self._belief = predict(self._belief, motion, self._rule, scene.tick)
            except Exception:  # A user's model need not hold as far out as an unaided belief gets.
                self._belief = Gaussian(self._belief.mean * np.nan, self._belief.cov)
            self._tally.add(scene.tick.step, scene.truth, {node: Estimate(self._belief)})

    @property
    def rmse(self) -> float:
        return float(metrics(self._tally.sums, self._scenario)["rmse_run_mean"])


class Run:
    """Making one checks that it can start. `summary` is kept up to date, however it ends."""

    def __init__(self, scenario: Scenario, engine: str) -> None:
        self._scenario, self._engine = scenario, chosen("engine", engine, ENGINES)
        if engine == "processes":
            reach = (
                *scenario.topology.successors.values(),
                *scenario.topology.predecessors.values(),
            )
            check_capacity(len(scenario.plans), max(map(len, reach)))
        settings, described = scenario.settings, describe(scenario)
        self.summary: dict[str, Any] = {
            "format": FORMAT,
            "status": "running",
            "engine": engine,
            "seed": settings.seed,
            "run": settings.run,
            "steps": scenario.steps,
            "steps_done": 0,
            "processes": {},
            "metrics": {},
            "scenario": described,
        }

    def execute(
        self, folder: Path, listener: Callable[[Record], None] = lambda record: None
    ) -> None:
        """Raises RunError or KeyboardInterrupt once every process has ended and all is written."""
        scenario, summary, began = self._scenario, self.summary, time.monotonic()
        summary["folder"] = str(folder)
        batch = Batch(scenario.settings.seed, scenario.settings.run)
        world = World(scenario, batch)
        engine = self._engine(scenario, batch, world.prior, folder.absolute())
        simulation = Simulation(scenario, world, engine)
        unaided = _DeadReckoning(scenario, world.prior)
        resources = ExitStack()

        def conclude() -> None:
            resources.close()
            summary["metrics"] = metrics(simulation.finish(), scenario)
            summary["rmse_prediction_only"] = unaided.rmse
            summary["seconds"] = round(time.monotonic() - began, 3)

        with concluding(folder, summary, conclude):
            write_summary(folder, summary)
            recorder = Recorder(folder, scenario, resources, listener)
            resources.callback(engine.close)
            engine.start()
            summary["processes"] = engine.processes
            write_summary(folder, summary)
            for step in simulation.steps():
                with uninterrupted():
                    unaided.add(step.scene)
                    recorder.add(step, simulation.links())
                    summary["steps_done"] = step.scene.tick.step
            recorder.write_links(simulation.links())
