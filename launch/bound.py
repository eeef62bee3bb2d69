"""The posterior Cramer-Rao bound for additive noise (Tichavský, Muravchik and Nehorai 1998).

Its expectations are means over the runs' true tracks, so batches keep sums, which add up.
Readings that a link delays are credited on time, which can only lower it.
"""

from collections.abc import Mapping

import numpy as np

from launch.scenario.scenario import Scenario
from launch.tally import Sums
from launch.world import Scene
from network.arrays import Array
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation
from node.gaussian.rule import Map
from node.gaussian.taylor import Taylor

_TERMS = ("F", "FQF", "HRH")


class Bound:
    def __init__(self, scenario: Scenario, start: Array) -> None:
        self._scenario, self._x, (n, self._runs) = scenario, start, start.shape
        self._P, self._Q = scenario.target.prior.cov, _process_noise(scenario)
        self._nearby = 0.01 * (self._P + self._Q)  # Sets the steps of the derivatives.
        steps = {name: np.zeros((scenario.steps, n, n)) for name in _TERMS}
        self.sums = Sums({"diverged": np.zeros(self._runs)}, steps)

    def step(self, scene: Scene) -> float:
        """Add a step, and return the bound on its RMSE from this batch alone."""
        assert scene.truth is not None
        F = self._slope(self._scenario.target.motion.at(scene.tick), self._x)
        self._x, HRH = scene.truth, np.zeros(F.shape)
        for id, sensor in self._scenario.sensors.items():
            link, found = self._scenario.links.sensing[id], scene.readings.get(id)
            if found or link.lateness:
                nothing = np.zeros((len(sensor.names), self._runs))
                y = found[0].values[0] if found and not link.lateness else nothing
                noise = Innovation(y, Gaussian(nothing, sensor.noise.cov[:, :, None]))
                HRH += la.gram(noise.whiten(self._slope(sensor.h, self._x)))
        terms = dict(zip(_TERMS, (F, _weighted(F, self._Q), HRH), strict=True))
        for name, term in terms.items():
            self.sums.steps[name][scene.tick.step - 1] = term.sum(axis=-1)
        self._P = _advanced(self._P, self._Q, {k: t.mean(axis=-1) for k, t in terms.items()})
        return _rmse(self._P, self._scenario)

    def _slope(self, g: Map, x: Array) -> Array:
        slope = Taylor().propagate(g, Gaussian(x, self._nearby)).slope()
        return np.broadcast_to(slope, (*slope.shape[:2], self._runs))


def bound_by_step(sums: Sums, scenario: Scenario) -> Array:
    """The least RMSE that any filter can have at each step; NaN beyond the steps done."""
    P, Q, runs = scenario.target.prior.cov, _process_noise(scenario), len(sums.runs["diverged"])
    bounds = np.full(scenario.steps, np.nan)
    done = np.flatnonzero(np.any([sums.steps[name].any(axis=(1, 2)) for name in _TERMS], axis=0))
    for step in range(done[-1] + 1 if len(done) else 0):
        P = _advanced(P, Q, {name: sums.steps[name][step] / runs for name in _TERMS})
        bounds[step] = _rmse(P, scenario)
    return bounds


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


def _process_noise(scenario: Scenario) -> Array:
    return scenario.target.motion.Q(scenario.target.dt)[:, :, None]


def _rmse(P: Array, scenario: Scenario) -> float:
    return float(np.sqrt(la.diagonal(P)[list(scenario.scoring.components)].sum()))
