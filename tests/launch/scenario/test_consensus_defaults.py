"""The protocol that a file gets when it names none, and the warnings about one that mixes badly."""

import re

import networkx as nx
import numpy as np
import pytest

import consensim
from launch.scenario.build.consensus.mixing import Mixing
from tests.support.protocols import GRID, UNBALANCED
from tests.support.scenarios import (
    DATA,
    assert_same,
    inline,
    needs_data,
    refusal,
    studied,
    walk,
    warnings,
)

LOSSY = {"links.peer.loss": 0.2}
EFFECTIVE = {"filter.node_count": "effective"}


def path(nodes, **tables):
    return walk(nodes, **{"steps": 4, "consensus": {}} | tables)


def one_way_ring(nodes):
    edges = [[i, (i + 1) % nodes] for i in range(nodes)]
    return path(nodes, topology={"directed": True, "edges": edges})


def choice(scenario, set=None):
    consensus = consensim.load(scenario, set).consensus
    return consensus.name, consensus.effective


def mixing(scenario, set=None):
    loaded = consensim.load(scenario, set)
    return Mixing(loaded.consensus.protocols, loaded.links, loaded.faults)


def unevenness(W):
    return (W**2).sum()


def metropolis(graph):
    adjacency = nx.to_numpy_array(graph)
    W = adjacency / (1 + np.maximum.outer(*[adjacency.sum(axis=1)] * 2))
    return W + np.diag(1 - W.sum(axis=1))


@pytest.mark.parametrize(("nodes", "rel"), [(30, 1e-9), (300, 0.1)])
def test_unevenness_is_that_of_the_power_of_the_weight_matrix(nodes, rel):
    W = np.linalg.matrix_power(metropolis(nx.path_graph(nodes)), 15)
    found = mixing(path(nodes), {"consensus.rounds": 15}).unevenness
    assert found == pytest.approx(unevenness(W), rel=rel)


def test_unevenness_follows_ratio_and_dynamic_too():
    reach = nx.to_numpy_array(UNBALANCED) + np.eye(6)
    W = np.linalg.matrix_power(reach.T / reach.sum(axis=1), 2)
    found = mixing(UNBALANCED, {"consensus.rounds": 2}).unevenness
    assert found == pytest.approx(unevenness(W / W.sum(axis=1)[:, None]))
    near = nx.to_numpy_array(GRID) + np.eye(9)
    W = np.linalg.solve(np.diag(2 * near.sum(axis=1)) - near, near)
    found = mixing(GRID, {"consensus": {"protocol": "dynamic", "rounds": 300}}).unevenness
    assert found == pytest.approx(unevenness(W))


