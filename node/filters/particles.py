"""Weighted points in place of a Gaussian, on which a reading's exact likelihood is evaluated.

A cloud is `(ages, n, points, runs)`: the newest state first, then those before it.
"""

import numpy as np

from consensim.common.arrays import Array
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian, Innovation
from node.gaussian.rule import Moments
from node.models.base import Motion, Noise, Sensor, Tick


def _noise_at(noise: Noise, values: Array) -> Array:
    """The covariance of α g + w where g is known to be `values`."""
    certain = np.zeros((1, 1, 1))
    return noise.covariance_at(Moments(values, certain, certain, lambda: certain))


def moved(cloud: Array, motion: Motion, tick: Tick, draws: Array) -> Array:
    """The cloud one step on. `draws` are standard normal, and shaped like one age of it."""
    x = cloud[0].reshape(cloud.shape[1], -1)
    if tick.dt:
        x = motion.at(tick).function(x)
        x = x + la.apply(la.cholesky(_noise_at(motion.noise(tick), x)), draws.reshape(x.shape))
    return np.concatenate([x.reshape(cloud[:1].shape), cloud[:-1]])


def log_likelihood(states: Array, sensor: Sensor, y: Array) -> Array:
    """That of `y` at each of the states `(n, points, runs)`, up to a constant."""
    z = sensor.h.function(states.reshape(len(states), -1))
    predicted = Gaussian(z, _noise_at(sensor.noise, z))
    innovation = Innovation(np.tile(y, states.shape[1]), predicted, sensor.angles)
    return innovation.log_likelihood().reshape(states.shape[1:])


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))


def moments(points: Array, weights: Array) -> Gaussian:
    mean = np.einsum("ipr,pr->ir", points, weights)
    spread = points - mean[:, None]
    return Gaussian(mean, np.einsum("ipr,jpr->ijr", spread * weights, spread))
