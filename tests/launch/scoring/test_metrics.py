import numpy as np
import pytest

import consensim
from tests.support.scenarios import field, inline, rows, studied, walk


def test_a_studys_metrics_are_their_definitions():
    scenario = field(warmup=4, consensus={"rounds": 1})
    results = [inline(scenario, run=k) for k in range(5)]
    means = np.array([r.means[3:] for r in results])  # runs, steps, nodes, state
    errors = means - np.array([r.truth[3:, None] for r in results])
    inverses = np.linalg.inv([r.covariances[3:] for r in results])
    squared = (errors[..., :2] ** 2).sum(axis=-1)
    by_run = np.sqrt(squared.mean(axis=(1, 2)))
    expected = {
        "rmse": np.sqrt(squared.mean()),
        "rmse_time_mean": np.sqrt(squared.mean(axis=(0, 2))).mean(),
        "rmse_run_mean": by_run.mean(),
        "rmse_run_median": np.median(by_run),
        "mae": np.abs(errors[..., 0]).mean(),
        "anees": np.einsum("...i,...ij,...j", errors, inverses, errors).mean() / 4,
        "disagreement": np.sqrt(means[..., :2].var(axis=2).sum(axis=-1).mean()),
        "messages": 15 * 8,
    }
    found = studied(scenario, runs=5)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["rmse_components"]["vy"] == pytest.approx(np.sqrt((errors[..., 3] ** 2).mean()))


def test_metrics_can_be_of_chosen_nodes_and_components():
    result = inline(field(filter={"algorithm": "ukf"}, metrics={"nodes": 2, "components": "vx"}))
    errors = result.means[:, 1, 2] - result.truth[:, 2]
    assert result.metrics["rmse"] == pytest.approx(np.sqrt((errors**2).mean()))


def test_intervals_cover_the_true_value_as_often_as_they_claim():
    seeds = {"seed": range(200)}
    cases = consensim.study(walk(), runs=150, sweep=seeds, workers=1).cases
    truths = {"rmse": (2 / 3) ** 0.5, "rmse_time_mean": (2 / 3) ** 0.5, "anees": 1}
    for name, truth in truths.items():
        covered = [c.intervals[name][0] < truth < c.intervals[name][1] for c in cases]
        assert 0.89 < np.mean(covered) < 0.99


def test_a_sweep_runs_every_combination_on_the_same_noise(tmp_path):
    sweep = {"sensor.R": [1, 4], "filter.algorithm": ["ukf", "dgif"]}
    found = consensim.study(walk(steps=5), runs=20, sweep=sweep, workers=1, out=tmp_path)
    errors = [case.metrics["rmse"] for case in found.cases]
    assert errors[0] == pytest.approx(errors[1], rel=1e-12)  # One node: the same filter.
    assert errors[2] == pytest.approx(errors[3], rel=1e-12)
    table = rows(tmp_path / "study.csv")
    assert [(row["sensor.R"], row["filter.algorithm"]) for row in table][1] == ("1", "dgif")
    assert [float(row["rmse"]) for row in table] == errors
