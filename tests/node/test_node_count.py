"""With the effective node count, dgif's covariances match its errors whatever the weights."""

import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    FAULTY,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    studied,
    walk,
)

EFFECTIVE = {"filter.node_count": "effective"}
ONE_WAY = {"directed": True, "edges": [[i, (i + 1) % 12] for i in range(12)]}
LAGS = {"model": "iid", "pmf": [0.5, 0.3, 0.2]}


def line(**tables):
    """Twelve position sensors in a row, with too few rounds to hear each other."""
    return {
        "steps": 10,
        "topology": {"generator": "path", "n": 12},
        "target": {"model": "constant-velocity", "q": 5, "x0": [0, 0, 1, 1], "P0": [9, 9, 4, 4]},
        "sensor": {"model": "position", "R": 9},
        "consensus": {"rounds": 2},
    } | tables


@pytest.mark.parametrize(
    "set",
    [
        {},
        {"filter.share_prior": False},
        {"filter.iterations": 3},
        {"consensus.rounds": 0},
        {"consensus.protocol": "dynamic"},
        {"links.sensing.stale": LAGS},
        {"links.sensing.delay": LAGS},
        {"links.sensing.loss": 0.5},
        {"topology": ONE_WAY, "consensus.protocol": "running-sum", "links.peer": FAULTY},
        {"consensus.rounds": 12, "faults": [{"kind": "partition", "nodes": [4, 5, 6], "at": 2}]},
        {"faults": [{"kind": "crash", "nodes": [3, 4, 9], "at": 3, "until": 6}]},
    ],
    ids=str,
)
def test_it_is_honest_where_the_total_count_is_overconfident(set):
    assert studied(line(), set, runs=8)["anees"] > 1.5
    assert 0.65 < studied(line(), set | EFFECTIVE, runs=80)["anees"] < 1.15


def test_it_finds_the_ratio_of_the_two_sums_of_weights():
    """After one round on a ring each weight is a third, so three readings inform the node."""
    ring = walk(topology={"generator": "ring", "n": 12}, steps=40, consensus={"rounds": 1})
    variances = inline(ring, EFFECTIVE | {"filter.share_prior": False}).covariances[..., 0, 0]
    gained = 1 / variances[1:] - 1 / (variances[:-1] + 1)
    assert np.mean(1 / gained) == pytest.approx(1 / 3, rel=0.05)


def test_it_costs_little_where_the_rounds_suffice():
    total, effective = (
        studied(line(), {"consensus.rounds": 300, "filter.node_count": count}, runs=50)["rmse"]
        for count in ("total", "effective")
    )
    assert effective == pytest.approx(total, rel=0.02)


def test_messages_do_not_grow_with_the_network():
    small, large = (inline(line(steps=1), EFFECTIVE | {"topology.n": n}).metrics for n in (4, 40))
    assert small["bytes"] / small["messages"] == pytest.approx(
        large["bytes"] / large["messages"], rel=0.15
    )


def test_it_does_not_depend_on_units():
    def scaled(k):
        target = {"model": "linear", "F": [[1, k], [0, 1]], "x0": [0, 1]}
        target |= {"Q": np.diag([k * k, 1.0]), "P0": np.diag([k * k, 1.0])}
        sensor = {"model": "linear", "H": [[1, 0]], "R": k * k}
        return inline(line(target=target, sensor=sensor), EFFECTIVE).means / [k, 1]

    np.testing.assert_allclose(scaled(1e-6), scaled(1.0), rtol=1e-6, atol=1e-8)


def test_both_engines_and_batches_give_one_result():
    set = EFFECTIVE | {"steps": 6, "sensor": {"model": "bearing", "R": 0.0025}}
    assert_engines_agree(field(), set | {"consensus.rounds": 1, "links.sensing.stale": LAGS})
    assert_a_batch_is_its_runs(field(), set | {"links.peer": FAULTY})


def test_flood_keeps_its_own_count():
    set = {"consensus.protocol": "flood", "links.peer.loss": 0.3}
    assert_same(inline(line(), set), inline(line(), set | EFFECTIVE), rtol=0)


def test_a_very_exact_sensor_of_one_component_leaves_the_others_honest():
    exact = {"1": {"sensor": {"model": "linear", "H": [[1, 0, 0, 0]], "R": 1e-4}}}
    star = line(topology={"generator": "star", "n": 30}, nodes=exact, consensus={"rounds": 4})
    assert 0.65 < studied(star, EFFECTIVE, runs=80)["anees"] < 1.2


def test_a_node_that_is_cut_off_is_honest_from_the_first_step():
    cut = [{"kind": "partition", "nodes": [1], "at": 6}]
    scenario = line(steps=6, topology={"generator": "complete", "n": 12}, faults=cut)
    found = consensim.study(scenario, EFFECTIVE | {"metrics.nodes": [1]}, runs=200, workers=1)
    assert found.cases[0].by_step["anees"][-1] < 1.3
