"""The filters against a textbook, FilterPy and closed forms."""

import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

import consensim
from node.gaussian.rules import RULES
from tests.support.scenarios import DIGRAPH, RING, field, inline, linear, measured, studied, walk
from tests.support.textbook import assert_kalman, kalman, scalar_gamdf

LATE = {"delay": {"model": "iid", "pmf": [0.4, 0.2, 0.2, 0.2]}, "loss": 0.1}


@pytest.mark.parametrize("topology", [RING, DIGRAPH], ids=["undirected", "directed"])
@pytest.mark.parametrize("engine", ["processes", "inline"])
def test_dgif_over_flood_is_the_kalman_filter_of_all_measurements(topology, engine, tmp_path):
    result = consensim.run(linear(topology), engine=engine, out=tmp_path)
    for node in result.nodes:
        assert_kalman(result, measured(tmp_path), node)


@pytest.mark.parametrize("algorithm", ["ukf", "gamdf"])
def test_a_local_filter_is_the_kalman_filter_of_its_own_measurements(algorithm, tmp_path):
    result = inline(linear(filter={"algorithm": algorithm}), out=tmp_path)
    for node in result.nodes:
        assert_kalman(result, [row for row in measured(tmp_path) if row[2] == node], node)


@pytest.mark.parametrize("algorithm", ["ukf", "dgif"])
def test_late_readings_count_for_the_step_at_which_they_were_taken(algorithm, tmp_path):
    result = inline(linear(filter={"algorithm": algorithm}, links={"sensing": LATE}), out=tmp_path)
    used = [row for row in measured(tmp_path) if algorithm == "dgif" or row[2] == "1"]
    assert result.metrics["reordered"] > 0
    for step in range(1, 13):
        means, _ = kalman([row for row in used if row[0] <= step], step)
        np.testing.assert_allclose(result.means[step - 1, 0], means[-1], atol=1e-8)


def test_readings_beyond_the_window_are_counted(tmp_path):
    result = inline(linear(filter={"window": 1}, links={"sensing": LATE}), out=tmp_path)
    assert result.metrics["too_late"] == sum(at - taken > 1 for at, taken, *_ in measured(tmp_path))


def test_the_ukf_agrees_with_filterpy(tmp_path):
    result = inline(field(filter={"algorithm": "ukf"}), {"nodes.1.position": [0, 0]}, out=tmp_path)
    F = np.eye(4) + np.eye(4, k=2)
    theirs = UnscentedKalmanFilter(
        4,
        2,
        1.0,
        hx=lambda x: np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])]),
        fx=lambda x, dt: F @ x,
        points=JulierSigmaPoints(4, kappa=1.0),
    )
    theirs.x, theirs.P = np.array([30, 40, 1, 0.5]), np.diag([25.0, 25, 1, 1])
    theirs.Q = 0.05 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
    theirs.R = np.diag([4, 0.0025])
    for step, _, node, y in measured(tmp_path):
        if node == "1":
            theirs.predict()
            theirs.update(y)
            np.testing.assert_allclose(result.means[step - 1, 0], theirs.x, rtol=1e-9)
            np.testing.assert_allclose(result.covariances[step - 1, 0], theirs.P, atol=1e-9)


def test_gamdf_follows_the_papers_equations(tmp_path):
    changes = {
        "steps": 25,
        "target.F": 0.8,
        "target.multiplicative": {"variance": 0.1, "correlation": 0.6},
        "sensor.H": 2,
        "sensor.multiplicative": {"variance": 0.2, "correlation": 0.5},
        "filter": {"algorithm": "gamdf", "rule": "gauss-hermite"},
        "links.sensing.stale": {"model": "markov", "transition": [[0.7, 0.3], [0.3, 0.7]]},
    }
    result = inline(walk(), changes, out=tmp_path)
    noises = {"Q": 1, "R": 1, "c": 0.1, "s": 0.2, "J": 0.6 * 0.1**0.5, "L": 0.5 * 0.2**0.5}
    ys = [row[3].item() for row in measured(tmp_path)]
    expected = scalar_gamdf(ys, a=0.8, h=2, stay=0.7, x=0, P=1, **noises)
    found = result.means, result.covariances, result.details["delay_probability"]
    np.testing.assert_allclose([np.ravel(a) for a in found], expected.T, atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("nodes", "variance"), [(1, 2 / 3), (2, 0.4)])
def test_one_step_of_a_random_walk_has_its_known_variance(rule, nodes, variance, tmp_path):
    (tmp_path / "same.py").write_text("def same(x): return x")
    same = f"{tmp_path}/same.py:same"
    target, sensor = {"model": same, "Q": 1, "x0": 0, "P0": 1}, {"model": same, "R": 1}
    result = inline(walk(nodes, target=target, sensor=sensor, filter={"rule": rule}))
    assert result.covariances.ravel() == pytest.approx([variance] * nodes)


@pytest.mark.parametrize("algorithm", ["gamdf", "dgif"])
def test_filters_that_model_multiplicative_noise_are_honest_about_it(algorithm):
    gain = {"variance": 0.1, "correlation": 0.5}
    changes = {"target.F": 0.7, "target.multiplicative": gain, "sensor.multiplicative": gain}
    metrics = studied(walk(2, steps=30, filter={"algorithm": algorithm}), changes, runs=1000)
    assert metrics["anees"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    "changes",
    [
        {"target.P0": [25, 0, 1, 0]},
        {"target.q": None, "target.Q": [0, 0, 0.1, 0.1]},
        {"filter.algorithm": "ukf", "sensor": {"model": "position", "R": 0}},
        {"target": {"model": "coordinated-turn", "q": 0.1, "x0": [30, 1, 40, 0, 0], "P0": 0}},
        {"target.x0": [-2, 0, 1, 0], "target.P0": 0, "target.q": 0, "nodes.1.position": [0, 0]},
    ],
    ids=["zero in P0", "singular Q", "R = 0", "no turn", "through a sensor"],
)
def test_degenerate_models_track_the_target(changes):
    result = inline(field(), changes)
    assert np.isfinite(result.covariances).all()
    assert result.metrics["rmse"] < 3


def test_a_bearing_across_the_negative_axis_gives_the_error_of_the_rotated_scene():
    scene = field(topology={"nodes": ["a"]}, nodes={"a": {"position": [0, 0]}}, steps=40)
    across = studied(scene, {"target.x0": [-100, -20, 0, 1]}, runs=600)
    rotated = studied(scene, {"target.x0": [20, -100, -1, 0]}, runs=600)
    assert across["rmse"] == pytest.approx(rotated["rmse"], rel=0.04)


@pytest.mark.parametrize("protocol", ["flood", "metropolis"])
def test_utm_coordinates_give_the_error_near_the_origin(protocol):
    def error(origin):
        corners = enumerate([(0, 0), (100, 0), (0, 100), (100, 100)], 1)
        nodes = {id: {"position": np.add(corner, origin)} for id, corner in corners}
        changes = {"target.x0": [30 + origin, 40 + origin, 1, 0.5], "consensus.protocol": protocol}
        return inline(field(nodes=nodes), changes).metrics["rmse"]

    assert error(5_000_000) == pytest.approx(error(0), rel=1e-6)
