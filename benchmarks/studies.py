"""Whole studies, with simulation and metrics, beside FilterPy's bare filter steps."""

from functools import partial

import numpy as np

import consensim
from benchmarks import rivals
from benchmarks.timing import Rows, best, one_core
from network.arrays import Array


def _scalar_filterpy(steps: int) -> rivals.Work:
    def f(x: Array) -> Array:
        return np.asarray(0.5 * x + 2.5 * x / (1 + x * x) + 8)

    def h(x: Array) -> Array:
        return 10 * x + 0.2 * np.cos(x * x / (1 + x * x))

    model = f, h, 0.25 * np.eye(1), 25 * np.eye(1), np.zeros(1), 25 * np.eye(1)
    return rivals.filterpy(np.random.default_rng(1).normal(160, 5, (steps, 1)), model)


def rows() -> Rows:
    yield "Study, one core", "Seconds", "µs per node step", "FilterPy's", "Times its rate"
    studies = [
        ("radar-ring6", "ukf", 10_000, rivals.filterpy(rivals.readings(100))),
        ("growth-grid9", "dgif", 10_000, _scalar_filterpy(100)),
    ]
    for name, algorithm, runs, theirs in studies:
        scenario = consensim.load(name, {"filter.algorithm": algorithm})
        with one_core():
            consensim.study(scenario, {"steps": 2}, runs=runs, workers=1)  # Compiles the kernels.
            before = best(theirs, 20)[0]
            seconds = best(partial(consensim.study, scenario, runs=runs, workers=1), 1)[0]
            rival = 1e6 * min(before, best(theirs, 20)[0]) / 100
        each = 1e6 * seconds / (runs * scenario.steps * len(scenario.plans))
        label = f"`{name}`, `{algorithm}`, {runs:,} runs"
        yield label, f"{seconds:.3g}", f"{each:.3g}", f"{rival:.3g}", f"{rival / each:.3g}"
