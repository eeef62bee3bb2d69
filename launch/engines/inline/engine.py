"""All nodes in this process, on a whole batch of runs at once."""

from collections.abc import Callable, Mapping

from consensim.common.errors import RunError
from consensim.common.stages import Stage, counting, stage
from launch.engines.base import Ends, Engine, Readings
from launch.engines.inline.tuned.path import SERVED, TunedPath
from launch.world.timeline import Conditions
from network.counts import Counts
from network.random_streams import Batch
from node.averaging import Answer
from node.exchange import CENTER
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import Edge, Frames, NodePlan, Report, Situation, uneven_rounds
from node.runner import Rounds, Runner


class Inline(Engine):
    """With `compiled`, the tuned path may load Numba, which it needs for faulty links."""

    def __init__(
        self,
        plans: Mapping[str, NodePlan],
        batch: Batch,
        prior: Gaussian,
        *,
        compiled: bool = False,
        traced: bool = False,
    ) -> None:
        super().__init__(plans)
        self._batch, self._prior, self._traced = batch, prior, traced
        self._setup = next(iter(plans.values())).setup
        self._runners: dict[str, Runner] = {}
        self._situations: dict[str, Situation] = {}
        self._tuned: TunedPath | None = None
        if isinstance(self._setup.protocol, SERVED):
            self._tuned = TunedPath(self._runners, batch, compiled=compiled, traced=traced)
        self.restart(list(plans), prior)

    def start(self) -> None:
        """There is nothing to start."""

    def close(self) -> None:
        """There is nothing to release."""

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        try:
            return self._step(tick, readings)
        except Answer:
            self._start_again_untuned(tick.step)
            return self._step(tick, readings)

    def _start_again_untuned(self, step: int) -> None:
        """An answer did not reach its average: a user's code on the way wants to see each round."""
        if step > 1:
            raise RunError(
                f"at step {step}, the algorithm passes on by hand the messages of a generator "
                "that averages; do so from step 1, or drive setup.protocol.average itself"
            ) from None
        self._tuned = None
        self.restart(list(self._runners), self._prior)
        for id, situation in self._situations.items():
            self._runners[id].adapt(situation)

    def _step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        tuned = self._tuned if self._tuned and self._tuned.tries(tick.step) else None
        steps = {
            id: self._runners[id].step(tick, readings.get(id, ()), asks=bool(tuned))
            for id in self.plans
            if id in self._runners
        }
        center = steps.pop(CENTER, None)
        usual = self._setup.protocol.settings.rounds * self._setup.options.iterations
        with stage("filtering", total=usual) as rounds:
            reports = tuned.play(tick.step, steps) if tuned and steps else None
            reports = reports or self._talk(tick, steps, rounds)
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
        while steps and not reports:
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
        if self._tuned:
            self._tuned.add_counts(links)
        return links

    def adapt(self, conditions: Conditions, prior: Callable[[], Gaussian]) -> None:
        if self._tuned:
            self._tuned.begin_again()
        super().adapt(conditions, prior)

    def ends(self, node: str) -> Ends:
        return self._runners[node].counts()

    def kill(self, node: str) -> None:
        del self._runners[node]

    def restart(self, nodes: list[str], prior: Gaussian) -> None:
        with counting("setting up node", nodes) as ids:
            for id in ids:
                self._runners[id] = Runner(self.plans[id], self._batch, prior, traced=self._traced)

    def instruct(self, node: str, situation: Situation) -> None:
        self._situations[node] = situation
        self._runners[node].adapt(situation)
