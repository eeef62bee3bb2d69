import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

import consensim
from consensim.papers.tao2023 import TABLE
from fusion_center.design import Channel, design, spectral_radius
from node.models.structure import Coupling, Disturbance, Structure
from tests.support.scenarios import (
    SENSORS,
    F,
    Q,
    assert_engines_agree,
    inline,
    linear,
    refusal,
    studied,
    walk,
    warnings,
)


@pytest.mark.parametrize("lag", [-1, 0, 1, 2])
def test_the_design_gives_the_papers_table(lag):
    gains = consensim.load("ma-robust3", {"filter.lag": lag}).gains
    for node, figures in TABLE.items():
        found = gains[node].guaranteed[0, 0], gains[node].actual[0, 0]
        assert found == pytest.approx(figures[lag + 1], abs=1e-4)


def test_without_uncertainty_it_is_the_steady_kalman_predictor():
    gains = consensim.load(linear(filter={"algorithm": "robust", "lag": -1})).gains["3"]
    H, R = SENSORS["3"]
    np.testing.assert_allclose(gains.guaranteed, solve_discrete_are(F.T, H.T, Q, R))


TWO_CHANNELS = {
    "target": {
        "model": "moving-average",
        "b": [[[0.9, 0.3], [-0.2, 0.7]], 0.4],
        "a": [[[0.3, 0.1], [0, -0.4]]],
        "b_variance": [0.02, 0.01],
        "a_variance": [0.02],
        "a_bound": [0.04],
        "Q": [2, 1, 0.2, 0.1],
        "x0": [0] * 6,
        "P0": 1,
    }
}
GENERAL = {
    "target": {
        "model": "linear",
        "F": [[0.7, 0.2], [0, 0.5]],
        "G": [1, 0.5],
        "Q": 1,
        "Q_bound": 2,
        "state_noise": [{"F": [[0.3, 0], [0, 1]], "variance": 0.1, "bound": 0.2}],
        "input_noise": [{"G": [0, 1], "variance": 0.3}],
        "x0": [0, 0],
        "P0": 1,
    },
    "sensor": {"model": "linear", "H": [1, 1], "D": 0.5, "state_noise": [[1, 0]], "R": 1},
}
SCALAR_GAINS = {
    "target": {"model": "linear", "F": 0.8, "Q": 1, "x0": 0, "P0": 1},
    "target.multiplicative.variance": 0.05,
    "sensor": {"model": "linear", "H": 1, "R": 1, "multiplicative": {"variance": 0.2}},
    "links": {"uplink": {"loss": 0.3}},
    "nodes": {},
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"filter.lag": 2},
        {"filter": {"algorithm": "robust", "lag": -1}},
        TWO_CHANNELS,
        GENERAL,
        SCALAR_GAINS,
    ],
    ids=["filter", "smoother", "local predictor", "two channels", "general", "multiplicative"],
)
def test_the_measured_variance_is_the_actual_one(changes):
    metrics = studied("ma-robust3", changes | {"steps": 120}, runs=500)
    assert metrics["rmse"] ** 2 == pytest.approx(metrics["variance_actual"], rel=0.03)


def random_system(seed):
    random = np.random.default_rng(seed)
    n, r = random.integers(1, 4, size=2)

    def matrix(rows, columns):
        return random.normal(size=(rows, columns))

    def covariances(size):
        actual, more = matrix(size, size + 1), matrix(size, 1)
        return actual @ actual.T, actual @ actual.T + more @ more.T

    A, A1 = (M / np.linalg.norm(M, 2) for M in (matrix(n, n), matrix(n, n)))
    on_state = (Disturbance(A1, *np.sort(random.uniform(0, 0.2, 2))),)
    on_input = (Disturbance(matrix(n, r), *np.sort(random.uniform(0, 0.5, 2))),)
    target = Structure(0.85 * A, matrix(n, r), *covariances(r), on_state, on_input)
    sensors = [
        Coupling(matrix(m, n), matrix(m, r), (matrix(m, n),), *covariances(m))
        for m in random.integers(1, 3, size=3)
    ]
    return target, [Channel(s, tuple(random.dirichlet([4, 1, 1]))) for s in sensors]


def assert_no_larger(small, large):
    assert np.linalg.eigvalsh(large - small)[0] > -1e-8 * np.abs(large).max()


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
def test_the_bound_holds_and_more_sensors_or_smoothing_are_never_worse(seed):
    target, channels = random_system(seed)
    assert spectral_radius(target, channels) < 1
    before = None
    for lag in (-1, 0, 1, 3):
        central, local = design(target, channels, lag), design(target, channels[:1], lag)
        assert_no_larger(central.actual, central.guaranteed)
        assert_no_larger(local.actual, local.guaranteed)
        assert_no_larger(central.guaranteed, local.guaranteed)
        if before:
            assert_no_larger(central.guaranteed, before.guaranteed)
        before = central


def test_twenty_sensors_can_be_designed_for():
    link = {"loss": 0.1, "hold": True, "stale": {"model": "iid", "pmf": [0.8, 0.2]}}
    changes = {"sensor.R": 1, "nodes": {}, "links.sensing": link}
    few, many = (consensim.load("ma-robust3", changes | {"topology.n": n}) for n in (3, 20))
    assert (
        many.gains["fusion_center"].guaranteed[0, 0] < few.gains["fusion_center"].guaranteed[0, 0]
    )


def test_a_system_without_a_steady_state_is_refused_with_its_radius():
    changes = {"filter.algorithm": "robust", "target.F": 0.9, "target.multiplicative.variance": 0.5}
    assert f"spectral radius {0.9**2 * 1.5:.4g}" in refusal(walk(), changes)


def test_links_beyond_the_guarantee_get_a_warning():
    assert not warnings("ma-robust3")
    assert "only approximate" in warnings("ma-robust3", {"links.uplink.delay": 1})


def test_a_smoothers_estimates_stand_at_the_step_that_they_are_about():
    result = assert_engines_agree("ma-robust3", {"steps": 30, "warmup": 0, "filter.lag": 2})
    assert result.times.tolist() == list(range(1, 29))
    assert np.array_equal(result.truth, inline("ma-robust3", {"steps": 28}).truth)
    errors = result.means[:, -1, 0] - result.truth[:, 0]
    assert result.metrics["rmse"] == pytest.approx(np.sqrt((errors**2).mean()))


def test_the_local_estimator_is_alike_on_both_engines():
    assert_engines_agree("ma-robust3", {"steps": 30, "filter.algorithm": "robust"})
