"""Gates, calibration and recovery, on made and on recorded data."""

import numpy as np
import pytest

from tests.support.scenarios import (
    DATA,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    linear,
    measured,
    needs_data,
    refusal,
    rows,
    studied,
)

WILD = [{"kind": "sensor-bias", "node": 1, "bias": [80, 0], "at": 6, "until": 9}]
OUTAGE = field(
    steps=140,
    sensor={"model": "range", "R": 1},
    consensus={"protocol": "flood"},
    faults=[{"kind": "sensor-outage", "nodes": [1, 2, 3, 4], "at": 10, "until": 110}],
    warmup=125,
)


@pytest.mark.parametrize(
    "algorithm", ["ukf", "dgif", "wacukf", "centralized", "cgif", "likelihood"]
)
def test_the_gate_treats_outliers_as_missing(algorithm):
    changes = {"filter.algorithm": algorithm, "sensor": {"model": "range", "R": 4}}
    wild, absent = (
        WILD[0] | {"bias": 500},
        {"kind": "sensor-outage", "node": 1, "at": 6, "until": 9},
    )
    gated = inline(field(faults=[wild]), changes | {"filter.gate": 6})
    assert gated.metrics["gated"] == 3
    assert_same(gated, inline(field(faults=[absent]), changes), rtol=1e-7)


@pytest.mark.parametrize("algorithm", ["ukf", "dgif"])
def test_the_gate_cannot_lock_a_filter_out(algorithm):
    scenario = field(steps=80, warmup=60, sensor={"model": "position", "R": 1})
    changes = {"target.start": [900, 900, 1, 0.5], "filter": {"algorithm": algorithm, "gate": 3}}
    metrics = inline(scenario, changes).metrics
    assert metrics["gated"] >= 80
    assert metrics["rmse"] < 2


def test_the_gate_lets_stale_readings_through():
    changes = {"steps": 30, "filter.gate": 5, "filter.algorithm": "hypotheses"}
    assert studied("turn-delay3", changes, runs=20).get("gated", 0) < 0.5


def test_a_known_bias_and_scale_are_in_the_readings_and_not_in_the_estimates(tmp_path):
    plain = inline(linear(), out=tmp_path / "a")
    changes = {"nodes.1.sensor.bias": 7, "nodes.1.sensor.scale": 2, "nodes.1.sensor.R": 4}
    assert_same(inline(linear(), changes, out=tmp_path / "b"), plain)
    assert measured(tmp_path / "b")[0][3] == pytest.approx(2 * measured(tmp_path / "a")[0][3] + 7)
    assert "must be 1 for an angle" in refusal(field(), {"sensor.scale": 2})


def test_a_filter_finds_the_target_again_after_a_long_outage(tmp_path):
    """The target stands still, while the filter's uncertainty grows to many times the scene."""
    inline(OUTAGE, {"target.q": 0, "target.start": [30, 40, 0, 0]}, out=tmp_path)
    replay = {"replay": {"measurements": "measurements.csv", "truth": "truth.csv"}, "target.q": 2}
    found = inline(tmp_path, replay).metrics
    assert (
        found["rmse"]
        < 2
        < 10
        < inline(tmp_path, replay | {"filter.recovery": False}).metrics["rmse"]
    )
    assert 0 < found["recoveries"] <= 12


def test_recovery_acts_in_no_other_state():
    assert_same(inline(field()), inline(field(), {"filter.recovery": False}), rtol=0)
    assert "recoveries" not in inline(field()).metrics


def test_gate_and_recovery_are_alike_on_both_engines_and_in_a_batch():
    scenario = field(faults=WILD, filter={"gate": 3}, links={"sensing": {"loss": 0.2}})
    changes = {"target.P0": [1e5, 1e5, 1, 1], "target.start": [30, 40, 1, 0.5]}
    metrics = assert_engines_agree(scenario, changes).metrics
    assert min(metrics["recoveries"], metrics["gated"]) > 0
    assert_a_batch_is_its_runs(scenario, changes)


@pytest.mark.long
@needs_data
def test_the_plaza_robot_is_found_again_after_its_outage():
    assert studied(DATA / "plaza1" / "scenario.toml", runs=1)["rmse"] <= 2.0


def uwb_biases(seconds):
    """Each anchor's median range error at the start of the recording."""
    truth = np.array([[*map(float, row.values())] for row in rows(DATA / "uwb" / "truth.csv")])
    early = [
        r for r in rows(DATA / "uwb" / "ranges.csv") if float(r["time"]) < seconds and r["range"]
    ]
    biases = {}
    for anchor in rows(DATA / "uwb" / "anchors.csv"):
        own = [(row["time"], row["range"]) for row in early if row["node"] == anchor["id"]]
        times, ranges = np.array(own, float).T
        x, y = (np.interp(times, truth[:, 0], truth[:, axis]) for axis in (1, 2))
        errors = ranges - np.hypot(x - float(anchor["x"]), y - float(anchor["y"]))
        biases[f"nodes.{anchor['id']}.sensor.bias"] = np.median(errors)
    return biases


@pytest.mark.long
@needs_data
def test_calibration_and_the_gate_halve_the_uwb_error():
    changes = uwb_biases(30) | {"warmup": 30, "filter.gate": 3}
    assert studied(DATA / "uwb" / "scenario.toml", changes, runs=1)["rmse"] <= 0.07
