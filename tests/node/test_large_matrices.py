"""Batches of matrices on both sides of the size from which LAPACK takes them run by run."""

import numpy as np
import pytest

from node.gaussian import linalg as la

SIZES = [(7, 5), (8, 5), (8, 40), (30, 5)]


def covariances(n, runs):
    rows = np.random.default_rng(n).normal(size=(n, 2 * n, runs))
    return np.einsum("ikr,jkr->ijr", rows, rows)


def each(function, *operands):
    stacks = (np.moveaxis(A, 2, 0) for A in operands)
    return np.moveaxis(function(*stacks), 0, 2)


@pytest.mark.parametrize(("n", "runs"), SIZES)
@pytest.mark.parametrize("shared", ["", "P", "B"])
def test_a_batch_agrees_with_numpy(n, runs, shared):
    P = covariances(n, 1 if shared == "P" else runs)
    B = np.random.default_rng(0).normal(size=(n, 3, 1 if shared == "B" else runs))
    before = P.copy(), B.copy()
    L = la.cholesky(P)
    for found, expected in [
        (la.solve(P, B), each(np.linalg.solve, P, B)),
        (la.inverse(L), each(np.linalg.inv, P)),
        (la.product(la.transpose(L), B), each(np.matmul, L.swapaxes(0, 1), B)),
        (la.solve_lower(L, la.transpose(L)), each(np.linalg.solve, L, L.swapaxes(0, 1))),
        (L, each(np.linalg.cholesky, P)),
        *zip((P, B), before, strict=True),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize(("n", "runs"), SIZES)
def test_singular_and_diverged_runs_are_as_alone_and_leave_the_others(n, runs):
    P, B = covariances(n, runs), np.ones((n, 2, runs))
    P[2, :, 0] = P[:, 2, 0] = 0
    P[4, :, 1] = P[3, :, 1]
    P[:, 4, 1] = P[:, 3, 1]
    P[..., 2] = np.nan

    def results(P, B):
        return la.cholesky(P), la.inverse(la.cholesky(P)), la.solve(P, B)

    together = results(P, B)
    assert not together[0][:, [2, 4], [0, 1]].any()
    assert np.isnan(together[2][..., 2]).all()
    for run in {*range(runs)} - {2}:
        for found, alone in zip(together, results(P[..., [run]], B[..., [run]]), strict=True):
            np.testing.assert_allclose(found[..., [run]], alone, atol=1e-11, equal_nan=False)
