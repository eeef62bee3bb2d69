"""Where the world and the filters' model differ: `[filter.target]`, `[filter.sensor]`, outliers
and manoeuvres.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from consensim.common.errors import InputError
from launch.scenario.build.angles import with_wrapping
from launch.scenario.build.models import Target, build_sensors, build_target, sensor_table
from launch.scenario.schema import ManoeuvreTable, OutliersTable, Settings, TargetTable, given
from launch.scenario.source import Source
from launch.scenario.validation import within
from node.models.base import Motion, Sensor, numbered
from node.models.manoeuvres import Manoeuvre, manoeuvring
from topologies.graph import Topology

_OF_THE_WORLD = {
    "target": ("start", "angles", "manoeuvres"),
    "sensor": ("reach", "field_of_view", "detection", "outliers"),
}


@dataclass(frozen=True)
class Mismatch:
    """Where the filters' model differs from the world. None means that it does not."""

    target: Target | None
    """The target as the filters believe it to be."""
    sensors: dict[str, Sensor] | None
    """The sensors as the filters believe them to be."""
    outliers: dict[str, OutliersTable]
    """The outliers of each sensor that has any."""
    motion: Motion | None
    """The target's true motion, with its manoeuvres."""


def build_mismatch(
    settings: Settings,
    source: Source,
    topology: Topology,
    target: Target,
    sensors: Mapping[str, Sensor],
    notes: list[str],
) -> Mismatch:
    for name, keys in _OF_THE_WORLD.items():
        for key in keys:
            if getattr(getattr(settings.filter, name), key, None) is not None:
                raise InputError(f"filter.{name}.{key} describes the world; move it to [{name}]")
    if settings.filter.sensor and "at" in given(settings.filter.sensor) and settings.mobility:
        raise InputError("filter.sensor.at does not go with mobility; remove one of them")
    believed, assumed, own_notes = None, None, list[str]()
    if settings.filter.target:
        believed = _believed_target(settings, settings.filter.target, source, target, own_notes)
    if believed or settings.filter.sensor:
        model = believed or target
        built = build_sensors(settings, source, topology, model, own_notes, believed=True)
        assumed = with_wrapping(_named_alike(built, sensors), model)
    notes += [note for note in own_notes if note not in notes]
    tables = {id: sensor_table(settings, id).outliers for id in sensors}
    outliers = {id: t for id, t in tables.items() if t and t.rate and t.scale != 1}
    motion = _with_manoeuvres(settings, target, sensors)
    return Mismatch(believed, assumed, outliers, None if settings.replay else motion)


def _believed_target(
    settings: Settings, table: TargetTable, source: Source, true: Target, notes: list[str]
) -> Target:
    """Another model keeps only the keys that every model has. `q` and `Q` replace each other."""
    base, own = given(settings.target), given(table)
    if table.model not in (None, settings.target.model):
        base = {key: value for key, value in base.items() if key in TargetTable.model_fields}
    if own.keys() & {"q", "Q"}:
        base = {key: value for key, value in base.items() if key not in ("q", "Q")}
    motion = true.motion
    state = f"the filters must have the target's own state ({', '.join(motion.names)})"
    if table.x0 and len(table.x0) != len(motion.names):
        raise InputError(f"filter.target.x0 has {len(table.x0)} components, but {state}")
    merged = TargetTable.model_validate(base | own | {"angles": list(motion.angles) or None})
    try:
        with within("filter"):
            target = build_target(settings.model_copy(update={"target": merged}), source, notes)
    except InputError as error:
        if str(error).startswith("filter.target.x0 has"):
            raise InputError(f"filter.target.model has another state, but {state}") from error
        raise
    if not _alike(target.motion.names, motion.names, "x"):
        raise InputError(
            f"filter.target.model has the state {', '.join(target.motion.names)}, but {state}"
        )
    named = replace(target.motion, names=motion.names, position=motion.position)
    return replace(target, motion=named)


def _alike(first: tuple[str, ...], second: tuple[str, ...], letter: str) -> bool:
    """Whether two models have the same components. Unnamed ones, such as x1, match any."""
    unnamed = numbered(letter, len(first)) in (first, second)
    return first == second or (len(first) == len(second) and unnamed)


def _named_alike(believed: Mapping[str, Sensor], true: Mapping[str, Sensor]) -> dict[str, Sensor]:
    for id in (*true, *believed):
        ours, theirs = (each[id].names if id in each else () for each in (believed, true))
        if not _alike(ours, theirs, "z"):
            raise InputError(
                f'filter.sensor reads {", ".join(ours) or "nothing"} at node "{id}", whose sensor '
                f"reads {', '.join(theirs) or 'nothing'}; give both the same components"
            )
    return {id: replace(sensor, names=true[id].names) for id, sensor in believed.items()}


def _with_manoeuvres(
    settings: Settings, target: Target, sensors: Mapping[str, Sensor]
) -> Motion | None:
    if not (tables := settings.target.manoeuvres):
        return None
    motion = target.motion
    rates = [f"v{motion.names[axis]}" for axis in motion.position]
    if not set(rates) <= set(motion.names) or target.coupled(sensors):
        raise InputError(
            "target.manoeuvres needs a state with a velocity for each position, named like x and "
            'vx, and no noise that sensors share; use a model such as "constant-velocity"'
        )
    manoeuvres = []
    for index, table in enumerate(tables):
        with within(f"target.manoeuvres.{index}"):
            manoeuvres.append(_manoeuvre(table, len(rates)))
    return manoeuvring(motion, [motion.names.index(rate) for rate in rates], manoeuvres)


def _manoeuvre(table: ManoeuvreTable, axes: int) -> Manoeuvre:
    if table.acceleration is None and table.turn_rate is None:
        raise InputError("acceleration is missing; give it, or a turn_rate")
    if table.until is not None and table.until <= table.at:
        raise InputError(f"until is {table.until}; it must be after at, which is {table.at}")
    if table.acceleration and len(table.acceleration) != axes:
        raise InputError(f"acceleration needs one number for each of the target's {axes} axes")
    if table.turn_rate and axes < 2:
        raise InputError("turn_rate needs a plane, but the target moves on a line; remove it")
    acceleration = np.array(table.acceleration or [0.0] * axes)
    return Manoeuvre(table.at, table.until or math.inf, acceleration, table.turn_rate or 0.0)
