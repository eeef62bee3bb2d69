"""A user's own target or sensor: a plain function, or a class whose instances are callable.

Keys:
    names: The names of the components. Default: the class's `names`, else numbered.
    params: A table of arguments for your function or class.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from network.arrays import Array
from network.user_code.plugins import Plugin, describe
from node.gaussian.rule import Map
from node.models.arguments import never_passed
from node.models.base import Fixed, Motion, Noise, Sensor, Site, Tick, numbered
from node.models.course import Stance
from node.models.matrices import Matrix, covariance
from topologies.errors import InputError, Notice, suggest


@dataclass(frozen=True, eq=False)
class UserFunction:
    """Calls the user's code on `(n, M)`, with whichever arguments it asks for by name.

    `params` are the user's own and must all be taken; `offered` ones are optional.
    """

    plugin: Plugin
    params: dict[str, Any]
    offered: dict[str, Any]
    batched: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, (self.plugin, self.params, self.offered, self.batched)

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

    def mounted(self, stance: Stance) -> Callable[[Array], Array]:
        """A class is made anew if its constructor takes something that has changed."""
        now = _offered(stance)
        if all(np.array_equal(now[name], self.offered[name]) for name in self._built_from):
            return partial(self, **now)
        return replace(self, offered=now)

    def __call__(self, x: Array, **now: Any) -> Array:
        known = self.offered | now
        arguments = {name: known[name] for name in self._asked if name in known}
        if not self.batched:
            columns = [np.ravel(self.code(column, **arguments)) for column in x.T.copy()]
            return np.array(columns, dtype=float).T
        result = self.code(x.copy(), **arguments)
        if isinstance(result, list | tuple):
            result = [np.broadcast_to(row, x.shape[1:]) for row in result]
        return np.asarray(result, dtype=float).reshape(-1, x.shape[1])

    def attribute(self, name: str, given: Any) -> Any:
        """What the topology file gives, else what the user's class does."""
        own = self.code.func if isinstance(self.code, partial) else self.code
        return getattr(own, name, None) if given is None else given


def _offered(stance: Stance) -> dict[str, Any]:
    """What a sensor may ask for."""
    position, heading, _, step, time = stance
    return {"position": np.array(position), "heading": heading, "step": step, "time": time}


class Trial(NamedTuple):
    """What trying a model showed. One that is `slow` cannot take many states at once."""

    slow: bool
    notices: list[Notice]


def _probed(function: UserFunction, probe: Array, **now: float) -> tuple[UserFunction, int, Trial]:
    """The function, batched only if that gives the column-by-column result; and its size."""
    looped = replace(function, batched=False)
    try:
        expected, again = looped(probe, **now), looped(probe, **now)
    except Exception as error:
        raise InputError(
            f"model failed on a state near target.x0 with {describe(error)}"
        ) from error
    if not np.isfinite(expected[:, 0]).all():
        raise InputError(f"model returns {expected[:, 0]} at target.x0; it must return numbers")
    name, params, offered = function.plugin.name, function.params, function.offered
    notices = list(never_passed(name, looped.code, [*offered, *now], params))
    if inspect.isclass(found := function.plugin.load()):
        notices += never_passed(name, found, offered, params)
    if not _alike(again, expected):
        notices.append(
            Notice(
                "random-model",
                f"{name} gives different results for the same state, so it draws its own noise or "
                "keeps state, and no seed repeats the result. Return the value without noise; "
                f"consensim adds noise of covariance {'Q' if now else 'R'}",
            )
        )
        return looped, len(expected), Trial(False, notices)
    try:
        result = function(probe, **now)
        same = result.shape == expected.shape and _alike(result, expected)
    except Exception:
        same = False
    return (function if same else looped), len(expected), Trial(not same, notices)


def _alike(result: Array, expected: Array) -> bool:
    """Whether they differ by rounding only, measured by the size of each component."""
    sizes = np.where(np.isfinite(expected), np.abs(expected), 0.0).max(axis=1, keepdims=True)
    close = np.isclose(result, expected, rtol=1e-11, atol=0, equal_nan=True)
    with np.errstate(invalid="ignore"):
        return bool((close | (np.abs(result - expected) <= 1e-13 * sizes)).all())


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


def _noise(function: UserFunction, n: int, dt: float) -> Array:
    return covariance(function.attribute("Q", None)(dt), "Q", n)


def custom_target(
    plugin: Plugin,
    probe: Array,
    dt: float,
    *,
    Q: Matrix | None = None,
    names: list[str] | None = None,
    position: list[int | str] | None = None,
    params: dict[str, Any] | None = None,
) -> tuple[Motion, Trial]:
    """Your own function or class.

    Returns the target, and what trying it showed. `probe` holds states, x0 first.

    Keys:
        Q: The covariance of the process noise in each step. Default: the class's `Q`.
        position: The components that sensors locate and that make up the error. Without it, sensors
            locate the first two and all are in the error. Default: the class's `position`.
    """
    n = len(probe)
    untried = UserFunction(plugin, params or {}, {})
    function, size, trial = _probed(untried, probe, step=1, time=dt, dt=dt)
    if size != n:
        raise InputError(f"model returns {size} components for a state of {n}")
    if (given := function.attribute("Q", Q)) is None:
        raise InputError("Q is missing; give it here, or as the class's attribute or method Q(dt)")
    noise = partial(_noise, function, n) if callable(given) else Fixed(covariance(given, "Q", n))
    labels = _names(function.attribute("names", names), "x", n)
    located = indices(function.attribute("position", position) or (), labels, "position")
    plane, everything = tuple(range(min(n, 2))), tuple(range(n))
    motion = Motion(partial(_at, function), noise, labels, located or plane, located or everything)
    return motion, trial


def custom_sensor(
    plugin: Plugin,
    probe: Array,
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
    offered = _offered(Stance(site.position, site.heading, (), 1, 1.0))
    function, size, trial = _probed(UserFunction(plugin, params or {}, offered), probe)
    if (given := function.attribute("R", R)) is None:
        raise InputError("R is missing; give it here, or as the class's attribute R")
    labels = _names(function.attribute("names", names), "z", size)
    h = Map(function, indices(function.attribute("angles", angles) or (), labels, "angles"))
    sensor = Sensor(h, Noise(covariance(given, "R", size)), labels, heading=site.heading)
    if function.asks_for(*offered):
        sensor = replace(sensor, mount=function.mounted, timed=function.asks_for("step", "time"))
    return sensor, trial
