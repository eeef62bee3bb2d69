"""The model: x_k = (1 + α) f(x_{k−1}) + w and z_k = (1 + β) h(x_k) + v."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from consensim.common.arrays import Array, Mask
from node.gaussian import linalg as la
from node.gaussian.belief import Angles, difference
from node.gaussian.rule import Map, Moments
from node.models.course import Course, SensorPose
from node.models.structure import Coupling, Structure

T = TypeVar("T")
Mount = Callable[[SensorPose], Callable[[Array], Array]]
"""Gives a sensor's function for a pose."""


class Tick(NamedTuple):
    """One step: its number, from 1; its time; and the time since the step before."""

    step: int
    time: float
    dt: float


@dataclass(frozen=True)
class MultiplicativeNoise:
    """Multiplicative noise: its variance, and its correlation with each additive component."""

    variance: float = 0.0
    correlation: tuple[float, ...] | float = 0.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Additive noise of covariance `cov`, `(m, m)`, and the multiplicative noise beside it."""

    cov: Array
    multiplicative: MultiplicativeNoise = MultiplicativeNoise()

    @cached_property
    def cross(self) -> Array:
        """E[α w], `(m, 1)`."""
        scale = np.sqrt(self.multiplicative.variance * self.cov.diagonal())
        return np.asarray(self.multiplicative.correlation * scale)[:, None]

    @cached_property
    def joint(self) -> Array:
        """The covariance of (α, w), `(1 + m, 1 + m, 1)`."""
        top = np.append(self.multiplicative.variance, self.cross)
        return np.vstack([top, np.hstack([self.cross, self.cov])])[:, :, None]

    @cached_property
    def root(self) -> Array:
        """The square root of the covariance of (α, w), or of w alone if α is zero."""
        return la.cholesky(self.joint if self.multiplicative.variance else self.cov[:, :, None])

    @cached_property
    def _least(self) -> Array:
        """Each component's variance given those before it, `(m, 1)`."""
        return la.diagonal(la.cholesky(self.cov[:, :, None])) ** 2

    def lost_in(self, cov: Array) -> Mask:
        """The runs in which the noise is too small a part of `cov` to be got back from it."""
        return np.asarray(np.logical_or.reduce(la.NEGLIGIBLE * la.diagonal(cov) > self._least))

    def covariance_at(self, g: Moments) -> Array:
        """What the noise adds to the covariance of g."""
        if not self.multiplicative.variance:
            return self.cov[:, :, None]
        mixed = la.outer(g.mean, self.cross)
        power = g.cov + la.outer(g.mean, g.mean)
        return (
            self.multiplicative.variance * power
            + mixed
            + la.transpose(mixed)
            + self.cov[:, :, None]
        )


@dataclass(frozen=True, eq=False)
class Motion:
    """A target's model."""

    at: Callable[[Tick], Map]
    """Gives f for a step."""
    Q: Callable[[float], Array]
    """Gives the covariance of w over a time dt. It raises if there is a `timed_Q`."""
    names: tuple[str, ...]
    position: tuple[int, ...]
    """The components that sensors locate."""
    scored: tuple[int, ...]
    """The components that make up the error."""
    units: tuple[str, ...] = ()
    multiplicative: MultiplicativeNoise = MultiplicativeNoise()
    """The noise α."""
    structure: Structure | None = None
    """Its matrices, if it is the general linear model."""
    angles: Angles = ()
    """The components that wrap at ±π."""
    timed_Q: Callable[[Tick], Array] | None = None
    """Gives the covariance of w, if that depends on the step. `noise` serves in either case."""

    def noise(self, tick: Tick) -> Noise:
        return Noise(self.timed_Q(tick) if self.timed_Q else self.Q(tick.dt), self.multiplicative)

    def additive(self) -> "Motion":
        return replace(self, multiplicative=MultiplicativeNoise())


def with_angles(motion: Motion, angles: Angles) -> Motion:
    """Filters let these components run past ±π. They wrap where states are compared or shown."""
    return replace(motion, at=partial(_wrapping, motion.at, angles), angles=angles)


