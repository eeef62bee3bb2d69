"""A user's own target or sensor: a plain function, or a class whose instances are callable.

Keys:
    names: The names of the components. Default: the class's `names`, else numbered.
    params: A table of arguments for your function or class.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, Notice, suggest
from network.user_code.plugins import Plugin, describe
from node.gaussian.rule import Map
from node.models.arguments import arguments_of, never_passed
from node.models.base import Fixed, Motion, Noise, Sensor, Site, Tick, numbered
from node.models.calling import Model, Trial, Way, at_once, tried
from node.models.course import SensorPose
from node.models.matrices import Matrix, covariance, numbers


@dataclass(frozen=True, eq=False)
class UserFunction:
    """Calls the user's code on `(n, M)`, with whichever arguments it asks for by name."""

    plugin: Plugin
    params: dict[str, Any]
    """The user's own arguments, all of which it must take."""
    offered: dict[str, Any]
    """The arguments that it may ask for, such as the sensor's position."""
    way: Way = at_once
    """Whether it is called on all states at once, or on one at a time."""

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, (self.plugin, self.params, self.offered, self.way)

    def __deepcopy__(self, memo: dict[int, Any]) -> "UserFunction":
        return self  # A model keeps no state, and may be costly to make.

    @cached_property
    def code(self) -> Callable[..., Any]:
        found = self.plugin.load()
        if not inspect.isclass(found):
            return partial(found, **self.params)
        asked = {k: v for k, v in self.offered.items() if k in inspect.signature(found).parameters}
        return cast(Callable[..., Any], found(**asked | self.params))

    @cached_property
    def _asked(self) -> list[str]:
        return [
            k for k in list(inspect.signature(self.code).parameters)[1:] if k not in self.params
        ]

    @cached_property
    def _built_from(self) -> set[str]:
        """The offered arguments that the constructor of the user's class takes."""
        found = self.plugin.load()
        taken = inspect.signature(found).parameters if inspect.isclass(found) else {}
        return {name for name in self.offered if name in taken and name not in self.params}

    def asks_for(self, *names: str) -> bool:
        return any(name in self._asked or name in self._built_from for name in names)

    def made_for(self, now: Mapping[str, Any]) -> "UserFunction":
        """A class is made anew if its constructor takes something that has changed."""
        if all(np.array_equal(now[name], self.offered[name]) for name in self._built_from):
            return self
        return replace(self, offered=dict(now))

    def mounted(self, pose: SensorPose) -> Callable[[Array], Array]:
        now = _offered(pose)
        return partial(self.made_for(now), **now)

    def bound(self, now: Mapping[str, Any]) -> Model:
        """The user's code as a function of the state alone."""
        known = {**self.offered, **now}
        return partial(self.code, **{name: known[name] for name in self._asked if name in known})

    def __call__(self, x: Array, **now: Any) -> Array:
        return self.way(self.bound(now), x)

    def keeps(self, name: str) -> bool:
        """Whether this attribute is the same however the class is made."""
        shared = getattr(type(self.code), name, None)
        return not self._built_from or self.attribute(name, None) is shared

    def attribute(self, name: str, given: Any) -> Any:
        """What the topology file gives, else what the user's class does."""
        own = self.code.func if isinstance(self.code, partial) else self.code
        return getattr(own, name, None) if given is None else given


def _offered(pose: SensorPose) -> dict[str, Any]:
    """What a sensor may ask for."""
    position, heading, _, step, time = pose
    return {"position": np.array(position), "heading": heading, "step": step, "time": time}


class Probe(NamedTuple):
    """Where a model is tried."""

    states: Array
    """Distinct states, x0 first."""
    ticks: Sequence[Tick]
    """The first step, and a few later ones."""


def _made(function: UserFunction) -> UserFunction:
    try:
        function.bound({})
    except Exception as error:
        raise InputError(f"model could not be made: {describe(error)}") from error
    return function


def _probed(
    function: UserFunction, states: Array, offers: list[dict[str, Any]], size: int | None
) -> tuple[UserFunction, Trial]:
    """The function, called in the way that suits it. `offers` are what a few steps offer it."""
    name, params, first = function.plugin.name, function.params, offers[0]
    later = offers[1:] if function.asks_for("step", "time") else []
    models = [partial(_in_step, function, now) for now in later]
    trial = tried(name, function.bound(first), states, size, models)
    trial.notices.extend(never_passed(name, function.code, first, params))
    if inspect.isclass(found := function.plugin.load()):
        trial.notices.extend(never_passed(name, found, function.offered, params))
    return replace(function, way=trial.way), trial


def _in_step(function: UserFunction, now: Mapping[str, Any], x: Array) -> Any:
    return function.made_for(now).bound(now)(x)


def indices(chosen: Any, names: tuple[str, ...], key: str) -> tuple[int, ...]:
    for item in chosen:
        if item not in names and item not in range(len(names)):
            raise InputError(f"{key} has {item!r}, not a component; {suggest(str(item), names)}")
    return tuple(names.index(item) if isinstance(item, str) else item for item in chosen)


def _names(given: Any, letter: str, size: int) -> tuple[str, ...]:
    if given is not None and not len(given) == len(set(given)) == size:
        raise InputError(f"names must be {size} different names, one for each component")
    return numbered(letter, size) if given is None else tuple(given)


