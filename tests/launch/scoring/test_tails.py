"""A study shows no interval for a mean that a few runs dominate."""

import numpy as np
import pytest

import consensim
from launch.scoring.heavy_tails import MEANS, dominated_steps, heavy_tail
from launch.scoring.sums import Sums
from tests.support.commands import cli, summary
from tests.support.scenarios import walk


def tail_of(squared, nees=None, scenario="radar-ring6", diverged=0):
    ones = np.ones(len(squared))
    runs = {"samples": ones, "squared": squared, "nees": ones if nees is None else nees}
    runs["diverged"] = ones * (np.arange(len(ones)) < diverged)
    return heavy_tail(Sums(runs), consensim.load(scenario))


def with_last(value, runs=50):
    return np.append(np.linspace(0.8, 1.2, runs - 1), value)


def test_studies_of_a_filter_that_loses_its_target_withhold_the_means_but_not_the_median():
    found = consensim.study("turn-delay3", runs=50, sweep={"seed": range(12)}, workers=1)
    withheld = [case for case in found.cases if np.isnan(case.intervals["rmse"]).all()]
    assert len(withheld) >= 11
    assert sum("a few runs dominate" in text for text in found.summary["warnings"]) >= 11
    for case in withheld:
        assert np.isnan([case.intervals[name] for name in MEANS]).all()
        assert np.isnan([case.by_step["rmse_low"], case.by_step["rmse_high"]]).all()
    median = np.median([case.by_run["rmse"] for case in found.cases])
    ends = np.array([case.intervals["rmse_run_median"] for case in found.cases])
    assert ((ends[:, 0] < median) & (median < ends[:, 1])).sum() >= 10


@pytest.mark.parametrize("name", ["radar-ring6", "cv-oose4", "ma-robust3"])
def test_a_sound_filter_keeps_its_intervals_with_few_runs(name):
    found = consensim.study(name, {"steps": 30}, runs=10, sweep={"seed": range(3)}, workers=1)
    assert np.isfinite([list(case.intervals.values()) for case in found.cases]).all()
    assert not any("dominate" in text for text in found.summary["warnings"])


@pytest.mark.parametrize("runs", [10, 50, 1000])
def test_the_wide_spread_of_a_single_gaussian_error_is_no_heavy_tail(runs):
    scenario, squares = consensim.load(walk()), np.random.default_rng(1).chisquare(1, (200, runs))
    assert np.mean([bool(tail_of(each, each, scenario).sign) for each in squares]) <= 0.03


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_one_lost_run_is_named_in_any_unit(unit):
    tail = tail_of(unit * with_last(400))
    assert tail.sign.startswith("run 49 has an RMSE of")
    assert tail.metrics == MEANS


def test_enough_runs_make_up_for_a_bounded_tail():
    assert tail_of(with_last(400)).sign
    assert not tail_of(np.tile(with_last(400), 100)).sign


def test_uneven_overconfidence_counts_only_where_a_filter_linearises():
    squared, nees = with_last(4), 1.6 * with_last(3)
    assert tail_of(squared, nees).metrics == MEANS
    assert not tail_of(squared, nees, "cv-oose4").sign
    assert not tail_of(squared, nees / 1.6).sign


def test_an_outlier_of_anees_alone_leaves_the_errors_their_intervals():
    assert tail_of(with_last(1), with_last(100)).metrics == ("anees",)


def test_a_diverged_run_leaves_no_mean_an_interval():
    assert tail_of(with_last(1), diverged=2) == ("2 of 50 runs diverged", MEANS)


def test_only_the_step_that_one_run_dominates_loses_its_band():
    squares = np.array([with_last(1), with_last(400), np.zeros(50)])
    steps = {"runs": np.full(3, 50), "squared": squares.sum(1), "fourth": (squares**2).sum(1)}
    assert dominated_steps(Sums(steps=steps)).tolist() == [False, True, False]


def test_the_interval_of_the_time_mean_allows_for_the_bias_of_few_runs():
    white = walk(steps=60, target={"model": "linear", "F": 0, "Q": 1, "x0": 0, "P0": 1})
    cases = consensim.study(white, runs=8, sweep={"seed": range(60)}, workers=1).cases
    ends = np.array([case.intervals["rmse_time_mean"] for case in cases])
    assert np.mean((ends[:, 0] < 0.5**0.5) & (ends[:, 1] > 0.5**0.5)) >= 0.9


def test_the_terminal_the_summary_and_the_report_all_say_so(tmp_path):
    shown = cli("study", "turn-delay3", "--runs", 100, "--workers", 1, "--out", tmp_path).stdout
    (warning,) = (text for text in summary(tmp_path)["warnings"] if "dominate" in text)
    lines = {line.split()[0]: line for line in shown.splitlines() if line}
    assert warning in shown
    assert ("±" in lines["rmse"], "±" in lines["rmse_run_median"]) == (False, True)
    stored = consensim.read_study(tmp_path)
    (case,) = stored.cases
    assert np.isnan(case.intervals["rmse"]).all()
    assert f"run {case.by_run['rmse'].argmax()} has" in case.heavy_tail
    assert warning in stored._repr_html_()
    assert stored.plot("median").axes[0].get_xlabel() == "RMSE of a run (m)"
