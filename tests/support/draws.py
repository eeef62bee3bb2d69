"""Seeds for drawn test cases."""

import os

import pytest


def seeds(quick, usual, variable):
    """`make test` takes the first `quick` seeds. The environment `variable` replaces `usual`."""
    every = range(int(os.environ.get(variable, usual)))
    marked = [pytest.param(seed, marks=[pytest.mark.long] * (seed >= quick)) for seed in every]
    return pytest.mark.parametrize("seed", marked)
