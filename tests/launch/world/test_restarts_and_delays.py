"""Where late or stale readings meet restarts and link changes."""

import numpy as np
import pytest

import consensim
from tests.support.commands import running, summary
from tests.support.scenarios import (
    F,
    Q,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    inline,
    linear,
    measured,
    refusal,
    walk,
    warnings,
)
from tests.support.textbook import assert_kalman_as_arrived, kalman

CENTER = "fusion_center"
HALF = {"model": "iid", "pmf": [0.5, 0.5]}


def fast(algorithm, **tables):
    """A target that moves 25 standard deviations of a reading in each step."""
    return {
        "steps": 16,
        "topology": {"generator": "ring", "n": 3},
        "target": {"model": "constant-velocity", "q": 0.2, "x0": [0, 25], "P0": [9, 1]},
        "sensor": {"model": "position", "R": 1},
        "consensus": {"protocol": "flood"},
        "filter": {"algorithm": algorithm},
    } | tables


def worst_anees(scenario, changes=None):
    return np.nanmax(
        consensim.study(scenario, changes, runs=300, workers=1).cases[0].by_step["anees"]
    )


@pytest.mark.parametrize("nodes", [[2], [1, 2, 3, 4]])
def test_restarts_among_late_readings_leave_every_node_the_kalman_filter(nodes, tmp_path):
    scenario = linear(
        {"generator": "path", "n": 5},
        links={"sensing": {"delay": {"model": "iid", "pmf": [0.2, 0.2, 0.2, 0.4]}}},
        faults=[{"kind": "crash", "nodes": nodes, "at": 5, "until": 6}],
    )
    changes = {"topology": {"generator": "ring", "n": 5}} if len(nodes) == 1 else {}
    assert_kalman_as_arrived(inline(scenario, changes, out=tmp_path), measured(tmp_path))
    assert_engines_agree(scenario, changes)


@pytest.mark.parametrize("link", [{"delay": 3}, {"stale": 3}], ids=str)
@pytest.mark.parametrize(
    ("algorithm", "node"),
    [("dgif", 2), ("multistep", 2), ("hypotheses", 2), ("ci", 2), ("ci", CENTER), ("cgif", CENTER)],
)
@pytest.mark.parametrize("hears", [True, False])
def test_a_restart_is_honest_whether_or_not_anything_is_handed_over(algorithm, node, link, hears):
    cut = [] if hears else [{"kind": "partition", "node": node, "at": 10, "until": 11}]
    faults = [{"kind": "crash", "node": node, "at": 8, "until": 10}, *cut]
    assert worst_anees(fast(algorithm, links={"sensing": link}, faults=faults)) < 2


@pytest.mark.parametrize("node", [2, CENTER])
def test_a_restart_under_a_lag_reports_the_right_steps(node):
    scenario = fast("ci", faults=[{"kind": "crash", "node": node, "at": 8, "until": 10}])
    assert worst_anees(scenario, {"filter.lag": 3, "metrics.nodes": [node]}) < 1.4


@pytest.mark.parametrize("algorithm", ["dgif", "cgif", "oosm"])
def test_readings_that_a_fault_delays_are_used(algorithm, tmp_path):
    slower = {"kind": "link-change", "links": "sensing"}
    faults = [
        slower | {"delay": 1, "at": 3},
        slower | {"delay": 3, "nodes": [3], "at": 6, "until": 9},
    ]
    scenario = linear(filter={"algorithm": algorithm}, faults=faults, metrics={"reference": True})
    result = inline(scenario, out=tmp_path)
    assert_kalman_as_arrived(result, measured(tmp_path), [result.nodes[-1]])
    assert result.metrics["too_late"] == 0
    assert result.metrics["reference_rmse"] == pytest.approx(result.metrics["rmse"])
    assert_engines_agree(scenario)


def test_readings_that_a_fault_delays_on_the_uplinks_are_used(tmp_path):
    faults = [{"kind": "link-change", "links": "uplink", "delay": 2, "at": 4}]
    result = inline(linear(filter={"algorithm": "oosm"}, faults=faults), out=tmp_path)
    arrived = [(k + 2 * (k >= 4), *rest) for k, *rest in measured(tmp_path)]
    assert_kalman_as_arrived(result, arrived, [CENTER])
    assert 'use "oosm"' in warnings(linear(filter={"algorithm": "centralized"}, faults=faults))


def test_readings_that_an_injection_delays_are_used_and_stamped_in_the_log(tmp_path):
    with running(linear(steps=40), tmp_path, "--speed", 10) as (process, out):
        at = consensim.inject(out, {"kind": "link-change", "links": "sensing", "delay": 2})
        assert process.wait(60) == 0
    assert {(k >= at, k - taken) for k, taken, *_ in measured(out)} == {(False, 0), (True, 2)}
    assert summary(out)["metrics"]["too_late"] == 0
    assert_kalman_as_arrived(consensim.read_result(out), measured(out))
    assert_same(inline(out), consensim.read_result(out))