@pytest.mark.parametrize("scenario", [path(40), one_way_ring(30)])
def test_the_rounds_that_the_warning_names_mix_and_half_as_many_do_not(scenario):
    warning = warnings(scenario, {"consensus.rounds": 10})
    assert re.search("tree.*effective", warning)
    rounds = int(re.search(r"needs about (\d+) rounds", warning)[1])
    assert mixing(scenario, {"consensus.rounds": rounds}).unevenness <= 1.1
    assert mixing(scenario, {"consensus.rounds": rounds // 2}).unevenness > 1.2
    assert not warnings(scenario, {"consensus.rounds": rounds})


def test_rounds_too_many_to_follow_are_bounded_closely_from_below():
    needed = mixing(path(1000), {"consensus.rounds": 20}).needed()
    slowest = 1 - (2 - 2 * np.cos(np.pi / 1000)) / 3
    assert not needed.reached
    assert 0.7 < needed.rounds / (np.log(0.1) / np.log(slowest**2)) < 1


@pytest.mark.parametrize(
    "faults",
    [
        {"links.peer.loss": 0.9},
        {"links.peer.loss": {"model": "gilbert-elliott", "rate": 0.4, "burst": 20}},
        {"links.peer.delay": 8},
        {"links.peer.corrupt": 0.9},
        {"faults": [{"kind": "link-change", "loss": 0.9, "at": 1}]},
    ],
)
def test_links_so_bad_that_dgif_is_overconfident_are_warned_of(faults):
    scenario = path(8, consensus={"rounds": 20}, steps=3)
    assert not warnings(scenario)
    assert "mixes badly" in warnings(scenario, faults)
    assert studied(scenario, faults, runs=150)["anees"] > 1.4


def test_no_rounds_mix_across_a_link_that_loses_everything():
    dead = {"consensus.rounds": 50, "links.edge": [{"between": [3, 4], "loss": 1}]}
    assert "no number of rounds" in warnings(path(6), dead)


@pytest.mark.parametrize(
    ("scenario", "set", "expected"),
    [
        (path(5), {}, ("metropolis", False)),
        (path(5), LOSSY, ("metropolis", False)),
        (one_way_ring(4), {}, ("ratio", False)),
        (path(30), {}, ("tree", False)),
        (path(30), EFFECTIVE, ("tree", False)),
        (one_way_ring(30), {}, ("tree", False)),
        (path(30), LOSSY, ("flood", False)),
        (path(30), {"faults": [{"kind": "crash", "node": 3, "at": 2}]}, ("flood", False)),
        (path(120), LOSSY, ("metropolis", True)),
        (one_way_ring(120), LOSSY, ("running-sum", True)),
    ],
)
def test_the_default_suits_the_graph_and_its_links_and_says_so(scenario, set, expected):
    loaded = consensim.load(scenario, set)
    assert choice(loaded) == expected
    assert {notice.code for notice in loaded.notices} <= {"unused-key"}
    said = f"so the nodes use {expected[0]}" in "".join(loaded.notes)
    assert said == (len(loaded.topology.nodes) > 5)


@pytest.mark.parametrize(
    "set",
    [
        {"consensus.protocol": "metropolis"},
        {"consensus.rounds": 20},
        {"consensus.rounds": 0},
        {"consensus.threshold": 1e-6},
        LOSSY | {"filter.node_count": "total"},
        LOSSY | {"filter.algorithm": "wacukf"},
    ],
)
def test_the_users_own_choice_stands_and_is_warned_of(set):
    assert choice(path(120), set) == ("metropolis", False)
    assert "mixes badly" in warnings(path(120), set)


@pytest.mark.parametrize("generator", ["star", "path"])
def test_the_default_on_fifty_nodes_is_the_centralized_filter(generator):
    scenario = path(50, topology={"generator": generator, "n": 50})
    found, center = inline(scenario), inline(scenario, {"filter.algorithm": "centralized"})
    np.testing.assert_allclose(found.means[:, 7], center.means[:, -1], rtol=1e-9)


@needs_data
def test_the_intel_lab_needs_no_keys():
    lab = {"steps": 8, "topology": {"file": str(DATA / "topologies" / "intel_mote_locs.txt")}}
    found = studied(lab, {"topology.radius": 6.5, "metrics.reference": True}, runs=8)
    assert found["rmse"] == pytest.approx(found["reference_rmse"], rel=0.05)


@pytest.mark.parametrize(("nodes", "set"), [(20, {}), (20, LOSSY), (110, LOSSY)])
def test_a_result_records_what_was_chosen_and_runs_again_the_same(tmp_path, nodes, set):
    first = inline(path(nodes, steps=2), set, out=tmp_path / "first")
    stored = tmp_path / "first" / "scenario.toml"
    assert choice(stored) == choice(path(nodes), set)
    assert not warnings(stored)
    assert_same(first, inline(stored), rtol=0)


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "crash", "node": 2},
        {"kind": "partition", "nodes": [1]},
        {"kind": "link-down", "between": [2, 3]},
    ],
)
def test_a_split_is_warned_of_unless_the_count_is_effective(fault):
    scenario = path(4, faults=[fault | {"at": 2}])
    assert 'filter.node_count = "effective"' in warnings(scenario)
    assert not warnings(scenario, EFFECTIVE)


def test_links_that_go_down_split_a_ring_only_together():
    def cuts(second):
        down = {"kind": "link-down", "between": [1, 2], "at": 1, "until": 3}
        faults = [down, {"kind": "link-down", "between": [3, 4], "at": second}]
        return warnings(path(5, topology={"generator": "ring", "n": 5}, faults=faults))

    assert "cut off" in cuts(2)
    assert not cuts(3)


@pytest.mark.parametrize(
    "set",
    [{"filter.algorithm": "ukf"}, {"filter.algorithm": "gcf"}, {"consensus.protocol": "flood"}],
)
def test_an_effective_count_without_effect_gives_a_notice(set):
    loaded = consensim.load(path(4), EFFECTIVE | set)
    assert "filter.node_count has no effect" in "".join(loaded.warnings)
    assert not loaded.consensus.effective


def test_likelihood_refuses_the_effective_count():
    assert '"flood"' in refusal(path(4), EFFECTIVE | {"filter.algorithm": "likelihood"})
