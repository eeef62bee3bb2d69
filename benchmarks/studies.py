"""Whole studies, with simulation and metrics, beside FilterPy's bare filter steps."""

from functools import partial
from typing import Any

import numpy as np

import consensim
from benchmarks import rivals
from benchmarks.timing import Rows, best, one_core
from consensim.common.arrays import Array


def _scalar_filterpy(steps: int) -> rivals.Work:
    def f(x: Array) -> Array:
        return np.asarray(0.5 * x + 2.5 * x / (1 + x * x) + 8)

    def h(x: Array) -> Array:
        return 10 * x + 0.2 * np.cos(x * x / (1 + x * x))

    model = f, h, 0.25 * np.eye(1), 25 * np.eye(1), np.zeros(1), 25 * np.eye(1)
    return rivals.filterpy(np.random.default_rng(1).normal(160, 5, (steps, 1)), model)


def _bearing_filterpy(steps: int) -> rivals.Work:
    """One of `field25`'s nodes, with no neighbour to talk to."""

    def h(x: Array) -> Array:
        return np.array([np.arctan2(x[1], x[0])])

    F, Q = (np.kron(A, np.eye(2)) for A in ([[1, 1], [0, 1]], [[1 / 3, 1 / 2], [1 / 2, 1]]))
    x0, P0 = np.array([50.0, 120, 2, 1]), np.diag([100.0, 100, 1, 1])
    ys = np.array([h(np.linalg.matrix_power(F, k + 1) @ x0) for k in range(steps)])
    ys += np.random.default_rng(1).normal(0, 0.05, ys.shape)
    return rivals.filterpy(ys, (F.dot, h, 0.05 * Q, 0.0025 * np.eye(1), x0, P0))


def rows() -> Rows:
    yield "Study, one core", "Seconds", "µs per node step", "FilterPy's", "Times its rate"
    ukf, radar = {"filter.algorithm": "ukf"}, rivals.filterpy(rivals.readings(100))
    studies: list[tuple[str, str, dict[str, Any], int, rivals.Work]] = [
        ("radar-ring6", "`ukf`", ukf, 10_000, radar),
        ("growth-grid9", "`dgif`", {"filter.algorithm": "dgif"}, 10_000, _scalar_filterpy(100)),
        ("field25", "perfect links", {"links": {}}, 1000, _bearing_filterpy(100)),
        ("field25", "loss and delay", {}, 1000, _bearing_filterpy(100)),
    ]
    for name, case, changes, runs, theirs in studies:
        scenario = consensim.load(name, changes)
        with one_core():
            consensim.study(scenario, {"steps": 5}, runs=runs, workers=1)  # Loads the loops.
            before = best(theirs, 20)[0]
            seconds = best(partial(consensim.study, scenario, runs=runs, workers=1), 1)[0]
            rival = 1e6 * min(before, best(theirs, 20)[0]) / 100
        each = 1e6 * seconds / (runs * scenario.steps * len(scenario.plans))
        label = f"`{name}`, {case}, {runs:,} runs"
        yield label, f"{seconds:.3g}", f"{each:.3g}", f"{rival:.3g}", f"{rival / each:.3g}"
