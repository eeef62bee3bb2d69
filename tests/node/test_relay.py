"""`filter.local = "none"`: the nodes pass their readings to the center and estimate nothing."""

import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    inline,
    linear,
    refusal,
)

NONE = {"filter.algorithm": "centralized", "filter.local": "none"}
FAULTS = [
    {"kind": "crash", "nodes": [1, 2], "at": 3, "until": 6},
    {"kind": "sensor-outage", "node": 3, "at": 5, "until": 7},
]
ROUGH = {"links.uplink": {"loss": 0.2, "delay": {"model": "iid", "pmf": [0.6, 0.4]}}}
RESTART = {"kind": "crash", "node": "fusion_center", "at": 4, "until": 7}


@pytest.mark.parametrize("center", ["centralized", "oosm", "cgif", "robust-centralized"])
def test_the_center_estimates_as_it_does_with_local_filters(center):
    changes = {"filter.algorithm": center} | ({"filter.lag": 1} if "robust" in center else ROUGH)
    usual = inline(linear(faults=FAULTS), changes)
    bare = inline(linear(faults=FAULTS), NONE | changes)
    assert bare.nodes == usual.nodes
    assert np.array_equal(bare.means[:, -1], usual.means[:, -1])
    assert np.array_equal(bare.covariances[:, -1], usual.covariances[:, -1])
    assert np.isnan(bare.means[:, :-1]).all()
    assert bare.metrics["rmse"] == usual.metrics["rmse"]
    assert (bare.metrics["availability"], bare.metrics["disagreement"]) == (1, 0)
    assert bare.summary["notices"] == usual.summary["notices"]


def test_a_restarted_center_starts_from_prediction_alone():
    blind = {"kind": "sensor-outage", "nodes": [1, 2, 3, 4], "at": 1, "until": 7}
    restarted = inline(linear(faults=[RESTART]), NONE)
    unaided = inline(linear(faults=[blind]), NONE)
    assert np.isnan(restarted.means[3:6]).all()
    np.testing.assert_allclose(restarted.means[6:, -1], unaided.means[6:, -1], rtol=1e-9)
    assert restarted.metrics["availability"] == pytest.approx(1 - 3 / len(restarted.times))


def test_a_batch_is_its_runs():
    assert_a_batch_is_its_runs(linear(faults=[*FAULTS, RESTART]), NONE | ROUGH)


@pytest.mark.long
def test_the_engines_agree():
    assert_engines_agree(linear(faults=[*FAULTS, RESTART]), NONE | ROUGH)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"filter.algorithm": "ci"}, "ci fuses the nodes' estimates"),
        ({"filter.algorithm": "oose"}, "oose fuses the nodes' estimates"),
        ({"metrics.nodes": ["fusion_center", "2"]}, 'node "2", which has no estimate'),
    ],
)
def test_what_needs_the_nodes_estimates_is_refused(changes, cause):
    assert cause in refusal(linear(), NONE | changes)


def test_without_a_center_it_is_an_unused_key():
    [notice] = consensim.load(linear(), NONE | {"filter.algorithm": "ukf"}).notices
    assert "filter.local has no effect" in notice.text


class Growing:
    def __call__(self, x):
        return x

    def Q(self, step):
        return [[0.01 * step**2]]


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_relays_with_loss_delay_a_restart_and_growing_noise_give_the_kalman_filter(engine):
    scenario = {
        "steps": 25,
        "topology": {"generator": "path", "n": 3},
        "target": {"model": Growing, "x0": [0], "P0": 1},
        "sensor": {"model": "linear", "H": 1, "R": 2},
        "filter": {"algorithm": "oosm", "local": "none"},
        "links": {"sensing": {"loss": 0.3, "delay": {"model": "iid", "pmf": [0.5, 0.3, 0.2]}}},
        "faults": [{"kind": "crash", "node": 2, "at": 6, "until": 12}],
    }
    result = consensim.run(scenario, engine=engine)
    log = result.measurements
    assert (log["taken_step"] < log["step"]).any()
    for now in range(1, 26):
        x, P = 0.0, 1.0
        for step in range(1, now + 1):
            P += 0.01 * step**2
            for y in log["z"][(log["taken_step"] == step) & (log["step"] <= now)]:
                x, P = x + P / (P + 2) * (y - x), 2 * P / (P + 2)
        center = result.means[now - 1, -1, 0], result.covariances[now - 1, -1, 0, 0]
        assert center == pytest.approx((x, P), abs=1e-9)
