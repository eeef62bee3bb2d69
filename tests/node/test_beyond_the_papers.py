import itertools

import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    FAULTY,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    field,
    inline,
    linear,
    measured,
    refusal,
    studied,
    walk,
    warnings,
)
from tests.support.textbook import kalman

FLOOD = {"consensus": {"protocol": "flood"}}


def test_unpruned_hypotheses_are_the_exact_posterior_mean(tmp_path):
    """Against a sum over every delay history, each a Gaussian in the readings that differ."""
    pmf, steps = [0.5, 0.3, 0.2], 5
    changes = {"links.sensing.stale": {"model": "iid", "pmf": pmf}, "filter.hypotheses": 128}
    result = inline(walk(steps=steps, filter={"algorithm": "hypotheses"}), changes, out=tmp_path)
    y, ks = np.ravel([row[3] for row in measured(tmp_path)]), np.arange(1, steps + 1)
    new = np.unique(y, return_index=True)[1]
    total = weighted = 0
    for delays in itertools.product(range(3), repeat=steps):
        taken = np.maximum(ks - delays, 1)
        if np.array_equal(np.equal.outer(taken, taken), np.equal.outer(y, y)):
            S = 1 + np.minimum.outer(taken[new], taken[new]) + np.eye(len(new))
            gain = np.linalg.solve(S, y[new])
            weight = (
                np.prod(np.take(pmf, delays)) * np.exp(-y[new] @ gain / 2) / np.linalg.det(S) ** 0.5
            )
            total, weighted = total + weight, weighted + weight * (1 + taken[new]) @ gain
    assert result.means[-1].item() == pytest.approx(weighted / total, abs=5e-3)


def test_hypotheses_keep_the_turning_target():
    metrics = studied("turn-delay3", {"filter.algorithm": "hypotheses"}, runs=150, seed=7)
    assert (metrics["rmse_run_mean"] <= 70, metrics["diverged_runs"]) == (True, 0)


@pytest.mark.parametrize("algorithm", ["gamdf", "multistep", "dgif"])
def test_a_node_learns_its_delay_rate_from_a_wrong_start(algorithm):
    changes = {
        "links.sensing.stale": {"model": "iid", "pmf": [0.25, 0.75]},
        "filter": {"algorithm": algorithm, "learn_delay": True, "memory": 400},
        "filter.stale": {"model": "iid", "pmf": [0.95, 0.05]},
    }
    changes |= {"steps": 500, "topology": {"nodes": ["a"]}, "nodes": {}}
    changes |= {"target.multiplicative": None, "sensor.multiplicative": None}
    learned = inline("growth-grid9", changes).details["learned_delay_rate"]
    assert learned[-1].item() == pytest.approx(0.75, abs=0.06)


@pytest.mark.parametrize("algorithm", ["dgif", "cgif"])
def test_learning_the_delay_law_beats_the_paper(algorithm):
    changes = FLOOD | {"filter.algorithm": algorithm, "filter.learn_delay": True}
    assert studied("growth-grid9", changes, runs=100, seed=7)["rmse_time_mean"] <= 5.7


def test_likelihood_on_a_linear_model_is_near_the_kalman_filter(tmp_path):
    result = inline(linear(filter={"algorithm": "likelihood", "points": 50_000}), out=tmp_path)
    means, covariances = kalman(measured(tmp_path), 12)
    np.testing.assert_allclose(result.means[:, 0], means, atol=0.02)
    np.testing.assert_allclose(result.covariances[:, 0], covariances, atol=0.01)


def test_likelihood_comes_near_the_particle_filter_and_is_honest():
    changes = FLOOD | {"steps": 60, "filter.algorithm": "likelihood", "metrics.limit": True}
    metrics = studied("growth-grid9", changes | {"metrics.particles": 1000}, runs=20, seed=7)
    assert metrics["rmse_time_mean"] == pytest.approx(metrics["limit_rmse_time_mean"], rel=0.1)
    assert metrics["anees"] < 2
    assert "suits up to 4" in warnings(field(filter={"algorithm": "likelihood"}))


@pytest.mark.parametrize(
    "changes",
    [
        {"filter.algorithm": "hypotheses", "links.sensing.loss": 0.2},
        {"filter.learn_delay": True, "consensus.rounds": 3, "links.sensing.loss": 0.2},
        {"filter.algorithm": "likelihood", "filter.points": 128, "links.peer": FAULTY}
        | {"consensus": {"protocol": "running-sum", "rounds": 4}},
    ],
    ids=str,
)
def test_each_runs_alike_on_both_engines_through_a_restart(changes):
    crash = {"kind": "crash", "node": 2, "at": 3, "until": 5}
    assert_engines_agree("growth-grid9", changes | {"steps": 8, "faults": [crash]})
    assert_a_batch_is_its_runs("growth-grid9", changes | {"steps": 8, "faults": [crash]})


def test_on_a_linear_model_the_bound_is_the_kalman_covariance(tmp_path):
    scenario = linear(metrics={"limit": True})
    inline(scenario, out=tmp_path)
    expected = np.sqrt(np.trace(kalman(measured(tmp_path), 12)[1], axis1=1, axis2=2))
    case = consensim.study(scenario, runs=300, workers=1).cases[0]
    np.testing.assert_allclose(case.by_step["limit"], expected, rtol=1e-10)


def test_a_nonlinear_filter_stays_above_the_bound_and_near_it():
    changes = {"steps": 5, "links": {}, "metrics.limit": True}
    metrics = studied("turn-delay3", changes, runs=2000)
    assert 0.98 < metrics["rmse"] / metrics["limit_rmse"] < 1.1


def test_on_a_linear_model_the_particle_filter_has_the_kalman_filters_error():
    metrics = studied(linear(metrics={"limit": "particles"}), runs=30)
    assert metrics["limit_rmse"] == pytest.approx(metrics["rmse"], rel=0.02)
    assert "additive noise" in refusal("growth-grid9", {"metrics.limit": "bound"})
