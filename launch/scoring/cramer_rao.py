"""The posterior Cramer-Rao bound for additive noise (Tichavský, Muravchik and Nehorai 1998).

Its expectations are means over the runs' true tracks, so batches keep sums, which add up.
A reading is credited at the step at which it was taken, however late it comes. A link that is set
to delay, stale or hold is credited with every reading. Both can only lower the bound.
So can telling it of the manoeuvres, and of which readings are outliers. A sensor of limited sight
is credited with the readings that it took, and with nothing for its silence.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from launch.scenario.limits import MAX_DELAY
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from launch.world.world import Scene
from network.spec import LinkSpec
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation
from node.gaussian.rule import Map
from node.gaussian.taylor import Taylor
from node.models.base import Tick

_TERMS = ("F", "FQF", "HRH")


class _EarlierStep(NamedTuple):
    """A step's true state and process noise, and the bound before it."""

    truth: Array
    Q: Array
    P: Array


class CramerRaoBound:
    """Sums Fᵀ Q⁻¹ F, F and Hᵀ R⁻¹ H at the true states of a batch, step by step."""

    def __init__(self, scenario: Scenario, start: Array) -> None:
        self._scenario, self._x, (n, self._runs) = scenario, start, start.shape
        self._P = _first(scenario)
        # Sets the steps of the derivatives.
        self._nearby = 0.01 * (scenario.target.prior.cov + scenario.target.first_Q[:, :, None])
        # Only a single run can have delays injected that the scenario does not know of.
        lateness = MAX_DELAY if self._runs == 1 else _scripted_lateness(scenario)
        self._past: deque[_EarlierStep] = deque(maxlen=1 + lateness)
        steps = {name: np.zeros((scenario.steps, n, n)) for name in _TERMS}
        self.sums = Sums({"diverged": np.zeros(self._runs)}, steps)

    def step(self, scene: Scene) -> float:
        """Add a step, and return the bound on its RMSE from this batch alone."""
        assert scene.truth is not None
        sums, now, oldest = self.sums.steps, scene.tick.step, 0
        F = self._jacobian(self._scenario.true_motion.at(scene.tick), self._x)
        Q = _process_noise(self._scenario, scene.tick)
        sums["F"][now - 1], sums["FQF"][now - 1] = F.sum(-1), _weighted(F, Q).sum(-1)
        self._x = scene.truth
        self._past.append(_EarlierStep(scene.truth, Q, self._P))
        for id, age, y in self._credited(scene):
            sensor = self._scenario.sensors[id].at(now - age)
            noise = Innovation(y, Gaussian(np.zeros(y.shape), sensor.noise.cov[:, :, None]))
            H = self._jacobian(sensor.h, self._past[-1 - age].truth)
            sums["HRH"][now - 1 - age] += self._information_share(id) * la.gram(
                noise.whiten(H)
            ).sum(axis=-1)
            oldest = max(oldest, age)
        self._P = self._past[-1 - oldest].P
        for age in range(oldest, -1, -1):
            self._past[-1 - age] = self._past[-1 - age]._replace(P=self._P)
            means = {name: sums[name][now - 1 - age] / self._runs for name in _TERMS}
            self._P = _advanced(self._P, self._past[-1 - age].Q, means)
        return _rmse(self._P, self._scenario)

    def _information_share(self, id: str) -> float:
        """The mean information of a reading, as a share of that of one which is no outlier."""
        table = self._scenario.mismatch.outliers.get(id)
        return 1 - table.rate + table.rate / table.scale**2 if table else 1.0

    def _credited(self, scene: Scene) -> Iterator[tuple[str, int, Array]]:
        """Each reading with its node and age, and NaN in the runs that lack it."""
        for id, sensor in self._scenario.sensors.items():
            link = self._scenario.links.sensing[id]
            if link.lateness or link.stale or link.hold:
                y = np.zeros((len(sensor.names), self._runs))
                yield id, 0, np.where(scene.detected.get(id, True), y, np.nan)
            else:
                for step, values in scene.readings.get(id, ()):
                    yield id, min(scene.tick.step - step, len(self._past) - 1), values[0]

    def _jacobian(self, g: Map, x: Array) -> Array:
        jacobian = Taylor().propagate(g, Gaussian(x, self._nearby)).jacobian()
        return np.broadcast_to(jacobian, (*jacobian.shape[:2], self._runs))


def bound_by_step(sums: Sums, scenario: Scenario) -> Array:
    """The least RMSE that any filter can have at each step; NaN beyond the steps done."""
    P, runs = _first(scenario), len(sums.runs["diverged"])
    bounds = np.full(scenario.steps, np.nan)
    done = np.flatnonzero(np.any([sums.steps[name].any(axis=(1, 2)) for name in _TERMS], axis=0))
    for step, tick in zip(range(done[-1] + 1 if len(done) else 0), scenario.ticks(), strict=False):
        Q = _process_noise(scenario, tick)
        P = _advanced(P, Q, {name: sums.steps[name][step] / runs for name in _TERMS})
        bounds[step] = _rmse(P, scenario)
    return bounds


def _first(scenario: Scenario) -> Array:
    """The bound before the first step.

    A fixed start is no draw from the prior, and a filter may have been told it exactly. With
    `filter.draw_x0` the first estimate is a reading of the start whose noise is P0.
    """
    target = scenario.target
    return target.prior.cov if target.start is None else 0 * target.prior.cov


def _scripted_lateness(scenario: Scenario) -> int:
    """Faults that overlap on a link can add their delays."""
    return sum(
        max((LinkSpec().changed(changes).lateness for changes in fault.links.values()), default=0)
        for fault in scenario.faults
    )


def _advanced(P: Array, Q: Array, means: Mapping[str, Array]) -> Array:
    """The recursion in covariance form, so that neither P nor Q need have an inverse."""
    F, FQF, HRH = (means[name][:, :, None] for name in _TERMS)
    varying = la.symmetric(FQF - _weighted(F, Q))
    varying[np.abs(varying) < 1e-12 * np.abs(FQF)] = 0
    return _informed(la.sandwich(F, _informed(P, varying)) + Q, HRH)


def _informed(P: Array, matrix: Array) -> Array:
    zero = np.zeros((len(P), 1))
    return information.absorb(Gaussian(zero, P), np.vstack([zero, la.pack(matrix)])).cov


def _weighted(F: Array, Q: Array) -> Array:
    return la.gram(la.solve_lower(la.cholesky(Q), F))


def _process_noise(scenario: Scenario, tick: Tick) -> Array:
    return scenario.target.motion.noise(tick).cov[:, :, None]


def _rmse(P: Array, scenario: Scenario) -> float:
    return float(np.sqrt(la.diagonal(P)[list(scenario.scoring.components)].sum()))