def _at(function: UserFunction, tick: Tick) -> Map:
    return Map(partial(function, **tick._asdict()))


@dataclass(frozen=True, eq=False)
class _OwnNoise:
    """The Q or R of a user's class, which is an attribute or a method."""

    function: UserFunction
    key: str
    """"Q" or "R"."""
    arguments: Mapping[str | int, str]
    """What each argument of the method gets: by its name, or by 0 for the first."""

    def value(self, now: Mapping[str, Any]) -> Array:
        try:
            given = self.function.made_for(now).attribute(self.key, None)
            if callable(given):
                values = {argument: now[name] for argument, name in self.arguments.items()}
                first = [values.pop(0)] if 0 in values else []
                given = given(*first, **{str(name): value for name, value in values.items()})
        except Exception as error:
            raise InputError(f"{self.key} failed with {describe(error)}") from error
        return numbers(given, self.key)


def _Q_at(Q: _OwnNoise, n: int, tick: Tick) -> Array:
    return covariance(Q.value(tick._asdict()), "Q", n)


def _Q_over(Q: _OwnNoise, n: int, dt: float) -> Array:
    if {"step", "time"} & set(Q.arguments.values()):
        raise TypeError("Q depends on the step, so use motion.noise(tick).cov for motion.Q(dt)")
    return _Q_at(Q, n, Tick(1, dt, dt))


def _R_at(R: _OwnNoise, size: int, pose: SensorPose) -> Array:
    return covariance(R.value(_offered(pose)), "R", size)


def custom_target(
    plugin: Plugin,
    probe: Probe,
    *,
    Q: Matrix | None = None,
    names: list[str] | None = None,
    position: list[int | str] | None = None,
    params: dict[str, Any] | None = None,
) -> tuple[Motion, Trial]:
    """Your own function or class.

    Returns the target, and what trying it showed.

    Keys:
        Q: The covariance of the process noise in each step. Default: the class's `Q`.
        position: The components that sensors locate and that make up the error. Without it, sensors
            locate the first two and all are in the error. Default: the class's `position`.
    """
    n, offers = len(probe.states), [tick._asdict() for tick in probe.ticks]
    untried = _made(UserFunction(plugin, params or {}, {}))
    function, trial = _probed(untried, probe.states, offers, n)
    if trial.size != n:
        raise InputError(f"model returns {trial.size} components for a state of {n}")
    if (given := untried.attribute("Q", Q)) is None:
        raise InputError("Q is missing; give it here, or as the class's attribute or method Q")
    noise: Callable[[float], Array]
    timed = None
    if callable(given):
        arguments = arguments_of("Q", given, Tick._fields, trial.notices, first="dt")
        own = _OwnNoise(function, "Q", arguments)
        noise = partial(_Q_over, own, n)
        timed = partial(_Q_at, own, n) if {"step", "time"} & set(arguments.values()) else None
    else:
        noise = Fixed(covariance(given, "Q", n))
    labels = _names(function.attribute("names", names), "x", n)
    located = indices(function.attribute("position", position) or (), labels, "position")
    plane, everything = tuple(range(min(n, 2))), tuple(range(n))
    motion = Motion(partial(_at, function), noise, labels, located or plane, located or everything)
    return replace(motion, timed_Q=timed), trial


def custom_sensor(
    plugin: Plugin,
    probe: Probe,
    site: Site,
    *,
    R: Matrix | None = None,
    names: list[str] | None = None,
    angles: list[int | str] | None = None,
    params: dict[str, Any] | None = None,
) -> tuple[Sensor, Trial]:
    """Your own function or class.

    Returns the sensor, and what trying it showed.

    Keys:
        R: The covariance of the measurement noise. Default: the class's `R`.
        angles: The components that are angles, by name or index. Default: the class's `angles`.
    """
    poses = [
        SensorPose(site.position, site.heading, (), step, time) for step, time, _ in probe.ticks
    ]
    offers = [*map(_offered, poses)]
    untried = _made(UserFunction(plugin, params or {}, offered := offers[0]))
    if (given := untried.attribute("R", R)) is None:
        raise InputError("R is missing; give it here, or as the class's attribute or method R")
    notices: list[Notice] = []
    arguments = arguments_of("R", given, offered, notices) if callable(given) else {}
    cov = _OwnNoise(untried, "R", arguments).value(offered) if R is None else numbers(R, "R")
    named = untried.attribute("names", names)
    stated = len(named) if named else len(cov) if cov.ndim else None
    function, trial = _probed(untried, probe.states, offers, stated)
    trial.notices.extend(notices)
    labels = _names(named, "z", trial.size)
    h = Map(function, indices(function.attribute("angles", angles) or (), labels, "angles"))
    noise = Noise(covariance(cov, "R", trial.size))
    sensor = Sensor(h, noise, labels, heading=site.heading)
    if R is None and (arguments or not function.keeps("R")):
        varying = partial(_R_at, _OwnNoise(function, "R", arguments), trial.size)
        sensor = replace(sensor, varying_R=varying)
    if function.asks_for(*offered) or arguments:
        timed = function.asks_for("step", "time") or bool({"step", "time"} & {*arguments.values()})
        sensor = replace(sensor, mount=function.mounted, timed=timed)
    return sensor, trial
