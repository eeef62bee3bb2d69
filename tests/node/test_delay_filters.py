import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    DIGRAPH,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    linear,
    measured,
    studied,
    walk,
)
from tests.support.textbook import kalman

ONE_STEP = {"model": "markov", "transition": [[0.7, 0.3], [0.4, 0.6]]}
DEEP = {"model": "markov", "transition": [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.3, 0.4]]}
GAIN = {"variance": 0.02, "correlation": 0.3}


@pytest.mark.parametrize("rule", ["cubature", "taylor"])
def test_zhangs_theorem_1_depth_zero_is_the_plain_filter(rule):
    changes = {"steps": 20, "filter.rule": rule, "links.sensing.stale.pmf": [1, 0]}
    plain = inline("turn-delay3", changes | {"filter.algorithm": "ukf"})
    assert_same(inline("turn-delay3", changes), plain)
    # The stack itself, told that every delay it holds room for is all but impossible.
    unlikely = {"filter.stale": {"model": "iid", "pmf": [1 - 1e-13, 0, 0, 1e-13]}}
    assert_same(inline("turn-delay3", changes | unlikely), plain, rtol=1e-5)


@pytest.mark.parametrize("stale", [ONE_STEP, {"model": "iid", "pmf": [0.4, 0.6]}])
def test_zhangs_theorem_2_depth_one_is_the_one_step_filter(stale):
    changes = {"steps": 20, "links.sensing.stale": stale, "sensor": {"model": "position", "R": 50}}
    one_step = inline(
        "turn-delay3", changes | {"filter.algorithm": "gamdf", "filter.rule": "taylor"}
    )
    assert_same(inline("turn-delay3", changes | {"filter.rule": "taylor"}), one_step, rtol=1e-6)


@pytest.mark.parametrize("algorithm", ["multistep", "dgif", "cgif"])
def test_a_fixed_staleness_gives_the_kalman_prediction_from_older_readings(algorithm, tmp_path):
    # The first three readings all are z_1, so look once they are forgotten.
    scenario = linear(steps=120, filter={"algorithm": algorithm}, links={"sensing": {"stale": 2}})
    result = inline(scenario, out=tmp_path)
    used = [row for row in measured(tmp_path) if algorithm != "multistep" or row[2] == "1"]
    means, covariances = kalman([(at, at - 2, node, y) for at, _, node, y in used], 120)
    column = -1 if algorithm == "cgif" else 0
    np.testing.assert_allclose(result.means[-1, column], means[-1], atol=1e-6)
    np.testing.assert_allclose(result.covariances[-1, column], covariances[-1], atol=1e-6)


def test_multistep_is_honest_with_multiplicative_noise():
    changes = {"target.F": 0.8, "target.multiplicative": GAIN, "sensor.multiplicative": GAIN}
    changes["links.sensing.stale"] = {"model": "iid", "pmf": [0.5, 0.3, 0.2]}
    metrics = studied(walk(steps=40, filter={"algorithm": "multistep"}), changes, runs=1500)
    assert metrics["anees"] == pytest.approx(1, abs=0.05)


def test_gedpf_is_gamdf_without_the_multiplicative_noise():
    changes = {"steps": 15, "filter.algorithm": "gamdf", "filter.multiplicative": False}
    gedpf = inline("growth-grid9", {"steps": 15, "filter.algorithm": "gedpf"})
    assert_same(gedpf, inline("growth-grid9", changes))


def test_gcf_reports_the_average_of_the_local_estimates():
    alone = inline("growth-grid9", {"steps": 15, "filter.algorithm": "gedpf"})
    changes = {"steps": 15, "filter.algorithm": "gcf", "consensus.protocol": "tree"}
    np.testing.assert_allclose(
        inline("growth-grid9", changes).means[:, 0], alone.means.mean(axis=1)
    )


def test_fcukf_averages_kalman_updates_of_one_prior(tmp_path):
    result = inline(linear(steps=1, filter={"algorithm": "fcukf"}, consensus={}), out=tmp_path)
    own = [kalman([row for row in measured(tmp_path) if row[2] == id], 1) for id in result.nodes]
    np.testing.assert_allclose(result.means[0, 3], np.mean([x[0] for x, _ in own], axis=0))
    np.testing.assert_allclose(result.covariances[0, 3], np.mean([P[0] for _, P in own], axis=0))


def test_fcukf_keeps_its_error_bounded():
    errors = consensim.study(
        linear(steps=1000, filter={"algorithm": "fcukf"}, consensus={}), runs=50
    )
    by_step = errors.cases[0].by_step["rmse"]
    assert by_step[-200:].mean() == pytest.approx(by_step[100:300].mean(), rel=0.05)
    assert by_step[20:].max() < 2 * by_step.mean()


@pytest.mark.parametrize(
    "changes",
    [
        {"filter.algorithm": "osukf", "links.sensing.stale": ONE_STEP},
        {"filter.algorithm": "gedpf", "links.sensing.stale": ONE_STEP},
        {"filter.algorithm": "gcf", "links.sensing.stale": ONE_STEP},
        {"filter.algorithm": "multistep", "links.sensing": {"stale": DEEP, "loss": 0.2}},
        {"links.sensing.stale": DEEP, "consensus.protocol": "spectral"},
        {"filter.algorithm": "fcukf", "links.sensing.delay": ONE_STEP},
        {"filter.algorithm": "wacukf", "links.peer.loss": 0.3},
        {"consensus.protocol": "tree"},
        {"consensus.protocol": "hankel", "topology": DIGRAPH},
    ],
    ids=str,
)
def test_each_runs_alike_on_both_engines_and_in_a_batch(changes):
    assert_engines_agree(field(steps=8), changes)
    assert_a_batch_is_its_runs(field(steps=8), changes)
