"""Sensors with a reach, a field of view and a probability of detection."""

import numpy as np
import pytest

import consensim
from launch.world.world import World
from network.random_streams import Batch
from tests.support.scenarios import (
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    measured,
    refusal,
    studied,
    walk,
)
from tests.support.textbook import kalman

NEAR = {"sensor.reach": 75, "sensor.detection": 0.7, "steps": 8}


def scenes(scenario, changes=None, runs=1):
    loaded = consensim.load(scenario, changes)
    world = World(loaded, Batch(seed=1, runs=runs))
    return [world.scene(tick) for tick in loaded.ticks()]


def present(scene, id):
    return ~np.isnan(scene.readings[id][0].values[0, 0])


def test_a_reading_comes_exactly_when_the_target_is_within_reach_and_angle():
    changes = {
        "steps": 1,
        "target.P0": [900, 900, 1, 1],
        "nodes.1": {"position": [10, 20, 12], "heading": 3.0},
        "sensor.reach": 40,
        "sensor.field_of_view": 2.0,
    }
    [scene] = scenes(field(), changes, runs=2000)
    offset = scene.truth[0] - 10 + 1j * (scene.truth[1] - 20)
    inside = (np.hypot(abs(offset), 12) <= 40) & (abs(np.angle(offset / np.exp(3j))) <= 1)
    assert 50 < inside.sum() < 1000
    np.testing.assert_array_equal(present(scene, "1"), inside)


def test_a_moving_sensor_sees_and_reads_from_its_present_pose(tmp_path):
    (tmp_path / "track.csv").write_text("time,node,x,y,heading\n0,1,-10,0,0\n10,1,10,0,0\n")
    changes = {
        "steps": 8,
        "mobility.file": str(tmp_path / "track.csv"),
        "target": {"model": "constant-velocity", "q": 0, "x0": [1, 0, 0, 0], "P0": 1e-14},
        "sensor": {"model": "range", "R": 1e-12, "reach": 6, "field_of_view": 1},
        "filter.sensor.R": 1,
    }
    found = [[y.item() for _, y in scene.readings["1"]] for scene in scenes(field(), changes)]
    assert [np.round(y, 3).tolist() for y in found] == [[], [], [5], [3], [1], [], [], []]
    assert inline(field(), changes).metrics["anis"] < 1e-6


def test_detections_have_their_probability_and_leave_the_noise_as_it_was():
    [some], [every] = (scenes(walk(2), {"sensor.detection": p}, 20_000) for p in (0.3, 1))
    first, second = present(some, "1"), present(some, "2")
    assert first.mean() == pytest.approx(0.3, abs=0.012)
    assert (first & second).mean() == pytest.approx(0.09, abs=0.008)
    np.testing.assert_array_equal(*(s.readings["1"][0].values[..., first] for s in (some, every)))


def test_the_nodes_the_reference_and_the_bound_are_kalman_on_the_readings_taken(tmp_path):
    changes = {
        "steps": 25,
        "topology.spacing": 2,
        "sensor.reach": 2.5,
        "sensor.detection": 0.8,
        "metrics": {"reference": True, "limit": "bound"},
    }
    result = inline(walk(3), changes, out=tmp_path / "run")
    taken, one = measured(tmp_path / "run"), np.eye(1)
    assert 10 < len(taken) < 55
    means, covariances = kalman(taken, 25, dict.fromkeys("123", (one, one)), (one, one, [0], one))
    np.testing.assert_allclose(result.means[:, 0], means, atol=1e-8)
    np.testing.assert_allclose(result.covariances[:, 2], covariances, atol=1e-8)
    assert result.metrics["reference_rmse"] == pytest.approx(result.metrics["rmse"])
    assert result.metrics["limit_rmse"] == pytest.approx(np.sqrt(covariances.mean()))


@pytest.mark.parametrize(
    "changes",
    [
        {"filter.algorithm": "cgif", "links.sensing.stale": {"model": "iid", "pmf": [0.6, 0.4]}},
        {"links.sensing": {"loss": 0.3, "hold": True, "reorder": 0.3, "duplicate": 0.2}},
        {"filter.algorithm": "oosm", "links.sensing.delay": 1, "links.uplink.loss": 0.2},
        {"faults": [{"kind": "sensor-stuck", "node": 1, "at": 2, "until": 6}], "filter.gate": 4},
    ],
)
def test_a_batch_is_its_runs_though_they_see_the_target_at_different_steps(changes):
    assert_a_batch_is_its_runs(field(), NEAR | changes, runs=4)


def test_the_engines_agree_and_the_log_replays(tmp_path):
    changes = NEAR | {"filter.target.q": 0.5, "sensor.outliers": {"rate": 0.2, "scale": 3}}
    real = assert_engines_agree(field(), changes)
    inline(field(), changes, out=tmp_path / "run")
    log = {"replay.measurements": str(tmp_path / "run" / "measurements.csv")}
    assert_same(inline(field(), changes | log), real)


def test_a_link_neither_sends_nor_holds_what_was_not_seen():
    link = {"steps": 6, "sensor.detection": 0.5, "links.sensing": {"loss": 0.4, "hold": True}}
    for scene in scenes(walk(), link, runs=200):
        assert not (present(scene, "1") & ~scene.detected["1"]).any()
    metrics = studied(walk(), link | {"filter.algorithm": "ukf"}, runs=500)
    assert metrics["messages"] == pytest.approx(3, abs=0.2)


def test_a_run_in_which_nothing_is_seen_is_warned_of():
    blind, seeing = (inline(field(), {"steps": 2, "sensor.reach": reach}) for reach in (1, 75))
    assert "no reading was used" in "".join(blind.summary["warnings"])
    assert not seeing.summary["warnings"]


def test_missed_detections_leave_the_filter_consistent():
    metrics = studied(walk(2), {"steps": 10, "sensor.detection": 0.4}, runs=1000)
    assert metrics["anees"] == pytest.approx(1, abs=0.07)
    assert metrics["anis"] == pytest.approx(1, abs=0.07)


def test_the_particle_filter_learns_from_silence():
    """Seen or not, a target is known to be on one side of a sensor that is all but blind."""
    blind = {"sensor.R": 1e8, "sensor.field_of_view": 1, "nodes.1.position": [0, 0]}
    limit = {"metrics": {"limit": "particles", "particles": 300}}
    metrics = studied(walk(), blind | limit, runs=1500)
    assert metrics["limit_rmse"] == pytest.approx(np.sqrt(2 * (1 - 2 / np.pi)), rel=0.06)


def test_a_robust_filter_takes_a_missed_detection_for_a_loss():
    stable = {"target.F": 0.8, "filter.algorithm": "robust"}
    missed, lost = ({"sensor.detection": 0.6}, {"links.sensing.loss": 0.4})
    variances = [inline(walk(), stable | keys).covariances for keys in (missed, lost, {})]
    assert variances[0] == pytest.approx(variances[1])
    assert variances[0] > variances[2]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"filter.algorithm": "oose", "sensor.detection": 0.5}, 'use "ci"'),
        ({"filter.algorithm": "robust", "sensor.reach": 5}, "without a reach"),
        ({"sensor.field_of_view": 60}, "in radians"),
    ],
)
def test_what_cannot_allow_for_limited_sight_is_refused(changes, words):
    assert words in refusal(walk(2), changes)
