"""All nodes in this process, on a whole batch of runs at once."""

from collections.abc import Mapping

from launch.engines.base import Readings, joined
from network.chance import Batch
from network.link import Counts
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.runner import Edge, Frames, NodePlan, Report, Runner, uneven_rounds


class Inline:
    def __init__(
        self, plans: Mapping[str, NodePlan], batch: Batch, prior: Gaussian, *, traced: bool = False
    ) -> None:
        self.processes: dict[str, int] = {}
        self._runners = {id: Runner(p, batch, prior, traced=traced) for id, p in plans.items()}

    def start(self) -> None:
        """There is nothing to start."""

    def step(self, tick: Tick, readings: Readings) -> dict[str, Report]:
        steps = {id: run.step(tick, readings.get(id, ())) for id, run in self._runners.items()}
        reports: dict[str, Report] = {}
        sent: dict[str, Frames] = {}
        while not reports:
            before, sent = sent, {}
            for id, step in steps.items():
                try:
                    if before:
                        sources = self._runners[id].place.sources
                        sent[id] = step.send({source: before[source][id] for source in sources})
                    else:
                        sent[id] = next(step)
                except StopIteration as done:
                    reports[id] = done.value
        if sent:
            id, report = next(iter(reports.items()))
            raise uneven_rounds(tick.step, id, report.rounds, next(iter(sent)))
        return reports

    def counts(self) -> dict[Edge, Counts]:
        return joined(runner.counts() for runner in self._runners.values())

    def close(self) -> None:
        """There is nothing to release."""
