"""A world that differs from the filters' model."""

import numpy as np
import pytest

import consensim
from tests.launch.world.test_detection import scenes
from tests.support.scenarios import (
    SENSORS,
    F,
    assert_a_batch_is_its_runs,
    assert_same,
    field,
    inline,
    linear,
    measured,
    refusal,
    walk,
)
from tests.support.textbook import kalman

STILL = {"target.q": 0, "target.start": [0, 0, 3, 0], "dt": 0.5, "steps": 6}
OUTLIERS = {"sensor.outliers": {"rate": 0.1, "scale": 5}}


def test_a_mismatched_filter_is_the_kalman_filter_of_the_wrong_model(tmp_path):
    wrong = {"F": 0.9 * F, "Q": np.eye(2), "x0": np.array([5.0, 5.0]), "P0": 9 * np.eye(2)}
    changes = {"filter.target": wrong, "filter.sensor.R": 7, "metrics.reference": True}
    result = inline(linear(), changes, out=tmp_path / "wrong")
    right = inline(linear(), out=tmp_path / "right")
    taken = measured(tmp_path / "right")
    sensors = {id: (H, 7 * np.eye(len(H))) for id, (H, _) in SENSORS.items()}
    means, covariances = kalman(taken, 12, sensors, tuple(wrong.values()))
    np.testing.assert_allclose(result.means[:, 4], means, atol=1e-8)
    np.testing.assert_allclose(result.covariances[:, 4], covariances, atol=1e-8)
    assert result.metrics["reference_rmse"] == pytest.approx(right.metrics["rmse"])


def test_another_model_of_the_same_state_is_taken():
    same = {"model": "linear", "F": np.eye(4) + np.eye(4, k=2), "Q": 0.3}
    assert_same(inline(field(), {"filter.target": same}), inline(field(), {"filter.target.Q": 0.3}))


def test_a_sweep_of_the_believed_noise_is_best_at_the_true_one():
    sweep = {"filter.sensor.R": [0.02, 1, 50]}
    study = consensim.study(walk(), {"steps": 10}, sweep=sweep, runs=200, workers=1)
    small, true, large = (case.metrics for case in study.cases)
    assert true["rmse"] < min(small["rmse"], large["rmse"])
    assert small["anees"] > 1 > large["anees"]


def test_outliers_have_their_rate_and_scale():
    [wild], [tame] = (scenes(walk(), keys, runs=20_000) for keys in (OUTLIERS, {}))
    noises = [scene.readings["1"][0].values[0, 0] - scene.truth[0] for scene in (wild, tame)]
    ratio = np.round(noises[0] / noises[1], 4)
    assert set(ratio) == {1, 5}
    assert np.mean(ratio == 5) == pytest.approx(0.1, abs=0.008)


def test_the_bound_allows_for_outliers():
    bound = inline(walk(), OUTLIERS | {"metrics.limit": True}).metrics["limit_rmse"]
    assert bound == pytest.approx((1 / 2 + 0.9 + 0.1 / 25) ** -0.5)


def test_an_acceleration_acts_from_at_until_until():
    push = [{"at": 2, "until": 6, "acceleration": [1, -2]}]
    final = scenes(field(), STILL | {"target.manoeuvres": push})[-1].truth[:, 0]
    np.testing.assert_allclose(final, [9 + 2 + 1, -4 - 2, 5, -4], atol=1e-12)


def test_a_turn_follows_a_circle():
    turn = {"target.manoeuvres": [{"turn_rate": 0.4}]}
    final = scenes(field(), STILL | turn)[-1].truth[:, 0]
    cos, sin = np.cos(1.2), np.sin(1.2)
    np.testing.assert_allclose(final, [7.5 * sin, 7.5 * (1 - cos), 3 * cos, 3 * sin], atol=1e-12)


def test_a_manoeuvre_surprises_the_filters_but_not_the_limit():
    push = {"target.manoeuvres": [{"at": 4, "acceleration": [3, 0]}], "metrics.limit": "particles"}
    result = inline(field(), push)
    assert result.metrics["rmse"] > 3 * result.metrics["limit_rmse"]
    assert "target.manoeuvres" in "".join(result.summary["warnings"])


def test_a_batch_is_its_runs():
    changes = {"target.manoeuvres": [{"turn_rate": 0.1}], "filter.target.q": 1, "steps": 6}
    assert_a_batch_is_its_runs(field(), changes | OUTLIERS | {"filter.draw_x0": True})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"filter.target": {"model": "coordinated-turn", "q": 1}}, "own state (x, y, vx, vy)"),
        ({"filter.target.x0": [1, 2]}, "filter.target.x0 has 2 components"),
        ({"filter.target.qq": 1}, "filter.target.qq is not a known key"),
        ({"filter.target.q": -1}, "filter.target.q is -1"),
        ({"filter.sensor.R": [1, 2, 3]}, "filter.sensor.R"),
        ({"filter.sensor": {"model": "range", "R": 1}}, "same components"),
        ({"filter.sensor.reach": 5}, "move it to [sensor]"),
        ({"target.manoeuvres": [{"at": 2}]}, "manoeuvres.0.acceleration is missing"),
        ({"target.manoeuvres": [{"acceleration": 1}]}, "2 axes"),
        (OUTLIERS | {"metrics.limit": "particles"}, 'use "bound"'),
    ],
)
def test_a_mismatch_that_cannot_be_run_is_refused(changes, words):
    assert words in refusal(field(), changes)
