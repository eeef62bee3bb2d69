"""Filters as textbooks write them, sharing no code with the product."""

import numpy as np

from tests.support.scenarios import P0, SENSORS, X0, F, Q


def kalman(measurements, steps, sensors=SENSORS, model=(F, Q, X0, P0)):
    """Means and covariances after each step, given (_, step, node, value) rows."""
    F, Q, x, P = model
    means, covariances = [], []
    for k in range(1, steps + 1):
        x, P = F @ x, F @ P @ F.T + Q
        for _, step, node, y in measurements:
            if step == k:
                H, R = sensors[node]
                K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
                x, P = x + K @ (y - H @ x), (np.eye(len(x)) - K @ H) @ P
        means.append(x)
        covariances.append(P)
    return np.array(means), np.array(covariances)


def assert_kalman(result, measurements, node, tolerance=1e-8):
    means, covariances = kalman(measurements, len(result.times))
    column = result.nodes.index(node)
    np.testing.assert_allclose(result.means[:, column], means, rtol=0, atol=tolerance)
    np.testing.assert_allclose(result.covariances[:, column], covariances, rtol=0, atol=tolerance)


def scalar_gamdf(ys, *, a, h, Q, R, c, s, J, L, stay, x, P):
    """GAMDF for x ← (1 + α) a x + w and z = (1 + β) h x + v, with exact Gaussian moments."""
    mean, cov, on_time, found = None, None, 1.0, []
    for y in ys:
        p = 1.0 if mean is None else stay * on_time + (1 - stay) * (1 - on_time)
        f = a * x
        Pp = a * a * P + c * (a * a * P + f * f) + 2 * f * J + Q
        z1 = h * f
        S1 = h * h * Pp + s * (h * h * Pp + z1 * z1) + 2 * z1 * L + R
        z0, S0, C0 = 0.0, 1.0, 0.0
        if mean is not None:  # z = h x + h β x + v, a quadratic form in a Gaussian.
            A = np.array([[0, h / 2, 0], [h / 2, 0, 0], [0, 0, 0]])
            jacobian = np.array([h, 0, 1]) + 2 * A @ mean
            z0 = h * mean[0] + mean[2] + mean @ A @ mean + np.trace(A @ cov)
            S0 = jacobian @ cov @ jacobian + 2 * np.trace(A @ cov @ A @ cov)
            C0 = a * cov[0] @ jacobian
        predicted = p * z1 + (1 - p) * z0
        S = p * S1 + (1 - p) * S0 + p * (1 - p) * (z1 - z0) ** 2
        C = np.array([p * h * Pp + (1 - p) * C0, p * (s * z1 + L), p * (L * z1 + R)])
        mean = np.array([f, 0, 0]) + C * (y - predicted) / S
        cov = np.array([[Pp, 0, 0], [0, s, L], [0, L, R]]) - np.outer(C, C) / S
        fit1 = p * np.exp(-0.5 * (y - z1) ** 2 / S1) / np.sqrt(S1)
        fit0 = (1 - p) * np.exp(-0.5 * (y - z0) ** 2 / S0) / np.sqrt(S0)
        late, x, P = fit0 / (fit1 + fit0), mean[0], cov[0, 0]
        on_time = 1 - late if found else 0.5  # The first value says nothing about the chain.
        found.append((x, P, late))
    return np.array(found)


def assert_kalman_as_arrived(result, measurements, nodes=None, tolerance=1e-7):
    """At each step, every live node has the Kalman filter of all that had arrived by then."""
    columns = [result.nodes.index(node) for node in nodes or result.nodes]
    for k in range(1, len(result.times) + 1):
        means, covariances = kalman([row for row in measurements if row[0] <= k], k)
        for column in (c for c in columns if not np.isnan(result.means[k - 1, c]).all()):
            found = result.means[k - 1, column], result.covariances[k - 1, column]
            where = f"node {result.nodes[column]} at step {k}"
            for value, right in zip(found, (means[-1], covariances[-1]), strict=True):
                np.testing.assert_allclose(value, right, rtol=0, atol=tolerance, err_msg=where)
