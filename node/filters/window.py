"""A joint belief over the latest states, newest first: xᵃ = (x_k, x_{k−1}, …, x_{k−depth}).

Each reading informs the state that it measured, however late it comes. With A the Jacobian of f,
the prediction has Cov(x_k, x_j) = A Cov(x_{k−1}, x_j). At depth 1 this is the augmented state of
Yang et al. (2016), section 4.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from node.filters.ukf import observation, transition
from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation, Prefactored, SquareRootGaussian, join
from node.gaussian.roots import factored, updated
from node.gaussian.rule import Rule
from node.models.base import Motion, Sensor, Tick


class Window(NamedTuple):
    joint: Gaussian
    n: int
    """The number of components in one state."""

    @property
    def depth(self) -> int:
        return len(self.joint.mean) // self.n - 1

    def state(self, lag: int = 0) -> Gaussian:
        return self.joint.marginal(self._block(lag)) if lag or self.depth else self.joint

    def resized(self, depth: int) -> "Window":
        """The window cut to `depth`, or padded to it with copies of its oldest state."""
        if depth == self.depth:
            return self
        lags = np.minimum(np.arange(depth + 1), self.depth)
        rows = (self.n * lags[:, None] + np.arange(self.n)).ravel()
        return Window(Gaussian(self.joint.mean[rows], self.joint.cov[np.ix_(rows, rows)]), self.n)

    def prefactored(self) -> "Window":
        """The same, for a step that needs the root of the joint belief several times."""
        joint = self.joint
        return (
            self if isinstance(joint, SquareRootGaussian) else Window(Prefactored.of(joint), self.n)
        )

    def predicted(self, motion: Motion, rule: Rule, tick: Tick) -> "Window":
        x = transition(self.state(), motion, rule, tick)
        if not self.depth:
            return Window(x.belief, self.n)
        past = self.joint.marginal(slice(-self.n))
        cross = x.cross if self.depth == 1 else la.product(x.jacobian(), past.cov[: self.n])
        joint, where = join(x.belief, past, la.transpose(cross)), x.belief.ill_conditioned
        if la.some(past.ill_conditioned):
            # States that far outweigh the noise between them are near copies.
            where = where | past.ill_conditioned & motion.noise(tick).lost_in(x.cov)
        if la.some(where):
            L = past.root()
            joint = factored(joint, where, la.stacked(x.rows(L[: self.n]), L))
        return Window(joint, self.n)

    def updated(self, sensor: Sensor, rule: Rule, y: Array, lag: int) -> tuple["Window", Gaussian]:
        """The window given a reading that is `lag` steps old, and that reading's prediction."""
        z, block = observation(self.state(lag), sensor, rule), self._block(lag)
        cross = la.product(z.jacobian(), self.joint.cov[block]) if self.depth else z.cross
        innovation, lost = Innovation(y, z.belief, sensor.angles), sensor.noise.lost_in(z.cov)
        joint = updated(self.joint, cross, innovation, z, lost, block)
        return Window(joint, self.n), z.belief

    def with_information(self, evidence: Array) -> "Window":
        """The posterior, given the information (Σ i, Σ I) about the whole window."""
        return Window(information.absorb(self.joint, evidence), self.n)

    def joint_jacobian(self, jacobians: Mapping[int, Array]) -> Array:
        """The Jacobian with respect to the whole window, from those for the states at some lags."""
        if not self.depth:
            return jacobians[0]
        H = np.zeros((len(next(iter(jacobians.values()))), *self.joint.mean.shape))
        for lag, jacobian in jacobians.items():
            H[:, self._block(lag)] = jacobian
        return H

    def _block(self, lag: int) -> slice:
        return slice(lag * self.n, (lag + 1) * self.n)
