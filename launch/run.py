"""One run, recorded into a folder."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from consensim.common.errors import InputError, Notice
from consensim.common.wording import counted
from launch.engines.base import Engine
from launch.engines.cluster import connect
from launch.engines.control_channel import ControlChannel, Message
from launch.engines.inline.engine import Inline
from launch.engines.memory import check_run
from launch.engines.processes.cluster_hosts import ClusterHosts
from launch.engines.processes.engine import Processes
from launch.engines.processes.supervisor import Hosts, Supervisor, check_capacity
from launch.engines.steering import Orders, Pacer
from launch.results.folder import ResultFolder, concluding, files_to_store
from launch.results.inputs import sources, stored_files
from launch.results.journal import Record
from launch.results.manifest import InTheWayError
from launch.results.recorder import FILES, Recorder
from launch.results.summary import new_summary
from launch.scenario.cost.compiling import worth_compiling
from launch.scenario.describe import describe, fault_facts, notice_facts
from launch.scenario.scenario import Scenario
from launch.scenario.validation import chosen
from launch.scoring.metrics import metrics
from launch.scoring.warnings import result_notices
from launch.signals import uninterrupted
from launch.simulation import Simulation
from launch.world.world import World
from network.random_streams import Batch
from node.consensus.exact import Exact
from node.models.base import Tick

ENGINES = dict.fromkeys(("processes", "inline"))


class Run:
    """A run that has been checked and can start. `summary` stays true, however the run ends."""

    def __init__(
        self,
        scenario: Scenario,
        engine: str,
        *,
        speed: float | None = None,
        realtime: bool = False,
        scheduler: str | None = None,
    ) -> None:
        chosen("engine", engine, ENGINES)
        if (realtime or scheduler) and engine != "processes":
            raise InputError(
                f"{'realtime' if realtime else 'scheduler'} needs the engine processes"
            )
        if engine == "processes":
            ends = (max(len(p.links), len(p.setup.place.sources)) for p in scenario.plans.values())
            check_capacity(len(scenario.plans), max(ends))
        check_run(scenario, inline=engine == "inline", local_processes=not scheduler)
        if scheduler:
            connect(scheduler).close()
        self._scenario, self._realtime, self._scheduler = scenario, realtime, scheduler
        self._pacer = Pacer(1.0 if realtime and speed is None else speed)
        self._unstored = ""
        self.summary: dict[str, Any] = {
            **new_summary(),
            "engine": engine,
            "seed": scenario.settings.seed,
            "run": scenario.settings.run,
            "steps": scenario.steps,
            "steps_done": 0,
            "processes": {},
            "metrics": {},
            **notice_facts(scenario.notices),
            "scenario": describe(scenario),
        }

    def claim(self, path: Path, *, overwrite: bool = False) -> ResultFolder:
        stored, inputs = files_to_store(path, self._scenario), sources(self._scenario)
        return ResultFolder(path, overwrite=overwrite, names=FILES, stored=stored, inputs=inputs)

    def execute(
        self,
        folder: ResultFolder,
        listener: Callable[[Record], None] = lambda record: None,
        held: Callable[[], bool] = bool,
    ) -> None:
        """Raises RunError or KeyboardInterrupt once every process has ended and all is written.

        After the first estimates, the run waits for as long as it is `held`.
        """
        scenario, summary, began = self._scenario, self.summary, time.monotonic()
        self._folder, summary["folder"] = folder, str(folder.path)
        batch = Batch(scenario.settings.seed, scenario.settings.run)
        world = World(scenario, batch)
        engine = self._engine(batch, world)
        simulation = Simulation(scenario, world, engine, degraded=self._realtime)
        self._simulation, self._stored, resources = simulation, scenario.faults, ExitStack()

        def conclude() -> None:
            resources.close()
            self._sum_up()
            summary["seconds"] = round(time.monotonic() - began, 3)

        def begin() -> None:
            # The process that supervises local nodes already notes a launcher's death.
            folder.begin(summary, monitor=summary["engine"] == "inline" or bool(self._scheduler))
            self._recorder = Recorder(folder.manifest, scenario, resources, listener)
            resources.callback(lambda: summary.update(steps_done=self._recorder.steps_done))

        # On matrices this small, BLAS's threads only wait for each other.
        with concluding(folder, summary, conclude), threadpool_limits(1):
            requests = ControlChannel(folder.lock)
            if not folder.replacing:
                begin()
            resources.callback(engine.close)
            engine.start()
            if folder.replacing:
                begin()
            self._note_pace()
            self._store_changes()
            for tick in scenario.ticks():
                orders = Orders(scenario, simulation.timeline, tick.step)
                self._recorder.foresee(tick.step, simulation, orders.pending())
                answer = partial(requests.answer, partial(self._handle, orders))
                begun = tick.step > 1 + max(0, scenario.settings.filter.lag)
                self._pacer.wait(tick, answer, held if begun else bool)
                step = simulation.step(tick)
                with uninterrupted():
                    self._recorder.add(step, simulation)
                    summary["steps_done"] = tick.step
                    self._store_changes()
            self._recorder.write_links(simulation.links())

    def _engine(self, batch: Batch, world: World) -> Engine:
        plans = self._scenario.plans
        if self.summary["engine"] == "inline":
            compiled = worth_compiling(self._scenario, batch.runs)
            return Inline(plans, batch, world.prior, compiled=compiled, traced=True)
        hosts: Callable[[], Hosts] = partial(Supervisor, self._folder.path.absolute())
        if self._scheduler:
            hosts = partial(ClusterHosts, self._scheduler)
        return Processes(
            plans, batch, world.prior, hosts, self._seconds if self._realtime else None
        )

    def _seconds(self, tick: Tick) -> float:
        return (tick.dt or 1.0) / (self._pacer.speed or 1.0)

    def _handle(self, orders: Orders, request: Message) -> Message:
        step = orders.step
        if "pace" in request:
            self._pacer.set(request["pace"])
            self._note_pace()
            return {"step": step}
        faults = orders.carry_out(request)
        self._recorder.note({"kind": "injection", "step": step, "faults": faults})
        self._recorder.foresee(step, self._simulation, orders.pending())
        self._store_changes()
        return {"step": step, "faults": faults}

    def _note_pace(self) -> None:
        pacer = self._pacer
        self._recorder.note({"kind": "pace", "paused": pacer.paused, "speed": pacer.speed})

    def _store_changes(self) -> None:
        """Keep scenario.toml up to date with the faults, and the summary with the processes."""
        faults, pids = self._simulation.timeline.faults, self._simulation.engine.processes
        if faults is not self._stored:
            self._stored = faults
            try:
                for name, content in stored_files(self._scenario, faults).items():
                    self._folder.manifest.write(name, content)
            except InTheWayError as error:
                self._unstored = f"{error.strerror}, so it lacks faults that struck during the run"
            self.summary["scenario"]["faults"] = [fault_facts(fault) for fault in faults]
        if changed := pids != self.summary["processes"]:
            self.summary["processes"] = {id: pids[id] for id in self._scenario.plans}
        self._folder.refresh(self.summary, now=changed)

    def _sum_up(self) -> None:
        simulation, summary = self._simulation, self.summary
        sums, engine = simulation.finish(), simulation.engine
        found = summary["metrics"] = metrics(sums, self._scenario, simulation.timeline.faults)
        if self._realtime and isinstance(engine, Processes):
            found |= {"late": found.get("late", 0), "late_reports": engine.missed}
        if foreign := found.pop("foreign_frames", 0):
            found["rejected"] = found.get("rejected", 0) + foreign
        summary["rmse_prediction_only"] = found["rmse_prediction_only"]
        judged = result_notices(found, self._scenario, runs=1)
        summary |= notice_facts([*self._scenario.notices, *self._run_notices(foreign), *judged])

    def _run_notices(self, foreign_frames: int) -> Iterator[Notice]:
        if foreign_frames:
            frames = counted(foreign_frames, "frame")
            yield Notice(
                "foreign-frames", f"nodes rejected {frames} that did not belong to this run"
            )
        for node, step, how in self._simulation.deaths:
            yield Notice(
                "process-ended",
                f"the process of node {node} {how} at step {step}; the others went on without it",
            )
        if self._unstored:
            yield Notice("scenario-not-updated", self._unstored)
        consensus = self._scenario.consensus
        unplanned = self._simulation.timeline.faults[len(self._scenario.faults) :]
        multiplies = self._scenario.algorithm.multiplies
        struck = any(fault.on_peers for fault in unplanned)
        if struck and multiplies and consensus.averages and not consensus.effective:
            yield Notice(
                "overstated-information",
                f"a fault struck the peer network during the run, and {consensus.name}'s "
                "average times the node count overstates the information while nodes are dead "
                'or cut off; filter.node_count = "effective" and consensus.protocol = "flood" '
                "allow for that",
            )
        exact = isinstance(consensus.protocol, Exact)
        if exact and self._simulation.conditions.degraded:
            when = "in real time" if self._realtime else "after the first unplanned fault"
            yield Notice(
                "protocol-replaced",
                f"{consensus.name} needs every packet, so {when} the nodes used flood instead",
            )
