"""From `metrics.limit` to the reference that shows how well any estimator could do."""

from typing import TYPE_CHECKING

from node.models.matrices import is_singular
from topologies.errors import InputError

if TYPE_CHECKING:
    from launch.scenario.scenario import Scenario


def limit_kind(scenario: "Scenario") -> str | None:
    """The posterior Cramer-Rao bound where it holds, and else a particle filter."""
    asked, sensors = scenario.settings.metrics.limit, scenario.sensors
    if not asked:
        return None
    if scenario.settings.filter.lag or scenario.target.coupled(sensors):
        raise InputError(
            "metrics.limit is that of a filter, on a model whose sensors share no noise with "
            "the target; remove it"
        )
    if any(is_singular(sensor.noise.cov) for sensor in sensors.values()):
        raise InputError("metrics.limit needs the inverse of sensor.R; give every component noise")
    # A wrapped error is at most π, however little is known.
    wraps = set(scenario.scoring.angles) & set(scenario.scoring.components)
    holds = not (scenario.recording or scenario.target.multiplicative(sensors) or wraps)
    if asked == "bound" and not holds:
        raise InputError(
            'metrics.limit "bound" needs a simulation with additive noise, and no angle among '
            'metrics.components; use "particles"'
        )
    return asked if isinstance(asked, str) else "bound" if holds else "particles"
