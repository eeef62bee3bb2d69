"""From `metrics.limit` to the reference that shows how well any estimator could do."""

from collections.abc import Mapping

from consensim.common.errors import InputError
from launch.scenario.build.metrics import Scoring
from launch.scenario.build.models import Target
from launch.scenario.schema import Settings
from node.models.base import Sensor
from node.models.matrices import is_singular


def limit_kind(
    settings: Settings,
    target: Target,
    sensors: Mapping[str, Sensor],
    scoring: Scoring,
    outliers: bool,
) -> str | None:
    """By default "bound" where the posterior Cramer-Rao bound holds, and else "particles"."""
    asked = settings.metrics.limit
    if not asked:
        return None
    if settings.filter.lag or target.coupled(sensors):
        raise InputError(
            "metrics.limit is computed only for filter.lag = 0, and for a model without the "
            "general linear model's own noises (state_noise, input_noise, D); remove it"
        )
    if any(is_singular(sensor.noise.cov) for sensor in sensors.values()):
        raise InputError("metrics.limit needs the inverse of sensor.R; give every component noise")
    # A wrapped error is at most π, however little is known.
    wraps = set(scoring.angles) & set(scoring.components)
    holds = not (settings.replay or target.multiplicative(sensors) or wraps)
    if asked == "bound" and not holds:
        raise InputError(
            'metrics.limit "bound" needs a simulation with additive noise, and no angle among '
            'metrics.components; use "particles"'
        )
    kind = asked if isinstance(asked, str) else "bound" if holds else "particles"
    if kind == "particles" and outliers:
        mend = 'use "bound"' if holds else "remove one of the two"
        raise InputError(
            f"metrics.limit would use particles, which do not allow for sensor.outliers; {mend}"
        )
    return kind
