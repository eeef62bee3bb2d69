import numpy as np
import pytest

from node.gaussian import information
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Map
from node.gaussian.rules import RULES

rules = pytest.mark.parametrize("rule", [make(None, 3) for make in RULES.values()], ids=RULES)
batches = pytest.mark.parametrize("runs", [1, 4, 300])


def belief(n, runs, rank=None):
    random = np.random.default_rng(n + runs)
    root = random.normal(size=(n, rank or n + 2, runs))
    return Gaussian(random.normal(size=(n, runs)), np.einsum("ikr,jkr->ijr", root, root))


def runs_first(array):
    return np.moveaxis(array, -1, 0)


@batches
def test_solving_agrees_with_numpy(runs):
    x, P = belief(5, runs)
    np.testing.assert_allclose(runs_first(la.cholesky(P)), np.linalg.cholesky(runs_first(P)))
    expected = np.linalg.solve(runs_first(P), runs_first(x[:, None]))
    np.testing.assert_allclose(runs_first(la.solve(P, x[:, None])), expected)


@batches
def test_inverting_agrees_with_numpy(runs):
    P = belief(5, runs).cov
    np.testing.assert_allclose(runs_first(la.inverse(la.cholesky(P))), np.linalg.inv(runs_first(P)))


@batches
def test_a_singular_covariance_has_a_generalised_inverse(runs):
    P = belief(4, runs).cov
    P[1], P[:, 1] = 0, 0
    root = la.cholesky(P)
    np.testing.assert_allclose(la.sandwich(P, la.inverse(root)), P, atol=1e-9)
    assert not la.well_conditioned(P, root).any()


@batches
def test_the_square_root_accepts_a_singular_covariance(runs):
    P = belief(5, runs, rank=2).cov
    P[1], P[:, 1] = 0, 0
    np.testing.assert_allclose(la.gram(la.transpose(la.cholesky(P))), P, atol=1e-7)


@pytest.mark.parametrize("runs", [4, 300])
def test_a_nan_stays_in_its_own_run(runs):
    x, P = belief(4, runs)
    expected = la.solve(P, x[:, None])
    P[2, 2, 1] = np.nan
    with np.errstate(invalid="ignore"):
        found = la.solve(P, x[:, None])
    assert np.isnan(found[..., 1]).any()
    assert np.array_equal(np.delete(found, 1, axis=-1), np.delete(expected, 1, axis=-1))


@rules
@batches
def test_every_rule_is_exact_on_an_affine_function(rule, runs):
    A, prior = np.array([[1.0, 2, 0], [0, -1, 3]]), belief(3, runs)
    found = rule.propagate(Map(lambda x: A @ x + 5), prior)
    np.testing.assert_allclose(found.mean, A @ prior.mean + 5, atol=1e-9)
    np.testing.assert_allclose(runs_first(found.cov), A @ runs_first(prior.cov) @ A.T, atol=1e-7)
    np.testing.assert_allclose(runs_first(found.jacobian()), [A] * runs, atol=1e-8)


@pytest.mark.parametrize("name", ["unscented", "gauss-hermite"])
def test_the_moments_of_a_square_are_the_closed_form(name):
    prior = Gaussian(np.array([[2.0]]), np.array([[[3.0]]]))
    found = RULES[name](None, 3).propagate(Map(np.square), prior)
    moments = found.mean.item(), found.cov.item(), found.cross.item()
    assert moments == pytest.approx((4 + 3, 4 * 4 * 3 + 2 * 9, 2 * 2 * 3))


@rules
def test_angles_average_across_the_negative_axis(rule):
    prior = Gaussian(np.array([[-100.0], [0.0]]), la.identity(2))
    found = rule.propagate(Map(lambda x: np.arctan2(x[1:], x[:1]), angles=(0,)), prior)
    assert (np.cos(found.mean.item()), found.cov.item()) == pytest.approx((-1, 1e-4), rel=1e-3)


@batches
def test_absorbing_information_is_adding_inverse_covariances(runs):
    prior, other = belief(3, runs), Gaussian(np.ones((3, runs)), la.identity(3) * np.full(runs, 2))
    found = information.absorb(prior, information.of_belief(other)[0])
    inverse = np.linalg.inv(runs_first(prior.cov))
    cov = np.linalg.inv(inverse + np.eye(3) / 2)
    mean = cov @ (inverse @ runs_first(prior.mean[:, None]) + 0.5)
    np.testing.assert_allclose(runs_first(found.cov), cov, atol=1e-10)
    np.testing.assert_allclose(runs_first(found.mean), mean[..., 0], atol=1e-10)
