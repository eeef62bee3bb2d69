"""Small scenarios, and ways to run them."""

import csv
from pathlib import Path

import numpy as np
import pytest

import consensim

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data files are absent")

RING = {"generator": "ring", "n": 5}
DIGRAPH = {"directed": True, "edges": [[1, 2], [2, 3], [3, 4], [4, 5], [5, 1], [1, 3], [1, 4]]}
FAULTY = {
    "loss": {"model": "gilbert-elliott", "rate": 0.2, "burst": 3},
    "delay": {"model": "markov", "transition": [[0.7, 0.3], [0.4, 0.6]], "values": [0, 2]},
}

F = np.array([[1.0, 0.5], [-0.1, 0.9]])
Q = np.array([[0.2, 0.05], [0.05, 0.1]])
X0, P0 = np.array([1.0, -1.0]), np.diag([4.0, 2.0])
SENSORS = {
    "1": (np.array([[1.0, 0.0]]), np.array([[1.0]])),
    "2": (np.array([[0.0, 1.0]]), np.array([[0.5]])),
    "3": (np.array([[1.0, 1.0], [1.0, -1.0]]), np.array([[2.0, 0.3], [0.3, 1.0]])),
    "4": (np.array([[0.5, 2.0]]), np.array([[3.0]])),
}


def linear(topology=RING, **tables):
    """Four unlike linear sensors, and a fifth node without one."""
    return {
        "steps": 12,
        "topology": topology,
        "target": {"model": "linear", "F": F, "Q": Q, "x0": X0, "P0": P0},
        "sensor": "none",
        "nodes": {
            id: {"sensor": {"model": "linear", "H": H, "R": R}} for id, (H, R) in SENSORS.items()
        },
        "consensus": {"protocol": "flood"},
    } | tables


def walk(nodes=1, **tables):
    """A scalar random walk with P0 = Q = R = 1."""
    return {
        "steps": 1,
        "topology": {"generator": "path", "n": nodes},
        "target": {"model": "linear", "F": 1, "Q": 1, "x0": 0, "P0": 1},
        "sensor": {"model": "linear", "H": 1, "R": 1},
        "consensus": {"protocol": "flood"},
    } | tables


def field(**tables):
    """Four range-bearing sensors around a slow target."""
    return {
        "steps": 15,
        "topology": {"generator": "grid", "rows": 2, "cols": 2, "spacing": 100},
        "target": {
            "model": "constant-velocity",
            "q": 0.05,
            "x0": [30, 40, 1, 0.5],
            "P0": [25, 25, 1, 1],
        },
        "sensor": {"model": "range-bearing", "R": [4, 0.0025]},
        "consensus": {"rounds": 4},
    } | tables


def inline(scenario, set=None, **options):
    return consensim.run(scenario, set, engine="inline", **options)


def studied(scenario, set=None, *, runs, **options):
    """The metrics of a study."""
    return consensim.study(scenario, set, runs=runs, workers=1, **options).metrics


def refusal(scenario, set=None):
    with pytest.raises(consensim.InputError) as caught:
        consensim.load(scenario, set)
    return str(caught.value)


def warnings(scenario, set=None):
    return "\n".join(consensim.load(scenario, set).warnings)


def rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def measured(folder):
    """A run's measurements as (arrival step, step taken, node, value)."""
    found = []
    for row in rows(Path(folder) / "measurements.csv"):
        step, _, node = int(row.pop("step")), row.pop("time"), row.pop("node")
        taken = int(row.pop("taken_step", step))
        found.append((step, taken, node, np.array([float(v) for v in row.values() if v])))
    return found


def assert_same(first, second, rtol=1e-9):
    """Two results hold the same estimates, relative to the size of each array."""
    for name in ("means", "covariances"):
        a, b = getattr(first, name), getattr(second, name)
        np.testing.assert_allclose(a, b, rtol=rtol, atol=rtol * np.nanmax(np.abs(b)) * 1e-2)


def assert_engines_agree(scenario, set=None):
    real, simulated = consensim.run(scenario, set), inline(scenario, set)
    assert_same(real, simulated)
    for name in ("messages", "bytes", "dropped", "delayed", "reordered"):
        assert real.metrics[name] == simulated.metrics[name]
    return real


def assert_a_batch_is_its_runs(scenario, set=None, runs=3):
    """Each run of a study has the error and the traffic that it has alone."""
    case = consensim.study(scenario, set, runs=runs, workers=1).cases[0]
    alone = [inline(scenario, set, run=k).metrics for k in range(runs)]
    np.testing.assert_allclose(case.by_run["rmse"], [m["rmse"] for m in alone], rtol=1e-8)
    for name in ("messages", "bytes", "dropped", "delayed", "reordered"):
        assert case.metrics[name] == pytest.approx(np.mean([m[name] for m in alone]))


def assert_accounted(folder):
    """On every link, sent + duplicated = delivered + dropped + in flight."""
    drops = ("lost", "overflowed", "severed", "corrupted", "expired", "repeats")
    for link in rows(Path(folder) / "links.csv"):
        fates = [int(link[name]) for name in ("delivered", *drops, "in_flight")]
        assert int(link["sent"]) + int(link["duplicated"]) == sum(fates)
        assert min(fates) >= 0