def _wrapping(at: Callable[[Tick], Map], angles: Angles, tick: Tick) -> Map:
    f = at(tick)
    if f.matrix is not None:
        return f
    return f._replace(function=partial(_continuous, f.function, angles), angles=angles)


def _continuous(f: Callable[[Array], Array], angles: Angles, x: Array) -> Array:
    """Undo f's own wrapping, so that nearby states stay nearby, and a track has no jumps."""
    moved, rows = np.array(f(x)), list(angles)
    moved[rows] = (x + difference(moved, x, angles))[rows]
    return moved


class Reference(NamedTuple):
    """The node against which a sensor measures, and where that node's sensor stands."""

    node: str
    origin: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Sensor:
    """A sensor's model, as it stands in `step`."""

    h: Map
    noise: Noise
    names: tuple[str, ...]
    """The names of the components that it reads."""
    coupling: Coupling | None = None
    """Its matrices, if it belongs to the general linear model."""
    origin: tuple[float, ...] | None = None
    """Where it looks from, if that matters."""
    node: str = ""
    """The id of its node."""
    reference: Reference | None = None
    heading: float = 0.0
    mount: Mount | None = None
    """Gives h's function for a pose, if h or R depends on the pose."""
    timed: bool = False
    """Whether h or R depends on the step or the time."""
    course: Course | None = None
    """Its pose in each step, if it changes from step to step."""
    step: int = 0
    varying_R: Callable[[SensorPose], Array] | None = None
    """Gives R for a pose, if R depends on that."""

    def at(self, step: int, row: int = 0) -> "Sensor":
        """The sensor as it stands in this step. A log may give each `row` its own pose and sd."""
        if self.course is None:
            return self
        pose, cov = self.course.at(step, row)
        if cov is None and self.varying_R:
            cov = self.varying_R(pose)
        return replace(
            self,
            h=self.h._replace(function=self.mount(pose)) if self.mount else self.h,
            noise=self.noise if cov is None else Noise(cov, self.noise.multiplicative),
            origin=self.origin and pose.position,
            reference=self.reference and self.reference._replace(origin=pose.reference),
            heading=pose.heading,
            step=step,
        )

    def earlier(self, steps: int) -> "Sensor":
        """The sensor as it stood so many steps before."""
        return self.at(self.step - steps) if steps else self

    @property
    def angles(self) -> Angles:
        return self.h.angles

    def calibrated(self, scale: Array, bias: Array) -> "Sensor":
        """One that reads scale · h(x) + bias; both are columns."""
        matrix = None if self.h.matrix is None else scale * self.h.matrix
        function = partial(_calibrated, self.h.function, scale, bias)
        mount = partial(_calibrated_mount, self.mount, scale, bias) if self.mount else None
        h = self.h._replace(function=function, matrix=matrix)
        return replace(self, h=h, coupling=None, mount=mount)

    def additive(self) -> "Sensor":
        return replace(self, noise=Noise(self.noise.cov))


def _calibrated(h: Callable[[Array], Array], scale: Array, bias: Array, x: Array) -> Array:
    return scale * h(x) + bias


def _calibrated_mount(
    mount: Mount, scale: Array, bias: Array, pose: SensorPose
) -> Callable[[Array], Array]:
    return partial(_calibrated, mount(pose), scale, bias)


class Site(NamedTuple):
    """What a sensor is built for."""

    position: tuple[float, ...]
    """Its node's position."""
    target: Motion
    heading: float = 0.0
    origins: Mapping[str, tuple[float, ...]] = MappingProxyType({})
    """Where the sensor of every node stands."""


@dataclass(frozen=True, eq=False)
class Fixed(Generic[T]):
    """A function that ignores its argument and, unlike a lambda, can go to another process."""

    value: T

    def __call__(self, _: object) -> T:
        return self.value


def numbered(letter: str, count: int) -> tuple[str, ...]:
    return (letter,) if count == 1 else tuple(f"{letter}{i + 1}" for i in range(count))
