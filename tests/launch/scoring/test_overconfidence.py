"""An exact filter is seldom called overconfident, however slowly its errors mix."""

import numpy as np
import pytest
from scipy.signal import lfilter

import consensim
from launch.scoring.overconfidence import threshold
from tests.support.scenarios import linear, walk


def share_called(correlations, steps, runs, factor=1):
    """Of studies whose whitened errors are autoregressions, with a NEES of `factor` on average."""
    noise = np.random.default_rng(1).normal(size=(len(correlations), 600, runs, 1 + steps))
    errors = [
        lfilter([(1 - a * a) ** 0.5], [1, -a], w[..., 1:], zi=a * w[..., :1])[0]
        for a, w in zip(correlations, noise, strict=True)
    ]
    studies = factor * np.square(errors).mean(axis=0)
    return np.mean([x.mean() > threshold(x.mean(1), x.mean(0), len(errors)) for x in studies])


@pytest.mark.parametrize("runs", [1, 3, 50])
@pytest.mark.parametrize(
    ("correlations", "steps"), [([1], 30), ([0.9], 30), ([0], 2), ([0.99, 0.5, 0, 0], 60)]
)
def test_false_alarms_are_below_one_in_a_hundred(correlations, steps, runs):
    assert share_called(correlations, steps, runs) < 0.01


@pytest.mark.parametrize(("runs", "factor"), [(1, 4), (5, 2), (50, 1.3)])
def test_more_runs_catch_a_smaller_overconfidence(runs, factor):
    assert share_called([0.7] * 4, 100, runs, factor) > 0.95


def called(scenario, runs, seeds):
    found = consensim.study(scenario, runs=runs, sweep={"seed": range(seeds)}, workers=1)
    return sum(notice["code"] == "overconfident" for notice in found.summary["notices"])


def test_a_kalman_filter_of_a_constant_is_not_called_overconfident():
    constant = walk(steps=8, target={"model": "linear", "F": 1, "Q": 0, "x0": 0, "P0": 0.01})
    assert called(constant, runs=2, seeds=200) <= 2


def test_a_filter_that_understates_the_process_noise_is_called_overconfident():
    scenario = linear(filter={"algorithm": "ukf", "target": {"Q": np.eye(2) / 100}})
    assert called(scenario, runs=20, seeds=5) == 5