def test_a_fault_cannot_delay_a_stale_link():
    faults = [{"kind": "link-change", "links": "sensing", "delay": 1}]
    assert "has stale" in refusal(linear(links={"sensing": {"stale": 1}}, faults=faults))


def test_cgif_uses_readings_that_are_stale_and_then_late():
    scenario = fast("cgif", links={"sensing": {"stale": HALF}, "uplink": {"delay": HALF}})
    scenario["target"]["x0"] = [0, 2]
    found = consensim.study(
        scenario, runs=300, workers=1, sweep={"filter.algorithm": ["cgif", "ci"]}
    )
    cgif, ci = (case.metrics for case in found.cases)
    assert cgif["too_late"] == 0
    assert cgif["rmse"] < 1.1 * ci["rmse"]
    assert cgif["anees"] < 1.3
    assert_a_batch_is_its_runs(scenario)


def test_a_held_value_is_warned_of_unless_the_filter_allows_for_it():
    held = {"links.sensing": {"loss": 0.3, "hold": True}}
    assert "with hold" in warnings(linear(), held)
    assert "with hold" not in warnings(linear(), {"links.sensing.hold": True})
    assert "with hold" not in warnings("ma-robust3")


def twice(folder, algorithm, text="time,node,z\n1,1,1.0\n2,1,2.0\n2,1,3.0\n3,1,2.5\n"):
    (folder / "log.csv").write_text(text)
    return walk(
        steps=None,
        replay={"measurements": str(folder / "log.csv")},
        filter={"algorithm": algorithm},
    )


@pytest.mark.parametrize("algorithm", ["gamdf", "multistep", "hypotheses"])
def test_a_delay_filter_counts_a_second_reading_as_unused(algorithm, tmp_path):
    assert inline(twice(tmp_path, algorithm), {"filter.stale": HALF}).metrics["unused"] == 1


@pytest.mark.parametrize("algorithm", ["dgif", "cgif", "likelihood"])
def test_an_information_filter_uses_a_second_reading_that_may_be_stale(algorithm, tmp_path):
    rarely = {
        "filter.stale": {"model": "iid", "pmf": [1 - 1e-9, 1e-9]},
        "filter.learn_delay": False,
    }
    result = inline(twice(tmp_path, algorithm), rarely)
    # The first step of a replay has no prediction: P = 1/2, then 1 / (1 / (1/2 + 1) + 2).
    assert result.covariances[1, -1, 0, 0] == pytest.approx(3 / 8, rel=0.05)


def test_two_readings_of_one_step_that_arrive_apart_are_both_used(tmp_path):
    log = "step,time,node,z,taken_step\n1,1,1,1.0,1\n2,2,1,4.0,1\n"
    result = inline(twice(tmp_path, "ukf", log), {"links.sensing.delay": 1})
    one = np.ones((1, 1))
    rows = [(1, 1, "1", np.array([y])) for y in (1.0, 4.0)]
    means, _ = kalman(rows, 2, {"1": (one, one)}, (one, one, np.zeros(1), one))
    assert result.means[1, 0] == pytest.approx(means[1])


def test_a_node_that_restarts_unheard_as_the_window_widens_misleads_nobody():
    faults = [
        {"kind": "crash", "node": 2, "at": 3, "until": 6},
        {"kind": "link-down", "from": 1, "to": 2, "at": 6, "until": 7},
        {"kind": "link-down", "from": 3, "to": 2, "at": 6, "until": 7},
        {"kind": "link-change", "links": "sensing", "delay": 3, "at": 6},
    ]
    scenario = fast("peer-ci", steps=9, consensus={}, faults=faults)
    assert worst_anees(scenario, {"filter.trigger": 0.5}) < 1.3


@pytest.mark.parametrize(
    ("algorithm", "links"), [("dgif", {}), ("cgif", {}), ("cgif", {"uplink": {"delay": 1}})]
)
def test_the_first_reading_counts_once_though_a_fixed_staleness_repeats_it(algorithm, links):
    scenario = linear(filter={"algorithm": algorithm}, links=links | {"sensing": {"stale": 3}})
    result = inline(scenario)
    # The readings of steps 2 to 4 repeat that of step 1, so those steps only predict.
    lag = 1 if links else 0
    for step in range(1 + lag, 4 + lag):
        before, after = result.covariances[step - 1 : step + 1, -1]
        np.testing.assert_allclose(after, F @ before @ F.T + Q)
        np.testing.assert_allclose(result.means[step, -1], F @ result.means[step - 1, -1])
    before, after = result.covariances[3 + lag : 5 + lag, -1]
    assert np.trace(after) < 0.9 * np.trace(F @ before @ F.T + Q)
