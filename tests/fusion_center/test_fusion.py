import tracemalloc

import numpy as np
import pytest

import consensim
from launch.studies.batches import run_batch
from network.random_streams import Batch
from tests.support.scenarios import (
    FAULTY,
    P0,
    SENSORS,
    F,
    Q,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    field,
    inline,
    linear,
    measured,
    refusal,
    studied,
    warnings,
)
from tests.support.textbook import assert_kalman, kalman

CENTER = "fusion_center"
EVERY_FAULT = FAULTY | {"duplicate": 0.2, "corrupt": 0.1, "reorder": 0.2}


@pytest.mark.parametrize("algorithm", ["centralized", "cgif", "oosm"])
def test_a_center_that_gets_measurements_is_the_kalman_filter(algorithm, tmp_path):
    result = inline(linear(filter={"algorithm": algorithm}), out=tmp_path)
    assert_kalman(result, measured(tmp_path), CENTER)
    assert result.metrics["rmse"] == pytest.approx(
        np.sqrt(((result.means[:, -1] - result.truth) ** 2).sum(axis=1).mean())
    )


def test_oosm_is_the_in_order_filter_once_everything_has_arrived():
    mixed = {"model": "iid", "pmf": [0.2] * 5, "schedule": [{"at": 11, "pmf": [1]}]}
    late = inline(field(filter={"algorithm": "oosm"}, links={"uplink": {"delay": mixed}}))
    prompt = inline(field(filter={"algorithm": "centralized"}))
    assert late.metrics["reordered"] > 0
    assert not np.allclose(late.means[5, -1], prompt.means[5, -1])
    np.testing.assert_allclose(late.means[-1, -1], prompt.means[-1, -1], rtol=1e-12)


def test_what_arrives_too_late_is_counted():
    scenario = field(filter={"algorithm": "oosm", "window": 2}, links={"uplink": {"delay": 3}})
    assert inline(scenario).metrics["too_late"] == 4 * (15 - 3)
    assert '"oosm"' in warnings(scenario, {"filter": {"algorithm": "centralized"}})


@pytest.mark.parametrize("protocol", ["flood", "tree", "hankel", "spectral"])
def test_dgif_over_an_exact_protocol_is_cgif(protocol):
    center = inline("growth-grid9", {"steps": 25, "filter.algorithm": "cgif"})
    peers = inline("growth-grid9", {"steps": 25, "consensus": {"protocol": protocol}})
    np.testing.assert_allclose(peers.means - center.means[:, -1:], 0, atol=1e-8)


def test_ci_is_the_weighted_sum_of_information():
    result = inline(linear(filter={"algorithm": "ci"}))
    x, P = result.means[-1, :4], result.covariances[-1, :4]
    weights = 1 / np.trace(P, axis1=1, axis2=2)
    informations = np.linalg.inv(P) * (weights / weights.sum())[:, None, None]
    cov = np.linalg.inv(informations.sum(axis=0))
    np.testing.assert_allclose(result.covariances[-1, -1], cov)
    np.testing.assert_allclose(result.means[-1, -1], cov @ np.einsum("nij,nj->i", informations, x))


