"""All nodes in this process, on a whole batch of runs at once."""

from collections.abc import Callable, Mapping

from consensim.common.stages import Stage, counting, stage
from launch.engines.base import Ends, Engine, Readings
from launch.engines.inline.tuned.path import TunedPath
from launch.world.timeline import Conditions
from network.counts import Counts
from network.random_streams import Batch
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
        self._batch, self._traced = batch, traced
        self._runners: dict[str, Runner] = {}
        self._tuned = TunedPath(self._runners, batch, compiled=compiled, traced=traced)
        self.restart(list(plans), prior)

    def start(self) -> None:
        """There is nothing to start."""

    def close(self) -> None:
        """There is nothing to release."""

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        tuned, runners = self._tuned, self._runners
        leads = (
            {id: node.lead for id, node in tuned.nodes.items()} if tuned.tries(tick.step) else {}
        )
        live = [id for id in self.plans if id in runners]
        steps = {id: runners[id].step(tick, readings.get(id, ()), leads.get(id)) for id in live}
        center = steps.pop(CENTER, None)
        setup = next(iter(self.plans.values())).setup
        usual = setup.protocol.settings.rounds * setup.options.iterations
        with stage("filtering", total=usual) as rounds:
            played = tuned.play(tick.step, steps) if leads and steps else 0
            reports = self._talk(tick, steps, rounds) if steps else {}
        if played:
            reports = {id: Report(r.estimate, played, *r[2:]) for id, r in reports.items()}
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
        self._tuned.add_counts(links)
        return links

    def adapt(self, conditions: Conditions, prior: Callable[[], Gaussian]) -> None:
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
                self._tuned.enlist(id, self._runners[id])

    def instruct(self, node: str, situation: Situation) -> None:
        self._runners[node].adapt(situation)
