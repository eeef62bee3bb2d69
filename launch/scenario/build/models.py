"""From `[target]`, `[sensor]` and the nodes' own sensors to models."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, Notice
from consensim.common.wording import listed
from launch.scenario.build.defaults import STEPS
from launch.scenario.keys import dotted
from launch.scenario.schema import MultiplicativeTable, NodeTable, SensorTable, Settings, given
from launch.scenario.source import Source
from launch.scenario.validation import Problems, built, chosen, loading, within
from network.random_streams import Batch
from network.user_code.plugins import Plugin, is_plugin
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian
from node.models.base import Motion, MultiplicativeNoise, Noise, Sensor, Site, Tick, with_angles
from node.models.calling import Trial
from node.models.custom import Probe, custom_sensor, custom_target, indices
from node.models.matrices import covariance, smallest_eigenvalue
from node.models.registry import SENSORS, TARGETS
from topologies.graph import Topology


@dataclass(frozen=True)
class Target:
    """The target's model."""

    motion: Motion
    prior: Gaussian
    """N(x0, P0), as a batch of one run."""
    start: Array | None
    """The true first state, unless that is drawn from the prior."""
    dt: float

    @property
    def first_Q(self) -> Array:
        """The covariance of the process noise in the first step."""
        return self.motion.noise(Tick(1, self.dt, self.dt)).cov

    def coupled(self, sensors: Mapping[str, Sensor]) -> bool:
        """Whether the model has more than additive noises that are independent of each other."""
        parts = [self.motion.structure, *(sensor.coupling for sensor in sensors.values())]
        return any(part is not None and not part.plain for part in parts)

    def multiplicative(self, sensors: Mapping[str, Sensor]) -> bool:
        """Whether the target or a sensor has `multiplicative` noise."""
        noises = [self.motion.multiplicative, *(s.noise.multiplicative for s in sensors.values())]
        return any(noise.variance for noise in noises)


def build_target(settings: Settings, source: Source, notes: list[str]) -> Target:
    table, dt = settings.target, settings.dt or 1.0
    with within("target"):
        if table.x0 is None or table.P0 is None:
            raise InputError(
                f"{'x0' if table.x0 is None else 'P0'} is missing; x0 and P0 are the mean and "
                "covariance of the first state"
            )
        n, own = len(table.x0), table.model_extra or {}
        if table.start is not None and len(table.start) != n:
            raise InputError(f"start has {len(table.start)} components, but x0 has {n}")
        prior = Gaussian(np.array(table.x0)[:, None], covariance(table.P0, "P0", n)[:, :, None])
        if table.model and is_plugin(table.model):
            plugin = _plugin(table.model, source)
            probe = _probe(prior, settings)
            motion, trial = built(custom_target, _restored(own, source), plugin, probe)
            _report(trial, source, notes)
        else:
            motion = built(chosen("model", table.model, TARGETS), own, n)
        Q = motion.noise(Tick(1, dt, dt)).cov
        motion = replace(motion, multiplicative=_multiplicative(table.multiplicative, Q, "Q"))
        if table.angles:
            motion = with_angles(motion, indices(table.angles, motion.names, "angles"))
    start = None if table.start is None else np.array(table.start)[:, None]
    return Target(motion, prior, start, dt)


def build_sensors(
    settings: Settings,
    source: Source,
    topology: Topology,
    target: Target,
    notes: list[str],
    *,
    believed: bool = False,
) -> dict[str, Sensor]:
    """The sensor of each node that has one: as it is, or as it is `believed` by the filters."""
    problems, sensors = Problems(), {}
    nodes = {id: settings.nodes.get(id) or NodeTable() for id in topology.nodes}
    tables = {id: _overridden(settings.sensor, node.sensor) for id, node in nodes.items()}
    if believed:
        present = {id: table for id, table in tables.items() if isinstance(table, SensorTable)}
        tables |= {id: _overridden(table, settings.filter.sensor) for id, table in present.items()}
    origins = {id: _stated_origin(tables[id]) or topology.positions[id] for id in nodes}
    probe = _probe(target.prior, settings)
    for id, node in nodes.items():
        if isinstance(table := tables[id], SensorTable):
            key = dotted(["nodes", id, "sensor"]) if node.sensor else "sensor"
            with problems.under("filter.sensor" if believed else key):
                site = Site(topology.positions[id], target.motion, node.heading or 0.0, origins)
                sensor = replace(_sensor(table, source, site, probe, notes), node=id)
                if sensor.reference and sensor.reference.node == id:
                    notes.append(f'node "{id}" is the reference, so it has no reading of its own')
                else:
                    sensors[id] = sensor
    problems.refuse()
    _check_headings(nodes, tables, source, notes)
    if not sensors and settings.sensor is None:
        raise InputError('sensor is missing; add a [sensor] table, such as model = "range", R = 1')
    if target.coupled(sensors) and target.multiplicative(sensors):
        raise InputError(
            "multiplicative does not go with the general linear model's own noises; "
            "write it as an entry of target.state_noise"
        )
    return sensors


def sensor_table(settings: Settings, id: str) -> SensorTable:
    """The keys of a node's sensor: those of `[sensor]`, with the node's own on top."""
    table = _overridden(settings.sensor, (settings.nodes.get(id) or NodeTable()).sensor)
    assert isinstance(table, SensorTable)
    return table


