"""The journal's record of what the faults will make of the network in the coming step."""

from collections.abc import Sequence

from launch.results.journal import Record
from launch.scenario.build.faults import Fault
from launch.scenario.build.links import Link
from launch.scenario.build.overlap import ActiveFaults
from launch.scenario.scenario import Scenario
from launch.world.loss import loss_models, loss_range
from network.laws import Law


class Outlook:
    """Makes an `outlook` record whenever it may differ from the last."""

    def __init__(self, scenario: Scenario, arcs: Sequence[Link]) -> None:
        self._scenario, self._arcs = scenario, arcs
        self._faults: Sequence[Fault] | None = None
        self._active, self._pending = ActiveFaults(), list[Record]()
        self._turns: set[int] = set()  # steps at which a schedule of loss moves on

    def news(self, step: int, faults: Sequence[Fault], pending: list[Record]) -> Record | None:
        if ordered := faults is not self._faults:  # One that was taken back moves the later ones.
            self._faults, self._active = faults, ActiveFaults()
        changed = self._active.advance(faults, step)
        if not (ordered or changed or pending != self._pending or step in self._turns):
            return None
        self._pending, (dead, changes, _) = pending, self._active.effects()
        kinds = "peer", "uplink", "sensing"
        models = {kind: loss_models(self._scenario, changes, kind) for kind in kinds}
        laws = (model for each in models.values() for model in each if isinstance(model, Law))
        self._turns = {start for law in laws for start in law.starts}
        return {
            "kind": "outlook",
            "step": step,
            "dead": sorted(dead),
            "down": [i for i, arc in enumerate(self._arcs) if "down" in changes.get(arc, ())],
            "loss": {kind: loss_range(each, step) for kind, each in models.items() if each},
            "pending": pending,
        }
