"""Scripted faults."""

import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    DATA,
    FAULTY,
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
    warnings,
)
from tests.support.textbook import assert_kalman, kalman

EVERY_KIND = [
    {"kind": "crash", "node": 1, "at": 3, "until": 7},
    {"kind": "crash", "node": 4, "at": 12},
    {"kind": "partition", "nodes": [1, 2], "at": 6, "until": 9},
    {"kind": "link-down", "from": 3, "to": 4, "at": 2, "until": 5},
    {"kind": "link-change", "loss": 0.6, "duplicate": 0.3, "at": 9, "until": 11},
    {"kind": "link-change", "links": "sensing", "node": 2, "loss": 0.5, "at": 5},
    {"kind": "sensor-outage", "node": 2, "at": 2, "until": 4},
    {"kind": "sensor-bias", "node": 3, "bias": [2, 0], "at": 4, "until": 6},
    {"kind": "sensor-stuck", "node": 3, "at": 8, "until": 10},
]
STALE = {"stale": {"model": "iid", "pmf": [0.5, 0.3, 0.2]}}


@pytest.mark.parametrize(
    "changes",
    [
        {"consensus.protocol": "running-sum"},
        {"consensus.protocol": "flood", "links.peer.bandwidth": 300, "links.sensing": STALE},
        {"filter.algorithm": "multistep", "links.sensing": STALE},
    ],
    ids=str,
)
def test_scripted_faults_give_one_result_on_both_engines(changes, tmp_path):
    scenario = field(faults=EVERY_KIND, links={"peer": FAULTY | {"corrupt": 0.1}})
    result = assert_engines_agree(scenario, changes)
    assert np.isnan(result.means[:, 0, 0]).tolist() == [3 <= k < 7 for k in range(1, 16)]
    assert result.metrics["rmse"] < 10
    assert_a_batch_is_its_runs(scenario, changes)
    inline(scenario, changes, out=tmp_path)
    assert_same(inline(tmp_path / "scenario.toml"), result)


def test_a_restarted_node_rejoins_with_its_neighbours_belief(tmp_path):
    crash = {"kind": "crash", "node": 2, "at": 4, "until": 8}
    result = inline(linear(faults=[crash]), out=tmp_path)
    assert [at for at, _, node, _ in measured(tmp_path) if node == "2"] == [1, 2, 3, *range(8, 13)]
    assert_kalman(result, measured(tmp_path), "1")
    np.testing.assert_allclose(result.means[7:, 1], result.means[7:, 0])


def test_a_restarted_node_without_neighbours_has_the_predicted_prior(tmp_path):
    faults = [{"kind": "crash", "node": 2, "until": 8}, {"kind": "partition", "node": 2}]
    result = inline(linear(faults=faults), out=tmp_path)
    own = [row for row in measured(tmp_path) if row[2] == "2"]
    np.testing.assert_allclose(result.means[7:, 1], kalman(own, 12)[0][7:])


def test_each_side_of_a_partition_filters_what_it_has(tmp_path):
    result = inline(linear(faults=[{"kind": "partition", "nodes": [1, 2]}]), out=tmp_path)
    assert_kalman(result, [row for row in measured(tmp_path) if row[2] in "12"], "1")
    assert_kalman(result, [row for row in measured(tmp_path) if row[2] in "34"], "5")


def test_sensor_faults_change_just_their_readings(tmp_path):
    def readings(name, faults):
        inline(field(faults=faults), out=tmp_path / name)
        return {(at, node): y.tolist() for at, _, node, y in measured(tmp_path / name)}

    expected = readings("clean", [])
    del expected[2, "2"], expected[3, "2"]
    expected[4, "3"][0] += 2
    expected[5, "3"][0] += 2
    expected[8, "3"] = expected[9, "3"] = expected[7, "3"]
    assert readings("faulty", EVERY_KIND[-3:]) == expected


def test_the_packets_that_a_crashed_node_held_are_counted(tmp_path):
    crash = {"kind": "crash", "node": 1, "at": 3}
    inline(field(steps=3, links={"peer": {"delay": 2}}, faults=[crash]), out=tmp_path)
    (link,) = (
        row for row in rows(tmp_path / "links.csv") if (row["from"], row["to"]) == ("1", "2")
    )
    assert (link["sent"], link["severed"], link["in_flight"]) == ("8", "2", "0")


