import numpy as np
from scipy import stats

from network.random_streams import Batch


def test_a_run_draws_the_same_in_any_batch():
    whole = Batch(7, 0, 50).stream("a").uniform(3, 2, width=5)
    for first, runs in [(0, 1), (13, 1), (17, 9), (49, 1)]:
        part = Batch(7, first, runs).stream("a").uniform(3, 2, width=5)
        assert np.array_equal(part, whole[:, first : first + runs])


def test_a_draw_does_not_depend_on_earlier_ones():
    used = Batch(1).stream("a")
    used.uniform(9, width=3)
    assert used.uniform(2) == Batch(1).stream("a").uniform(2)


def test_every_part_of_the_key_gives_independent_uniform_numbers():
    keys = [(1, ("a", "b"), 1, 0), (2, ("a", "b"), 1, 0), (1, ("ab",), 1, 0)]
    keys += [(1, ("a", "b"), 2, 0), (1, ("a", "b"), 1, 1)]
    draws = [Batch(s, 0, 20_000).stream(*name).uniform(k, r)[0] for s, name, k, r in keys]
    assert np.abs(np.corrcoef(draws) - np.eye(len(keys))).max() < 0.03
    assert stats.kstest(np.ravel(draws), "uniform").pvalue > 0.01
