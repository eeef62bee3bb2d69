"""All nodes in this process, on a whole batch of runs at once."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from launch.engines.base import Ends, Engine, Readings
from launch.engines.inline.pooling import Pool, Pooled
from launch.engines.inline.tree_pool import TreePool
from launch.engines.inline.weighted_pool import WeightedPool
from network.counts import Counts
from network.random_streams import Batch
from node.consensus.base import Protocol
from node.consensus.tree import Tree
from node.consensus.weighted import Laplacian
from node.exchange import CENTER
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import Edge, Frames, NodePlan, Report, Situation, uneven_rounds
from node.programs.registry import UserProgram
from node.runner import Rounds, Runner
from topologies.stages import Stage, counting, stage

_POOLS: dict[type[Protocol], Callable[..., Pool]] = {Laplacian: WeightedPool, Tree: TreePool}


class Inline(Engine):
    def __init__(
        self, plans: Mapping[str, NodePlan], batch: Batch, prior: Gaussian, *, traced: bool = False
    ) -> None:
        super().__init__(plans)
        self._batch, self._traced = batch, traced
        self._runners: dict[str, Runner] = {}
        self.restart(list(plans), prior)
        self._pool = self._pool_for(batch.runs)
        if self._pool:
            for runner in self._runners.values():
                runner.protocol = Pooled(runner.protocol, self._pool)

    def _pool_for(self, runs: int) -> Pool | None:
        protocols: dict[str, Any] = {id: runner.protocol for id, runner in self._runners.items()}
        # A user's own program may do what it likes between rounds, so it gets them all.
        own = any(isinstance(plan.program, UserProgram) for plan in self.plans.values())
        if any(
            p.setup.place.changing or p.tampering or not all(s.verbatim for s in p.links.values())
            for p in self.plans.values()
        ):
            return None
        for kind, pool in _POOLS.items():
            if not own and all(
                isinstance(p, kind) and p.place.reliable for p in protocols.values()
            ):
                return pool(protocols, runs, traced=self._traced)
        return None

    def start(self) -> None:
        """There is nothing to start."""

    def close(self) -> None:
        """There is nothing to release."""

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        live = [id for id in self.plans if id in self._runners]
        steps = {id: self._runners[id].step(tick, readings.get(id, ())) for id in live}
        center = steps.pop(CENTER, None)
        setup = next(iter(self.plans.values())).setup
        usual = setup.protocol.settings.rounds * setup.options.iterations
        with stage("filtering", total=usual) as rounds:
            reports = self._talk(tick, steps, rounds) if steps else {}
        if self._pool and self._pool.trace:
            traces, self._pool.trace = np.transpose(self._pool.trace).tolist(), []
            reports = {
                id: reports[id]._replace(trace=t) for id, t in zip(live, traces, strict=True)
            }
        if center:
            next(center)
            try:
                center.send({id: report.uplink for id, report in reports.items()})
            except StopIteration as done:
                reports[CENTER] = done.value
        return reports

    def _talk(self, tick: Tick, steps: dict[str, Rounds], rounds: Stage) -> dict[str, Report]:
        reports: dict[str, Report] = {}
        sent: dict[str, Frames] = {}
        while not reports:
            if sent:
                rounds.label, rounds.reached = "round", rounds.reached + 1
            before, sent = sent, {}
            for id, step in steps.items():
                try:
                    if before:
                        sources = self._runners[id].place.sources
                        sent[id] = step.send({j: before[j][id] for j in sources if j in before})
                    else:
                        sent[id] = next(step)
                except StopIteration as done:
                    reports[id] = done.value
        if sent:
            id, report = next(iter(reports.items()))
            raise uneven_rounds(tick.step, id, report.rounds, next(iter(sent)))
        return reports

    def counts(self) -> dict[Edge, Counts]:
        links = super().counts()
        if self._pool:
            self._pool.add_counts(links)
        return links

    def ends(self, node: str) -> Ends:
        return self._runners[node].counts()

    def kill(self, node: str) -> None:
        del self._runners[node]

    def restart(self, nodes: list[str], prior: Gaussian) -> None:
        with counting("setting up node", nodes) as ids:
            for id in ids:
                self._runners[id] = Runner(self.plans[id], self._batch, prior, traced=self._traced)

    def instruct(self, node: str, situation: Situation) -> None:
        if self._pool and any("tamper" in changes for changes in situation.links.values()):
            self._pool.in_use = False
        self._runners[node].adapt(situation)
