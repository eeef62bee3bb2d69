"""All nodes in this process, on a whole batch of runs at once."""

from collections.abc import Mapping

from launch.engines.base import Ends, Engine, Readings
from network.chance import Batch
from node.exchange import CENTER
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import Frames, NodePlan, Report, Situation, uneven_rounds
from node.runner import Rounds, Runner


class Inline(Engine):
    def __init__(
        self, plans: Mapping[str, NodePlan], batch: Batch, prior: Gaussian, *, traced: bool = False
    ) -> None:
        super().__init__(plans)
        self._batch, self._traced = batch, traced
        self._runners: dict[str, Runner] = {}
        self.restart(list(plans), prior)

    def start(self) -> None:
        """There is nothing to start."""

    def close(self) -> None:
        """There is nothing to release."""

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        live = [id for id in self.plans if id in self._runners]
        steps = {id: self._runners[id].step(tick, readings.get(id, ())) for id in live}
        center = steps.pop(CENTER, None)
        reports = self._talk(tick, steps) if steps else {}
        if center:
            next(center)
            try:
                center.send({id: report.uplink for id, report in reports.items()})
            except StopIteration as done:
                reports[CENTER] = done.value
        return reports

    def _talk(self, tick: Tick, steps: dict[str, Rounds]) -> dict[str, Report]:
        reports: dict[str, Report] = {}
        sent: dict[str, Frames] = {}
        while not reports:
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

    def ends(self, node: str) -> Ends:
        return self._runners[node].counts()

    def kill(self, node: str) -> None:
        del self._runners[node]

    def restart(self, nodes: list[str], prior: Gaussian) -> None:
        for id in nodes:
            self._runners[id] = Runner(self.plans[id], self._batch, prior, traced=self._traced)

    def instruct(self, node: str, situation: Situation) -> None:
        self._runners[node].adapt(situation)
