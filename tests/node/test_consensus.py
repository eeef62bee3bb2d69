"""The protocols against their matrix forms."""

import networkx as nx
import numpy as np
import pytest
from numpy.linalg import matrix_power

from tests.support.protocols import GRID, UNBALANCED, averaged, worst_error
from tests.support.scenarios import FAULTY, field, inline, refusal, warnings

ADJACENCY = nx.to_numpy_array(GRID)
DEGREES = ADJACENCY.sum(axis=1)
LAPLACIAN = np.diag(DEGREES) - ADJACENCY


def assert_matrix(graph, consensus, W):
    values, means, _ = averaged(graph, consensus)
    np.testing.assert_allclose(means, np.tensordot(W, values, 1), atol=1e-12)


def test_laplacian_is_a_power_of_its_matrix():
    W = matrix_power(np.eye(9) - 0.2 * LAPLACIAN, 5)
    assert_matrix(GRID, {"protocol": "laplacian", "epsilon": 0.2, "rounds": 5}, W)


def test_metropolis_is_a_power_of_its_matrix():
    W = ADJACENCY / (1 + np.maximum.outer(DEGREES, DEGREES))
    W += np.diag(1 - W.sum(axis=1))
    assert_matrix(GRID, {"protocol": "metropolis", "rounds": 5}, matrix_power(W, 5))


def test_ratio_is_a_quotient_of_powers_of_its_matrix():
    reach = nx.to_numpy_array(UNBALANCED) + np.eye(6)
    W = matrix_power(reach.T / reach.sum(axis=1), 5)
    assert_matrix(UNBALANCED, {"protocol": "ratio", "rounds": 5}, W / W.sum(axis=1)[:, None])


def test_dynamic_converges_to_a_mean_that_favours_nearby_nodes():
    W = np.linalg.solve(LAPLACIAN + np.diag(DEGREES + 1), ADJACENCY + np.eye(9))
    assert (W[0, 0], W[0, 8]) == pytest.approx((0.278, 0.005), abs=5e-4)
    assert_matrix(GRID, {"protocol": "dynamic", "epsilon": 0.1, "rounds": 100}, W)


def test_flood_averages_the_nodes_within_reach():
    near = nx.floyd_warshall_numpy(UNBALANCED).T <= 2
    assert_matrix(UNBALANCED, {"protocol": "flood", "rounds": 2}, near / near.sum(axis=1)[:, None])


def test_flood_is_exact_on_faulty_links_given_time():
    assert worst_error(GRID, {"protocol": "flood", "rounds": 40}, links=FAULTY, steps=2) < 1e-14


@pytest.mark.parametrize("protocol", ["laplacian", "metropolis", "dynamic", "ratio", "flood"])
def test_a_node_that_hears_nothing_keeps_its_own_value(protocol):
    values, means, _ = averaged(GRID, {"protocol": protocol, "rounds": 5}, links={"loss": 1})
    np.testing.assert_allclose(means, values)


@pytest.mark.parametrize("protocol", ["laplacian", "metropolis", "ratio"])
def test_nodes_agree_on_faulty_links(protocol):
    values, means, _ = averaged(GRID, {"protocol": protocol, "rounds": 300}, links=FAULTY)
    assert np.ptp(means, axis=0).max() < 1e-4
    assert (np.abs(means) <= np.abs(values).max(axis=0)).all()


def test_the_threshold_saves_messages_and_little_accuracy():
    full = inline(field(), {"consensus.rounds": 60}).metrics
    frozen = inline(field(), {"consensus.rounds": 60, "consensus.threshold": 1e-6}).metrics
    assert frozen["messages"] < full["messages"] / 2
    assert frozen["rmse"] == pytest.approx(full["rmse"], rel=1e-3)


def test_pairings_that_cannot_work_name_an_alternative():
    assert '"ratio"' in refusal(UNBALANCED, {"consensus.protocol": "metropolis"})
    assert "less than 0.25" in refusal(GRID, {"consensus": {"protocol": "laplacian", "epsilon": 1}})
    assert "biased" in warnings(UNBALANCED, {"links.peer.loss": 0.1})
