"""A linear target with many components on a grid of 25 nodes, beside a plain NumPy filter."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import consensim
from benchmarks.timing import Rows
from consensim.common.arrays import Array

SIDE, STEPS, ROUNDS, Q, R = 5, 40, 20, 0.1, 1.0
NODES = SIDE**2


def _model(n: int) -> tuple[Array, Array]:
    """F, and each node's H."""
    random = np.random.default_rng(1)
    F = 0.98 * np.linalg.qr(random.normal(size=(n, n)))[0]
    return F, random.normal(size=(NODES, 2, n))


def scenario(n: int) -> consensim.Scenario:
    F, H = _model(n)
    sensors = ({"model": "linear", "H": rows.tolist(), "R": R} for rows in H)
    return consensim.load(
        {
            "steps": STEPS,
            "topology": {"generator": "grid", "rows": SIDE, "cols": SIDE},
            "target": {"model": "linear", "F": F.tolist(), "Q": Q, "x0": [0.0] * n, "P0": 1},
            "nodes": {str(i + 1): {"sensor": sensor} for i, sensor in enumerate(sensors)},
            "filter": {"algorithm": "dgif", "share_prior": False},
            "consensus": {"protocol": "metropolis", "rounds": ROUNDS},
        }
    )


def plain(n: int, runs: int) -> float:
    """The RMSE of a consensus information filter, with a belief for each node in each run."""
    (F, H), random = _model(n), np.random.default_rng(2)
    places = np.array(np.divmod(np.arange(NODES), SIDE)).T
    near = np.abs(places[:, None] - places).sum(axis=-1) == 1
    W = near / (1 + np.maximum.outer(near.sum(axis=0), near.sum(axis=0)))
    W = np.linalg.matrix_power(W + np.diag(1 - W.sum(axis=0)), ROUNDS)
    H = np.repeat(H[:, None], runs, axis=1)
    truth, squared = random.normal(size=(runs, n, 1)), 0.0
    x, P = np.zeros((NODES, runs, n, 1)), np.tile(np.eye(n), (NODES, runs, 1, 1))
    for _ in range(STEPS):
        truth = F @ truth + Q**0.5 * random.normal(size=truth.shape)
        y = H @ truth + R**0.5 * random.normal(size=(NODES, runs, 2, 1))
        prior = np.linalg.inv(F @ P @ F.T + Q * np.eye(n))
        own = (H.swapaxes(2, 3) @ part / R for part in (y, H))
        vector, matrix = (NODES * np.tensordot(W, part, 1) for part in own)
        P = np.linalg.inv(prior + matrix)
        x = P @ (prior @ (F @ x) + vector)
        squared += ((x - truth) ** 2).sum(axis=2).mean()
    return float(np.sqrt(squared / STEPS))


def ours(loaded: consensim.Scenario, runs: int) -> float:
    return float(consensim.study(loaded, runs=runs, workers=1).metrics["rmse"])


def recorded(loaded: consensim.Scenario) -> float:
    """One run that also writes its files, which the plain filter does not."""
    return float(consensim.run(loaded, engine="inline").metrics["rmse"])


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def rows() -> Rows:
    yield "Components", "Runs", "Seconds", "Times plain NumPy's", "RMSE", "Plain NumPy's"
    for n, runs in product((10, 20, 50, 100), (None, 1, 20)):
        work = partial(ours, scenario(n), runs) if runs else partial(recorded, scenario(n))
        jobs = work, partial(plain, n, runs or 1)
        with threadpool_limits(1):
            tries = [[_timed(job) for job in jobs] for _ in range(3)]
        (seconds, rmse), (floor, expected) = map(min, zip(*tries, strict=True))
        figures = seconds, seconds / floor, rmse, expected
        yield str(n), str(runs or "`run`"), *(f"{figure:.3g}" for figure in figures)
