"""From a scenario to the general linear model, and to the gains of a robust estimator."""

import numpy as np

from consensim.common.errors import InputError
from fusion_center.design import Channel, design, spectral_radius
from launch.scenario import limits
from launch.scenario.build.filter.assumptions import Assumptions
from network.laws import Law, LinkModel
from node.exchange import CENTER
from node.filters.steady_state import Gains
from node.models.base import Motion, Tick
from node.models.structure import Coupling, Disturbance, Structure


def design_gains(assumptions: Assumptions, id: str) -> Gains:
    """The gains of a node, for its own sensor, or of the center, for all."""
    ids = [other for other in assumptions.sensors if id in (other, CENTER)]
    target, couplings = _general_linear_model(assumptions, ids)
    arrivals = [_arrival_probabilities(assumptions, other, id == CENTER) for other in ids]
    channels = list(map(Channel, couplings, arrivals))
    if (radius := spectral_radius(target, channels)) >= 1 - 1e-9:
        raise _refusal(
            f"a steady state, and this system has none: its second moments grow with spectral "
            f"radius {radius:.4g}, which must be below 1"
        )
    try:
        return design(target, channels, assumptions.table.lag)
    except (np.linalg.LinAlgError, ValueError):
        raise _refusal("some noise of its own in every sensor component (R above 0)") from None


def _refusal(need: str) -> InputError:
    return InputError(f'filter: a robust estimator needs {need}; "multistep" and "cgif" do not')


def _general_linear_model(
    assumptions: Assumptions, ids: list[str]
) -> tuple[Structure, list[Coupling]]:
    """Each `multiplicative` noise becomes one more α_k, of the target or of one sensor."""
    motion = assumptions.target.motion
    target = motion.structure or _structure(motion, assumptions.target.dt)
    sensors = [assumptions.sensors[id] for id in ids]
    couplings = [sensor.coupling for sensor in sensors if sensor.coupling]
    if len(couplings) < len(sensors):
        raise _refusal("linear sensors without bias or scale")
    if len(target.F) > limits.MAX_ROBUST_STATE:
        raise _refusal(f"a state of at most {limits.MAX_ROBUST_STATE} components")
    noises = [(motion.multiplicative, -1)]
    noises += [(sensor.noise.multiplicative, i) for i, sensor in enumerate(sensors)]
    for noise, owner in noises:
        if noise.variance:
            if np.any(noise.correlation):
                raise _refusal("multiplicative noise without correlation")
            added = Disturbance(target.F * (owner < 0), noise.variance, noise.variance)
            target = target._replace(on_state=(*target.on_state, added))
            couplings = [
                c._replace(on_state=(*c.on_state, c.H * (i == owner)))
                for i, c in enumerate(couplings)
            ]
    return target, [c._replace(D=c.D if c.D.size else 0 * c.H) for c in couplings]


def _structure(motion: Motion, dt: float) -> Structure:
    F = motion.at(Tick(1, dt, dt)).matrix
    if F is None:
        raise _refusal("a linear target")
    return Structure(F, np.eye(len(F)), motion.Q(dt), motion.Q(dt))


def _arrival_probabilities(
    assumptions: Assumptions, id: str, centrally: bool
) -> tuple[float, float, float]:
    """The long-run shares of readings that arrive fresh, arrive stale, and are lost."""
    sensing, stale = assumptions.links.sensing[id], assumptions.stale_law(id)
    if (sight := assumptions.sight[id]).bounded:
        raise _refusal("sensors without a reach or field_of_view, since its gains are fixed")
    links = [sensing, assumptions.links.uplink[id]] if centrally else [sensing]
    passes = [_share_of_zeros(link.loss) * (1 - link.corrupt) for link in links]
    passes[0] *= sight.detection  # To the filter, a missed detection is a lost reading.
    models = [model for model in (stale, *(link.loss for link in links)) if model]
    covered = (
        all(isinstance(m, Law) and not m.starts and m.chains[0].independent for m in models)
        and not any(link.lateness for link in links)
        and not (stale and (stale.largest > 1 or sight.limited))
        and not (sensing.hold and max(passes) < 1 and centrally)
    )
    if not covered:
        assumptions.warn(
            "approximate-guarantee",
            "the guaranteed variance holds for independent losses and readings at most one step "
            "stale; these links go beyond that, so it is only approximate",
        )
    arrives, fresh = float(np.prod(passes)), _share_of_zeros(stale)
    return arrives * fresh, arrives * (1 - fresh), 1 - arrives


def _share_of_zeros(model: LinkModel | None) -> float:
    if not isinstance(model, Law):
        return float(np.mean(np.equal(getattr(model, "values", 0), 0)))
    chain = model.at(1)
    return float(chain.stationary @ np.equal(chain.values, 0))