def _stated_origin(table: SensorTable | str | None) -> tuple[float, ...]:
    """A sensor's `at`. A faulty one is left out here, and refused when that sensor is built."""
    at = given(table).get("at") if isinstance(table, SensorTable) else None
    valid = isinstance(at, list) and all(isinstance(value, int | float) for value in at)
    return tuple(at) if at and valid else ()


def _check_headings(
    nodes: Mapping[str, NodeTable],
    tables: Mapping[str, SensorTable | str | None],
    source: Source,
    notes: list[str],
) -> None:
    headings = {id: node.heading for id, node in nodes.items() if node.heading}
    if large := [id for id, heading in headings.items() if abs(heading) > 2 * np.pi + 0.01]:
        source.notices.append(
            Notice(
                "heading-in-degrees",
                f"the heading of {listed(large)} is more than a full turn; if it is in degrees, "
                "write it in radians (1.5708 for 90°)",
            )
        )
    keys = {id: given(t) for id in headings if isinstance(t := tables[id], SensorTable)}
    bearings = [id for id, has in keys.items() if has.get("model") in ("bearing", "range-bearing")]
    if unused := [id for id in bearings if "bearing_from" not in keys[id]]:
        notes.append(
            f"the bearings of {listed(unused)} are from the x axis; to measure them from the "
            'heading, set sensor.bearing_from = "heading"'
        )


def _overridden(
    shared: SensorTable | str | None, own: SensorTable | str | None
) -> SensorTable | str | None:
    """A node's keys go on top of the shared sensor's, unless it names another model."""
    if own is None:
        return shared
    if isinstance(own, str) or not isinstance(shared, SensorTable):
        return own
    if own.model not in (None, shared.model):
        return own
    return SensorTable.model_validate(given(shared) | given(own))


def _sensor(
    table: SensorTable, source: Source, site: Site, probe: Probe, notes: list[str]
) -> Sensor:
    own = table.model_extra or {}
    if table.model and is_plugin(table.model):
        plugin = _plugin(table.model, source)
        sensor, trial = built(custom_sensor, _restored(own, source), plugin, probe, site)
        _report(trial, source, notes)
    else:
        sensor = built(chosen("model", table.model, SENSORS), own, site)
    if table.bias or table.scale:
        sensor = _calibrated(sensor, table.scale or [1.0], table.bias or [0.0])
    R = sensor.noise.cov
    return replace(sensor, noise=Noise(R, _multiplicative(table.multiplicative, R, "R")))


def _calibrated(sensor: Sensor, scale: list[float], bias: list[float]) -> Sensor:
    size = len(sensor.names)
    for key, values in (("scale", scale), ("bias", bias)):
        if len(values) not in (1, size):
            raise InputError(
                f"{key} needs one number, or one for each of {', '.join(sensor.names)}"
            )
    factors, offsets = (np.broadcast_to(values, size)[:, None] for values in (scale, bias))
    if any(factors[i] != 1 for i in sensor.angles):
        raise InputError("scale must be 1 for an angle, which wraps around; give one per component")
    if sensor.coupling and not sensor.coupling.plain:
        raise InputError("bias and scale do not go with noise that is shared with the target")
    return sensor.calibrated(factors, offsets)


def _plugin(reference: str, source: Source) -> Plugin:
    with loading("model"):
        return source.plugin(reference)


def _restored(keys: dict[str, Any], source: Source) -> dict[str, Any]:
    return {k: source.memory.restored(v) if k == "params" else v for k, v in keys.items()}


def _probe(prior: Gaussian, settings: Settings) -> Probe:
    """Where to try a user's model: at x0 and states around it, in steps spread over the run."""
    n = len(prior.mean)
    offsets = Batch(seed=0, runs=n + 5).stream("probe").uniform(0, width=n) - 0.5
    offsets[:, 0] = 0
    sizes = np.sqrt(la.diagonal(prior.cov)) + 0.01 * np.abs(prior.mean)
    # A component that is known to be 0 has no scale of its own, and borrows the smallest.
    least = min(sizes[sizes > 0], default=0.01)
    states = prior.mean + offsets * np.where(sizes > 0, sizes, least)
    steps, dt = np.unique(np.linspace(1, settings.steps or STEPS, 8, dtype=int)), settings.dt or 1.0
    return Probe(states, [Tick(step, step * dt, dt) for step in steps.tolist()])


def _report(trial: Trial, source: Source, notes: list[str]) -> None:
    source.notices.extend(trial.notices)
    notes += [note for note in trial.notes if note not in notes]


def _multiplicative(
    table: MultiplicativeTable | None, cov: Array, name: str
) -> MultiplicativeNoise:
    if table is None:
        return MultiplicativeNoise()
    rho, key = table.correlation, "multiplicative.correlation"
    if isinstance(rho, list) and len(rho) != len(cov):
        raise InputError(f"{key} has {len(rho)} numbers; give one, or one per row of {name}")
    noise = MultiplicativeNoise(table.variance, tuple(rho) if isinstance(rho, list) else rho)
    if smallest_eigenvalue(Noise(cov, noise).joint[:, :, 0]) < -1e-9:
        raise InputError(
            f"{key} is too strong for {name}: no pair of noises has these covariances; "
            "bring it nearer to 0"
        )
    return noise