def test_oose_is_the_best_linear_combination_of_the_newest_estimates(tmp_path):
    """Against each node's error, written out as a linear function of all the noises."""
    delays, steps = {"1": 0, "2": 1, "3": 3, "4": 3}, 12
    changes = {f"nodes.{id}.uplink.delay": delay for id, delay in delays.items()}
    result = inline(linear(filter={"algorithm": "oose"}), changes, out=tmp_path)
    noises = iter(np.eye(2 + steps * 10))

    def noise(cov):
        return np.linalg.cholesky(cov) @ np.array([next(noises) for _ in cov])

    start, pushes = noise(P0), [noise(Q) for _ in range(steps)]
    errors, means = [], []
    for id, (H, R) in SENSORS.items():
        error = start
        for k, push in enumerate(pushes, 1):
            error = F @ error + push
            if k <= steps - delays[id]:
                K = error @ error.T @ H.T @ np.linalg.inv(H @ error @ error.T @ H.T + R)
                error = error - K @ (H @ error + noise(R))
        errors.append(error)
        own = [row for row in measured(tmp_path) if row[2] == id and row[0] <= steps - delays[id]]
        means.append(kalman(own, steps)[0][-1])
    E, inverse = np.tile(np.eye(2), (4, 1)), np.linalg.inv(np.vstack(errors) @ np.vstack(errors).T)
    cov = np.linalg.inv(E.T @ inverse @ E)
    np.testing.assert_allclose(result.covariances[-1, -1], cov, rtol=1e-6)
    np.testing.assert_allclose(
        result.means[-1, -1], cov @ E.T @ inverse @ np.ravel(means), rtol=1e-6
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"filter.fusion": "sequential"},
        {"filter.lag": 1},
        {"nodes.1.sensor.R": 1, "nodes.2.sensor.R": 100, "links.uplink.loss": 0.5}
        | {"nodes.3.uplink.loss": 1},
    ],
    ids=["batch", "sequential", "smoothed", "unequal and lossy"],
)
def test_oose_is_honest(changes):
    metrics = studied("cv-oose4", changes, runs=200)
    assert metrics["anees"] == pytest.approx(1, abs=0.05)
    assert (metrics["mae"] <= 2.75 or "links.uplink.loss" in changes, "inexact" in metrics) == (
        1,
        0,
    )


def test_oose_holds_a_bounded_past_even_of_a_silent_node():
    scenario = consensim.load("cv-oose4", {"steps": 180, "nodes.3.uplink.loss": 1})
    held = []
    tracemalloc.start()
    run_batch(scenario, Batch(1), lambda step: held.append(tracemalloc.get_traced_memory()[0]))
    tracemalloc.stop()
    assert min(held[-30:]) - min(held[60:90]) < 60_000  # One step of history is 3 kB.


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        (field(), {}),
        (linear(), {"links.sensing.loss": 0.1}),
        (linear(), {"target.multiplicative.variance": 0.1}),
        (linear(), {"faults": [{"kind": "crash", "node": 1, "at": 2, "until": 5}]}),
    ],
)
def test_where_its_assumptions_fail_oose_points_to_ci(scenario, changes):
    assert 'use "ci"' in refusal(scenario, changes | {"filter.algorithm": "oose"})


def test_after_an_unplanned_outage_oose_says_that_it_became_ci():
    outage = {"kind": "sensor-outage", "node": 1, "at": 3, "until": 6, "unplanned": True}
    oose, ci = (inline(linear(filter={"algorithm": a}, faults=[outage])) for a in ("oose", "ci"))
    np.testing.assert_allclose(oose.means[2:], ci.means[2:])
    assert "used ci" in " ".join(oose.summary["warnings"])


@pytest.mark.parametrize(
    "algorithm", ["centralized", "cgif", "ci", "oose", "oosm", "robust-centralized"]
)
def test_every_center_survives_every_link_fault_and_its_own_crash_on_both_engines(algorithm):
    faults = [{"kind": "crash", "node": CENTER, "at": 4, "until": 6}]
    faults.append({"kind": "crash", "node": 2, "at": 8})
    scenario = linear(filter={"algorithm": algorithm}, links={"uplink": EVERY_FAULT}, faults=faults)
    result = assert_engines_agree(scenario)
    assert len(set(result.summary["processes"].values())) == 6
    assert np.isnan(result.means[:, -1, 0]).tolist() == [3 <= k < 5 for k in range(12)]
    assert_a_batch_is_its_runs(scenario)


def test_a_reference_shows_the_distance_from_the_centralized_filter():
    peers = inline(field(filter={"algorithm": "wacukf"}, metrics={"reference": True}))
    center = inline(field(filter={"algorithm": "centralized"}))
    gaps = (peers.means - center.means[:, -1:])[..., :2]
    assert peers.metrics["reference_rmse"] == pytest.approx(center.metrics["rmse"])
    assert peers.metrics["reference_distance"] == pytest.approx(np.sqrt(2 * (gaps**2).mean()))
