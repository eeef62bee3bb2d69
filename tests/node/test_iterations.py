"""filter.iterations."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import consensim
from tests.support.scenarios import (
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    measured,
    refusal,
)

CORNERS = {"1": (0, 0), "2": (40, 0), "3": (0, 40), "4": (40, 40)}
STALE = {"sensing": {"stale": {"model": "iid", "pmf": [0.7, 0.3]}}}


def anchors(algorithm="dgif", iterations=15, **tables):
    """Four precise ranges, and a prior that is wider than the anchors' square."""
    return {
        "steps": 3,
        "topology": {"edges": [[1, 2], [2, 3], [3, 4]]},
        "nodes": {id: {"position": at} for id, at in CORNERS.items()},
        "target": {
            "model": "constant-velocity",
            "q": 0.1,
            "x0": [20, 20, 0, 0],
            "P0": [4e3, 4e3, 1, 1],
        },
        "sensor": {"model": "range", "R": 0.02},
        "consensus": {"protocol": "flood"},
        "filter": {"algorithm": algorithm, "iterations": iterations},
    } | tables


@pytest.mark.parametrize("algorithm", ["dgif", "cgif", "centralized", "oosm"])
def test_with_the_taylor_rule_a_step_ends_at_the_least_squares_fix(algorithm, tmp_path):
    result = inline(anchors(algorithm, steps=1), {"filter.rule": "taylor"}, out=tmp_path)
    ranges = {node: y[0] for *_, node, y in measured(tmp_path)}

    def residuals(x):
        misses = [(np.hypot(*(x - CORNERS[id])) - z) / np.sqrt(0.02) for id, z in ranges.items()]
        return [*misses, *((x - 20) / np.sqrt(4001 + 0.1 / 3))]

    fix = least_squares(residuals, result.truth[0, :2], xtol=1e-14)
    np.testing.assert_allclose(result.means[0, -1, :2], fix.x, atol=2e-3)
    cov = np.linalg.inv(fix.jac.T @ fix.jac)
    np.testing.assert_allclose(result.covariances[0, -1, :2, :2], cov, atol=0.02 * cov.max())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"filter.algorithm": "oosm"},
        {"consensus.protocol": "tree"},
        {"consensus.protocol": "running-sum", "consensus.rounds": 30, "links.peer.loss": 0.1},
    ],
    ids=str,
)
def test_iterating_finds_the_target_at_the_first_reading_after_an_outage(changes):
    outage = [{"kind": "sensor-outage", "nodes": [1, 2, 3, 4], "at": 2, "until": 8}]
    scenario = anchors(steps=8, dt=7.0, faults=outage)
    changes = changes | {"target.P0": [1, 1, 0.1, 0.1]}
    once, often = consensim.study(
        scenario, changes, runs=60, workers=1, sweep={"filter.iterations": [1, 15]}
    ).cases
    assert once.by_step["rmse"][-1] > 5
    assert often.by_step["rmse"][-1] < 0.7
    assert often.by_step["anees"][-1] < 1.6


@pytest.mark.parametrize("algorithm", ["ukf", "gamdf", "multistep", "hypotheses"])
def test_iterating_makes_a_local_filter_honest_under_a_wide_prior(algorithm):
    scenario = field(
        steps=2,
        links=STALE if algorithm != "ukf" else {},
        sensor={"model": "range-bearing", "R": [0.01, 1e-5]},
        filter={"algorithm": algorithm, "iterations": 10, "rule": "taylor"},
    )
    sweep = {"filter.iterations": [1, 10]}
    once, often = consensim.study(scenario, runs=200, workers=1, sweep=sweep).cases
    assert once.by_step["anees"][0] > 3
    assert often.by_step["anees"][0] == pytest.approx(1, abs=0.2)


def test_iterated_dgif_over_an_exact_protocol_is_iterated_cgif():
    peers, center = inline(anchors(links=STALE)), inline(anchors("cgif", links=STALE))
    np.testing.assert_allclose(peers.means[:, 0], center.means[:, -1], atol=1e-6)


def test_settled_runs_are_silent_so_spare_iterations_cost_no_bytes():
    few, many = (
        inline(field(filter={"iterations": n}, consensus={"protocol": "tree"})) for n in (8, 20)
    )
    assert_same(few, many)
    once = inline(field(consensus={"protocol": "tree"})).metrics["messages"]
    assert 2 * once <= few.metrics["messages"] == many.metrics["messages"] < 4 * once


@pytest.mark.parametrize(
    "changes",
    [
        {"consensus.protocol": "metropolis", "consensus.rounds": 1},
        {"consensus.protocol": "tree"},
        {"consensus.protocol": "hankel"},
        {"links.peer.loss": 0.3, "links.sensing.delay": 1},
        {"consensus.protocol": "ratio", "consensus.rounds": 2, "filter.node_count": "effective"},
        {"filter.algorithm": "hypotheses", "links": STALE},
    ],
    ids=str,
)
def test_iterations_give_one_result_in_a_batch_and_on_both_engines(changes):
    scenario = anchors(iterations=5)
    changes = changes | {"target.P0": [100, 100, 1, 1]}
    assert_a_batch_is_its_runs(scenario, changes, runs=5)
    assert_engines_agree(scenario, changes)


def test_an_algorithm_that_cannot_iterate_refuses_the_key():
    assert "filter.iterations is for dgif" in refusal(anchors("wacukf"))


@pytest.mark.parametrize("algorithm", ["ukf", "dgif", "centralized"])
@pytest.mark.parametrize("start", [[3, 2], [-3, 1e-7]])
def test_a_bearing_is_iterated_to_its_fix_where_the_tangent_passes_half_a_turn(algorithm, start):
    """The target is a few metres from the sensor, and the prior's mean is 40 m off to the side."""
    scenario = anchors(
        algorithm, steps=1, topology={"nodes": [1]}, nodes={"1": {"position": [0, 0]}}
    )
    scenario["sensor"] = {"model": "range-bearing", "R": [1e-4, 1e-14]}
    scenario["target"] |= {"q": 0, "x0": [start[0], 40, 0, 0], "start": [*start, 0, 0]}
    result = inline(scenario, {"filter.iterations": 30})
    np.testing.assert_allclose(result.means[0, -1, :2], start, atol=0.05)
