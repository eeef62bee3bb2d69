"""Links that come and go with distance, and losses that grow with it."""

import networkx as nx
import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    assert_a_batch_is_its_runs,
    assert_accounted,
    assert_engines_agree,
    assert_same,
    inline,
    linear,
    measured,
    refusal,
    rows,
    studied,
    walk,
    warnings,
)
from tests.support.textbook import kalman

PLACES = [(0, 0), (10, 0), (20, 0), (0, 10), (10, 10)]


def wandering(radius, **tables):
    """Connected in every step at a radius of 16, and only in some at 11."""
    scenario = linear({"nodes": [1, 2, 3, 4, 5]}, **tables)
    for id, place in enumerate(PLACES, 1):
        scenario["nodes"][str(id)] = scenario["nodes"].get(str(id), {}) | {"position": place}
    motion = {"model": "random-waypoint", "speed": 6, "area": [30, 30], "radius": radius}
    return scenario | {"mobility": motion}


def graphs(scenario):
    loaded = consensim.load(scenario)
    for step in range(1, loaded.steps + 1):
        points = dict(zip(loaded.topology.nodes, loaded.poses.at(step)[:, :3], strict=True))
        yield nx.random_geometric_graph(points, scenario["mobility"]["radius"], dim=3, pos=points)


def test_flood_is_the_kalman_filter_on_a_changing_connected_graph_with_limited_reach(tmp_path):
    scenario = wandering(16)
    for node in scenario["nodes"].values():
        node.get("sensor", {})["reach"] = 14
    each = list(graphs(scenario))
    assert len({frozenset(graph.edges) for graph in each}) > 3
    result = inline(scenario, out=tmp_path)
    readings = measured(tmp_path)
    assert 5 < len(readings) < 4 * 12
    assert result.summary["scenario"]["rounds"] == max(map(nx.diameter, each))
    means, covariances = kalman(readings, 12)
    for node in range(5):
        np.testing.assert_allclose(result.means[:, node], means, rtol=0, atol=1e-8)
        np.testing.assert_allclose(result.covariances[:, node], covariances, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "changes", [{}, {"consensus.protocol": "metropolis", "filter.node_count": "effective"}]
)
def test_flood_and_the_effective_count_stay_consistent_where_the_graph_splits(changes):
    assert studied(wandering(9), changes, runs=300)["anees"] <= 1.15


def test_a_link_carries_packets_only_in_the_steps_in_which_it_is_in_range(tmp_path):
    scenario = wandering(11, consensus={"protocol": "metropolis", "rounds": 3})
    each, result = list(graphs(scenario)), inline(scenario, out=tmp_path)
    links = [list(row.values()) for row in rows(tmp_path / "links.csv")]
    for row, (_, a, b, *_) in zip(rows(tmp_path / "links.csv"), links, strict=True):
        steps = sum(graph.has_edge(a, b) for graph in each)
        assert int(row["sent"]) == int(row["delivered"]) == 3 * steps > 0
    share = np.mean([nx.is_connected(graph) for graph in each])
    assert 0 < share < 1
    assert result.summary["scenario"]["connected_share"] == pytest.approx(share)


class Averager:
    """Reports one round's mean of the nodes' indices, and how many neighbours it has."""

    def __init__(self, setup):
        self.setup, self.place = setup, setup.place

    def step(self, tick, readings):
        agreed = yield from self.setup.protocol.average(np.full((1, 1), float(self.place.index)))
        mean = np.vstack([agreed.mean, [len(self.place.neighbours)]])
        return self.setup.prior._replace(mean=mean)


def test_weights_and_a_programs_place_follow_the_present_degrees():
    scenario = wandering(11, consensus={"protocol": "metropolis", "rounds": 1})
    result = inline(scenario, {"filter.algorithm": Averager})
    for graph, found in zip(graphs(scenario), result.means, strict=True):
        d = graph.degree
        moves = [sum((int(j) - int(i)) / (1 + max(d[i], d[j])) for j in graph[i]) for i in graph]
        np.testing.assert_allclose(found[:, 0], np.arange(5) + moves, atol=1e-12)
        assert found[:, 1].tolist() == [d[i] for i in graph]


def test_engines_batches_and_a_rerun_agree_under_motion_faults_and_loss_by_distance(tmp_path):
    loss = {"model": "distance", "midpoint": 9, "width": 2}
    faults = [
        {"kind": "crash", "node": 2, "at": 3, "until": 6},
        {"kind": "link-change", "at": 8, "until": 10, "loss": loss | {"midpoint": 5}},
    ]
    scenario = wandering(11, links={"peer": {"loss": loss, "delay": 1}}, faults=faults)
    assert assert_engines_agree(scenario).metrics["dropped"] > 0
    assert_a_batch_is_its_runs(scenario, runs=2)
    first = inline(scenario, out=tmp_path)
    assert_accounted(tmp_path)
    assert_same(first, inline(tmp_path / "scenario.toml"))


def test_a_trigger_stays_conservative_while_neighbours_come_and_go():
    scenario = wandering(11, consensus={}, filter={"algorithm": "peer-ci", "trigger": 0.5})
    assert studied(scenario, runs=100)["anees"] < 1.05
    always = inline(scenario, {"filter.trigger": 1e-12})
    assert_same(
        always,
        inline(scenario | {"filter": {"algorithm": "peer-ci"}}, {"consensus.rounds": 1}),
        1e-7,
    )


@pytest.mark.parametrize("protocol", ["tree", "hankel", "spectral"])
def test_a_protocol_that_needs_a_fixed_graph_is_refused(protocol):
    assert 'use "flood"' in refusal(wandering(16), {"consensus.protocol": protocol})


def test_a_graph_that_splits_gets_flood_by_default_and_a_warning_for_an_average():
    assert consensim.load(wandering(11, consensus={})).consensus.name == "flood"
    average = {"consensus.protocol": "metropolis"}
    assert "cut off" in warnings(wandering(11), average)
    assert not warnings(wandering(16), average)
    assert "mixes badly" in warnings(wandering(16), average | {"consensus.rounds": 1})


def test_nodes_that_are_never_in_range_filter_alone():
    scenario = wandering(0.01)
    assert_same(inline(scenario), inline(scenario, {"filter.algorithm": "ukf"}))


def pair(distance, **tables):
    nodes = {"1": {"position": [0, 0]}, "2": {"position": [distance, 0]}}
    return walk(2, consensus={"protocol": "metropolis", "rounds": 20}, **tables) | {"nodes": nodes}


@pytest.mark.parametrize("distance", [30, 50, 65])
def test_loss_by_distance_matches_its_parameters(distance):
    loss = {"model": "distance", "midpoint": 50, "width": 10}
    found = studied(pair(distance, links={"peer": {"loss": loss}}), runs=1000)
    delivery = 1 / (1 + np.exp((distance - 50) / 10))
    assert 1 - found["dropped"] / found["messages"] == pytest.approx(delivery, abs=0.01)


def beyond_ten(u, distance):
    return np.full(len(u), distance > 10)


def leaving(time):
    return {"2": (3.0 * time, 0.0)}


def test_a_users_link_model_gets_the_present_distance():
    scenario = pair(1, steps=5, links={"peer": {"loss": {"model": beyond_ten}}})
    assert inline(scenario | {"mobility": {"model": leaving}}).metrics["dropped"] == 2 * 2 * 20


def test_only_peer_links_have_a_distance():
    loss = {"model": "distance", "midpoint": 50, "width": 10}
    assert "only peer links" in refusal(pair(1, links={"sensing": {"loss": loss}}))