def test_each_fault_gets_its_error_and_its_recovery():
    outage = {"kind": "sensor-outage", "nodes": [1, 2, 3, 4], "at": 25, "until": 35}
    case = consensim.study(field(steps=50, faults=[outage]), runs=40, workers=1).cases[0]
    (fault,), errors = case.metrics["faults"], case.by_step["rmse"]
    assert fault["rmse_during"] == pytest.approx(np.sqrt((errors[24:34] ** 2).mean()))
    assert fault["rmse_before"] == pytest.approx(np.sqrt((errors[4:24] ** 2).mean()))
    back = 34 + fault["steps_to_recover"]
    assert errors[back] <= 1.25 * fault["rmse_before"] < errors[back - 1]


def test_flood_and_running_sum_survive_burst_loss_and_flood_a_partition():
    def metrics(protocol, rounds, **changes):
        consensus = {"protocol": protocol, "rounds": rounds}
        settings = {"consensus": consensus, "filter.share_prior": False, "steps": 30}
        return studied("field25", settings | changes, runs=40)

    bursts = {"peer": {"loss": {"model": "gilbert-elliott", "rate": 0.3, "burst": 5}}}
    split = [{"kind": "partition", "nodes": list(range(1, 11)), "at": 10, "until": 20}]
    clean = metrics("flood", 10, links={})["rmse"]
    assert metrics("running-sum", 30, links=bursts)["rmse"] == pytest.approx(clean, rel=0.05)
    assert metrics("flood", 10, links=bursts)["rmse"] == pytest.approx(clean, rel=0.05)
    assert metrics("flood", 10, links=bursts, faults=split)["anees"] == pytest.approx(1, abs=0.1)


def test_a_risky_pairing_and_overconfidence_are_warned_of():
    scenario = field(steps=60, faults=[{"kind": "partition", "node": 1}], metrics={"nodes": 1})
    assert "overstates the information" in warnings(scenario)
    notices = consensim.study(scenario, runs=20, workers=1).summary["notices"]
    assert "overconfident" in [notice["code"] for notice in notices]
    flooded = consensim.study(scenario, {"consensus.protocol": "flood"}, runs=20, workers=1)
    assert flooded.summary["warnings"] == flooded.summary["scenario"]["warnings"] == []


def test_a_users_link_model_runs_on_both_engines(tmp_path):
    (tmp_path / "own.py").write_text(
        "def jam(u, step, rate): return (u < rate) & (step > 5)\n"
        "class Ramp:\n"
        "    largest, ticks = 2, 0\n"
        "    def __call__(self, u):\n"
        "        self.ticks += 1\n"
        "        return self.ticks % 3\n"
    )
    loss = {"model": f"{tmp_path}/own.py:jam", "params": {"rate": 0.5}}
    assert studied(field(links={"peer": {"loss": loss}}), runs=50)["dropped"] == pytest.approx(
        160, rel=0.03
    )
    scenario = field(links={"peer": {"loss": loss, "delay": {"model": f"{tmp_path}/own.py:Ramp"}}})
    assert assert_engines_agree(scenario).metrics["delayed"] > 0
    assert_a_batch_is_its_runs(scenario)


@needs_data
def test_a_run_replays_the_starlink_trace():
    trace = {"model": "trace", "file": DATA / "traces/starlink.csv"}
    assert assert_engines_agree(field(links={"peer": {"delay": trace}})).metrics["messages"] == 480
    metrics = studied(field(links={"peer": {"loss": trace}}), runs=2000)
    assert metrics["dropped"] / metrics["messages"] == pytest.approx(0.0326, abs=0.003)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "crsh", "node": 1}, 'did you mean "crash"?'),
        ({"kind": "crash"}, "must name its node"),
        ({"kind": "crash", "node": 9}, "not a node"),
        ({"kind": "crash", "node": "fusion_center"}, "has no center"),
        ({"kind": "crash", "node": 1, "at": 5, "until": 5}, "later than at"),
        ({"kind": "crash", "node": 1, "bias": 1}, "does not go with crash"),
        ({"kind": "sensor-bias", "node": 1}, "bias is missing"),
        ({"kind": "link-down", "between": [1, 4]}, "does not have"),
        ({"kind": "link-change", "loss": {"model": "own.py:f"}}, "names a Python file"),
    ],
)
def test_a_wrong_fault_is_refused(fault, expected):
    assert expected in refusal(field(faults=[fault]))
