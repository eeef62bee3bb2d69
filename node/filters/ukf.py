"""The Gaussian filter: unscented, cubature, Gauss-Hermite or extended, according to the rule.

The model is x_k = (1 + α) f(x_{k−1}) + w and z_k = (1 + β) h(x_k) + v (Yang et al. 2016,
eqs. 1-2). The rule takes a function g and a belief N(x̂, P) to a mean ḡ, a covariance P_gg and a
Jacobian A = P_gx P⁻¹. With Var α = c, Cov w = Q and E[α w] = J, and s, R and L likewise for a
sensor:

    transition    x̂ = f̄      P = P_ff + c (P_ff + f̄ f̄ᵀ) + f̄ Jᵀ + J f̄ᵀ + Q      (eqs. 15-16)
    observation   ẑ = h̄      S = P_hh + s (P_hh + h̄ h̄ᵀ) + h̄ Lᵀ + L h̄ᵀ + R
    update        K = P Aᵀ S⁻¹      x̂ += K (y − ẑ)      P −= K S Kᵀ            (eqs. 12-14)
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from consensim.common.arrays import Array
from node.filters.base import Estimate, Observation
from node.filters.innovations import Events, added, nis_counts
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation
from node.gaussian.roots import factored, updated
from node.gaussian.rule import Moments, Rule, linear_map
from node.models.base import Motion, Sensor, Tick


def transition(belief: Gaussian, motion: Motion, rule: Rule, tick: Tick) -> Moments:
    """The moments of x_k, noise included, given the belief about x_{k−1}."""
    if tick.dt == 0:  # The first step of a replay, at which the prior holds.
        return rule.propagate(linear_map(np.eye(len(belief.mean))), belief)._replace(exact=belief)
    # The model keeps each angle near its old value. Unwrapped, a wide belief about it stays whole.
    f, noise = motion.at(tick), motion.noise(tick)
    moved = rule.propagate(f._replace(angles=()) if f.angles else f, belief)
    x = moved.plus(noise.covariance_at(moved))
    faint = la.NEGLIGIBLE * la.diagonal(x.cov) > noise.cov.diagonal()[:, None]
    if not (la.some(faint) or la.some(belief.ill_conditioned)):
        return x
    where = belief.ill_conditioned | faint.any(axis=0)
    if not la.some(where := where & ~la.factor(x.cov)[1]):
        return x
    return x._replace(exact=factored(x.belief, where, x.rows(belief.root())))


def observation(belief: Gaussian, sensor: Sensor, rule: Rule) -> Moments:
    """The moments of z, noise included, given the belief about x."""
    seen = rule.observe(sensor.h, belief)
    return seen.plus(sensor.noise.covariance_at(seen))


def predict(belief: Gaussian, motion: Motion, rule: Rule, tick: Tick) -> Gaussian:
    """Advance a belief by one step (Yang et al. 2016, eqs. 15-16)."""
    return transition(belief, motion, rule, tick).belief


def update(belief: Gaussian, sensor: Sensor, rule: Rule, y: Array) -> Gaussian:
    """Condition a belief on the measurement `y`, leaving out its NaN components."""
    return _updated(belief, sensor, rule, y)[0]


def _updated(belief: Gaussian, sensor: Sensor, rule: Rule, y: Array) -> tuple[Gaussian, Innovation]:
    z = observation(belief, sensor, rule)
    innovation = Innovation(y, z.belief, sensor.angles)
    return updated(belief, z.cross, innovation, z, sensor.noise.lost_in(z.cov)), innovation


@dataclass(frozen=True)
class Ukf:
    belief: Gaussian
    motion: Motion
    rule: Rule
    counts: Events = field(default_factory=dict)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.belief, counts=self.counts)

    def advanced(self, tick: Tick, observations: Sequence[Observation]) -> "Ukf":
        belief, nis = predict(self.belief, self.motion, self.rule, tick), []
        for sensor, y in observations:
            belief, innovation = _updated(belief, sensor, self.rule, y)
            nis.append(nis_counts(sensor, innovation))
        return Ukf(belief, self.motion, self.rule, added(*nis))
