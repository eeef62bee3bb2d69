"""`setup.random`, `consensim.linalg` and `consensim.information`."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from consensim import Gaussian, information, linalg
from network.random_streams import Batch, Random
from tests.support.scenarios import assert_a_batch_is_its_runs, assert_engines_agree, field

A, B = np.random.default_rng(1).normal(size=(2, 3, 3, 5))
X = B[0]
P = np.einsum("ikr,jkr->ijr", A, A) + np.eye(3)[:, :, None]


@pytest.mark.parametrize(
    ("ours", "numpys", "arguments"),
    [
        (linalg.product, np.matmul, (A, B)),
        (linalg.apply, np.matmul, (A, X)),
        (linalg.sandwich, lambda a, p: a @ p @ a.T, (A[:2], P)),
        (linalg.outer, np.outer, (X, X[:2])),
        (linalg.transpose, np.transpose, (A[:2],)),
        (linalg.solve, np.linalg.solve, (A, X)),
        (linalg.solve, np.linalg.solve, (A, B)),
        (linalg.inverse, np.linalg.inv, (A,)),
        (linalg.cholesky, np.linalg.cholesky, (P,)),
        (linalg.trace, np.trace, (A,)),
        (linalg.norm, np.linalg.norm, (A,)),
        (linalg.norm, np.linalg.norm, (X,)),
    ],
)
@pytest.mark.parametrize("shared", [False, True])
def test_linalg_gives_each_run_what_numpy_gives_it(ours, numpys, arguments, shared):
    first, *rest = arguments
    first = first[..., :1] if shared else first
    whole = np.broadcast_arrays(first, arguments[0])[0], *rest
    expected = np.stack([numpys(*(a[..., run] for a in whole)) for run in range(5)], axis=-1)
    found = np.broadcast_to(ours(first, *rest), expected.shape)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("bad", [0.0, np.nan])
def test_a_run_without_an_inverse_is_nan_and_leaves_the_others_alone(bad):
    spoilt = P.copy()
    spoilt[..., 2] = bad
    for found in (
        linalg.inverse(spoilt),
        information.unpacked(information.of_belief(Gaussian(X, spoilt)))[1],
        information.to_belief(information.packed(X, spoilt)).cov,
    ):
        assert np.isnan(found[..., 2]).all()
        np.testing.assert_allclose(found[..., 3], np.linalg.inv(P[..., 3]))


def test_an_array_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"write A\[:, :, None\]"):
        linalg.apply(np.eye(3), X)
    with pytest.raises(ValueError, match="3 columns cannot multiply 1 rows"):
        linalg.product(A, B[:1])
    with pytest.raises(ValueError, match=r"not \(10, 5\)"):
        information.to_belief(np.ones((10, 5)))


def test_a_belief_comes_back_from_its_information():
    back = information.to_belief(information.of_belief(Gaussian(X, P)))
    np.testing.assert_allclose(back.packed(), Gaussian(X, P).packed())


def test_draws_are_independent_between_calls_steps_keys_and_nodes():
    draws = []
    for node in "12":
        random = Random(Batch(seed=1, runs=4000), node)
        for step in (1, 2):
            random.begin(step)
            draws += [random.normal(), *random.normal(2), random.normal(key="other")]
    assert np.abs(np.corrcoef(draws) - np.eye(16)).max() < 0.07
    assert stats.kstest(np.ravel(draws), "norm").pvalue > 0.01


def test_a_draw_with_a_key_shifts_no_other_and_a_run_draws_the_same_alone():
    batch, alone = Random(Batch(seed=1, runs=5), "a"), Random(Batch(seed=1, first=3), "a")
    batch.uniform(key="only here")
    np.testing.assert_array_equal(batch.uniform(2, 3)[..., 3:4], alone.uniform(2, 3))


def test_a_program_that_draws_replays_on_both_engines_and_never_repeats_after_a_crash(tmp_path):
    (tmp_path / "own.py").write_text(
        "from consensim import Gaussian, information, linalg\n"
        "class Dither:\n"
        "    def __init__(self, setup): self.setup = setup\n"
        "    def step(self, tick, readings):\n"
        "        return Gaussian(self.setup.random.normal(4), self.setup.prior.cov)\n"
    )
    crash = {"kind": "crash", "node": 2, "at": 3, "until": 4}
    scenario = field(steps=6, filter={"algorithm": f"{tmp_path}/own.py:Dither"}, faults=[crash])
    means = assert_engines_agree(scenario).means
    assert len(np.unique(means[np.isfinite(means)])) == (6 * 4 - 1) * 4
    assert_a_batch_is_its_runs(scenario)


def test_the_toolkit_imports_nothing_of_the_launcher():
    script = (
        "import sys, consensim.linalg, consensim; consensim.information.of_belief\n"
        "sys.exit(bool({'launch', 'pydantic', 'matplotlib'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
