"""The loss that the links' models and the faults together give at a step."""

from collections.abc import Mapping, Sequence

from launch.scenario.build.links import Link
from launch.scenario.scenario import Scenario
from network.laws import Law, LinkModel
from network.spec import Changes, LinkSpec


def loss_models(
    scenario: Scenario, changes: Mapping[Link, Changes], kind: str
) -> list[LinkModel | None]:
    """The distinct models of loss on a class of links."""
    models = dict[int, LinkModel | None]()
    for link in scenario.fault_targets.links_of(kind):
        if "loss" not in (change := changes.get(link, {})):
            model = scenario.links.spec(link).loss
            models[id(model)] = model
        elif id(change["loss"]) not in models:
            models[id(change["loss"])] = LinkSpec().changed({"loss": change["loss"]}).loss
    return list(models.values())


def loss_range(models: Sequence[LinkModel | None], step: int) -> list[float] | None:
    """The least and the greatest long-run rate. None if a model has no rate, as a trace has not."""
    rates = []
    for model in models:
        if model and not isinstance(model, Law):
            return None
        chain = model.at(step) if isinstance(model, Law) else None
        rates.append(round(float(chain.stationary @ chain.values), 9) if chain else 0.0)
    return [min(rates), max(rates)] if rates else None
