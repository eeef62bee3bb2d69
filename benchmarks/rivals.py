"""One six-state range-bearing UKF in other libraries. Each returns the work to time.

All use Julier's points with κ = 1. The work filters `ys`, `(steps, 2)`, and returns the last mean.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from consensim.common.arrays import Array

Work = Callable[[], Array]

DT = 0.5
F = np.kron([[1, DT, DT**2 / 2], [0, 1, DT], [0, 0, 1]], np.eye(2))
Q, R = np.diag([1, 1, 0.1, 0.1, 0.001, 0.001]), np.diag([100, 1e-4])
X0, P0 = np.array([1000.0, 5000, 10, 50, 2, -4]), np.diag([100, 100, 1, 1, 0.1, 0.1])


def radar(x: Array) -> Array:
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def readings(steps: int) -> Array:
    track = [np.linalg.matrix_power(F, k) @ X0 for k in range(1, steps + 1)]
    noise = np.random.default_rng(1).normal(size=(steps, 2)) * np.sqrt(R.diagonal())
    return np.asarray([radar(x) for x in track] + noise)


def filterpy(ys: Array, model: tuple[Any, ...] = (F.dot, radar, Q, R, X0, P0)) -> Work:
    from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

    f, h, Q, R, x0, P0 = model

    def work() -> Array:
        points = JulierSigmaPoints(len(x0), kappa=max(3 - len(x0), 1))
        ukf = UnscentedKalmanFilter(len(x0), len(R), DT, h, lambda x, dt: f(x), points)
        ukf.x, ukf.P, ukf.Q, ukf.R = x0.copy(), P0.copy(), Q, R
        for y in ys:
            ukf.predict()
            ukf.update(y)
        return np.asarray(ukf.x)

    return work


def stone_soup(ys: Array) -> Work:
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.predictor.kalman import UnscentedKalmanPredictor
    from stonesoup.types.angle import Bearing
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import UnscentedKalmanUpdater

    motion = LinearGaussianTimeInvariantTransitionModel(transition_matrix=F, covariance_matrix=Q)
    sensor = CartesianToBearingRange(ndim_state=6, mapping=(0, 1), noise_covar=R[::-1, ::-1])
    julier = {"alpha": 1, "beta": 0, "kappa": 1}
    times = [datetime(2000, 1, 1) + timedelta(seconds=k * DT) for k in range(len(ys) + 1)]
    seen = [
        Detection([Bearing(b), r], timestamp=t) for (r, b), t in zip(ys, times[1:], strict=True)
    ]

    def work() -> Array:
        predictor = UnscentedKalmanPredictor(motion, **julier)
        updater = UnscentedKalmanUpdater(sensor, **julier)
        state = GaussianState(X0, P0, timestamp=times[0])
        for detection in seen:
            predicted = predictor.predict(state, timestamp=detection.timestamp)
            state = updater.update(SingleHypothesis(predicted, detection))
        return np.array(state.mean, dtype=float).ravel()

    return work


def dynamax(ys: Array, runs: int) -> Work:
    """With jit and vmap, in float64. It is compiled here, outside the timed work."""
    import jax
    import jax.numpy as jnp
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, unscented_kalman_filter

    params = ParamsNLGSSM(
        initial_mean=jnp.array(F @ X0),  # It updates first, so it starts from the prediction.
        initial_covariance=jnp.array(F @ P0 @ F.T + Q),
        dynamics_function=lambda x: jnp.array(F) @ x,
        dynamics_covariance=jnp.array(Q),
        emission_function=lambda x: jnp.array([jnp.hypot(x[0], x[1]), jnp.arctan2(x[1], x[0])]),
        emission_covariance=jnp.array(R),
    )

    def last_mean(y: Any) -> Any:
        julier = UKFHyperParams(alpha=1, beta=0, kappa=1)
        found = unscented_kalman_filter(params, y, julier, output_fields=["filtered_means"])
        return found.filtered_means[-1]

    batch = jnp.array(np.tile(ys, (runs, 1, 1)))
    compiled = jax.jit(jax.vmap(last_mean)).lower(batch).compile()
    return lambda: np.asarray(compiled(batch))[-1]
