"""The paired difference between two cases of a study."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import consensim
from launch.studies.differences import difference, from_best
from tests.support.commands import cli
from tests.support.scenarios import linear, walk

RELEASE = Path(__file__).parents[1] / "release"
STEPS = 10
TUNINGS = {"right": {}, "wrong": {"filter.sensor.R": 4}}


def study(runs=40, **options):
    return consensim.study(walk(steps=STEPS), runs=runs, workers=1, **options)


@pytest.fixture(scope="module")
def tunings():
    return study(cases=TUNINGS)


def true_rmse(believed_R):
    """Of a Kalman filter on the random walk whose true P0, Q and R are 1."""
    believed, actual, total = 1.0, 1.0, 0.0
    for _ in range(STEPS):
        K = (believed + 1) / (believed + 1 + believed_R)
        believed, actual = (1 - K) * (believed + 1), (1 - K) ** 2 * (actual + 1) + K**2
        total += actual
    return (total / STEPS) ** 0.5


def part(case, runs):
    by_run = {name: values[runs] for name, values in case.by_run.items()}
    errors = by_run["rmse"]
    metrics = {"rmse": np.mean(errors**2) ** 0.5, "rmse_run_median": np.median(errors)}
    return replace(case, by_run=by_run, metrics=case.metrics | metrics)


@pytest.mark.long
def test_the_interval_covers_the_true_difference_in_92_percent_of_500_studies():
    right, wrong = study(25_000, cases=TUNINGS).cases
    truth, cuts = true_rmse(4) - true_rmse(1), np.arange(25_000).reshape(500, 50)
    _, low, high = np.transpose([difference(part(wrong, i), part(right, i)) for i in cuts])
    assert 0.92 <= np.mean((low <= truth) & (truth <= high)) <= 0.98


@pytest.mark.parametrize("metric", ["rmse", "anees", "mae", "rmse_run_mean", "rmse_run_median"])
def test_the_difference_is_that_of_the_metrics_and_changes_sign_with_the_order(tunings, metric):
    right, wrong = tunings.cases
    found, low, high = tunings.compare("wrong", "right", metric)
    assert low < found == wrong.metrics[metric] - right.metrics[metric] < high
    assert tunings.compare(0, -1, metric) == pytest.approx((-found, -high, -low))
    assert tunings.compare(0, "right", metric) == (0, 0, 0)


def test_the_interval_of_a_mean_is_near_that_of_the_paired_t_test(tunings):
    test = stats.ttest_rel(*(case.by_run["rmse"] for case in tunings.cases))
    ends = tunings.compare(0, 1, "rmse_run_mean")[1:]
    assert ends == pytest.approx(tuple(test.confidence_interval()), abs=0.3 * np.ptp(ends) / 2)


def test_runs_are_paired_by_their_number_and_another_seed_is_independent():
    found = study(200, cases={"first": {}, "shifted": {"run": 2}, "other": {"seed": 5}})
    own = np.ptp(found.cases[0].intervals["rmse"])
    assert np.ptp(found.compare(0, "shifted")[1:]) < 0.4 * own  # 198 runs are the same.
    assert np.ptp(found.compare(0, "other")[1:]) == pytest.approx(2**0.5 * own, rel=0.2)


def test_runs_of_unequal_availability_count_by_their_samples(tunings):
    right, wrong = tunings.cases
    samples = np.where(np.arange(40) < 20, 10.0, 1e-9)
    rmse = np.average(wrong.by_run["rmse"] ** 2, weights=samples) ** 0.5
    stored = replace(wrong, metrics=wrong.metrics | {"rmse": rmse})
    weighed = replace(stored, by_run=wrong.by_run | {"samples": samples})
    exact = replace(right, metrics=right.metrics | {"rmse": 0.0}, by_run=right.by_run.copy())
    exact.by_run["rmse"] = np.zeros(40)
    half = difference(part(wrong, slice(20)), part(exact, slice(20)))
    assert difference(weighed, exact) == pytest.approx(half, rel=0.02)
    assert np.isnan(difference(stored, exact)[1:]).all()


def test_one_run_or_no_chance_gives_a_difference_with_no_interval():
    log = {"measurements": {"time": [1, 2], "node": ["1", "1"], "y1": [1.0, 2.0]}}
    replay = consensim.study(walk(steps=2, replay=log), runs=3, cases=TUNINGS, workers=1)
    assert "comparison" not in replay.summary  # It has no truth.
    log["truth"] = {"time": [1, 2], "x1": [1.0, 2.0]}
    replay = consensim.study(walk(steps=2, replay=log), runs=3, cases=TUNINGS, workers=1)
    for found in (study(1, cases=TUNINGS), replay):
        value, *ends = found.compare(1, 0)
        assert value == found.cases[1].metrics["rmse"] - found.cases[0].metrics["rmse"] != 0
        assert np.isnan(ends).all()


def test_a_case_with_a_diverged_run_is_not_the_best_and_only_its_median_has_an_interval(tunings):
    right, wrong = tunings.cases
    errors = np.where(
        right.by_run["rmse"] == right.by_run["rmse"].max(), np.inf, right.by_run["rmse"]
    )
    lost = replace(
        right, metrics=right.metrics | {"diverged_runs": 1}, by_run=right.by_run | {"rmse": errors}
    )
    best, (behind, _) = from_best([lost, wrong])
    assert best == 1
    assert np.isnan(behind[1:]).all()
    assert np.isfinite(difference(lost, wrong, "rmse_run_median")).all()


def test_a_heavy_tail_withholds_the_interval(tunings):
    right, wrong = tunings.cases
    heavy = replace(wrong, intervals=wrong.intervals | {"anees": (np.nan, np.nan)})
    assert np.isnan(difference(right, heavy, "anees")[1:]).all()
    assert difference(right, heavy) == tunings.compare(0, 1)


@pytest.mark.parametrize("folder", [RELEASE, RELEASE / "bd964f3"])
def test_a_study_that_a_release_stored_is_compared(folder):
    found = consensim.read_study(folder / "results" / "study")
    value, low, high = found.compare(0, 1)
    assert low < value == found.cases[0].metrics["rmse"] - found.cases[1].metrics["rmse"] < high
    assert "Minus best" in found.to_latex()
    with pytest.raises(consensim.InputError, match="metric is 'mae'"):
        found.compare(0, 1, "mae")


def test_what_names_no_single_case_or_has_no_value_for_each_run_is_refused():
    found = study(3, cases=TUNINGS, sweep={"links.sensing.loss": [0, 0.5]})
    assert found.compare("wrong, links.sensing.loss=0.5", 0) == found.compare(3, 0)
    with pytest.raises(consensim.InputError, match=r"2 cases have the label 'wrong'.* 2 \(wrong"):
        found.compare("wrong", 0)
    for which in ("Wrong", "", 4, -5, True, 1.0, None):
        with pytest.raises(consensim.InputError, match="has no case"):
            found.compare(0, which)
    with pytest.raises(consensim.InputError, match="only of rmse, anees"):
        found.compare(0, 1, "bytes")


@pytest.mark.long
def test_every_output_shows_the_difference_from_the_best(tmp_path):
    sweep = "--sweep", "consensus.rounds=1,8", "--set", "steps=12"
    done = cli("study", "field25", *sweep, "--runs", 8, "--workers", 1, "--out", tmp_path)
    found = consensim.read_study(tmp_path)
    value, low, high = found.compare(0, 1)
    comparison = json.loads((tmp_path / "summary.json").read_text())["comparison"]
    assert comparison == {"best": 1, "differences": [[value, low, high], [0, 0, 0]]}
    shown = f"+{value:#.3g} ± {(high - low) / 2:#.2g}"
    assert shown in done.stdout
    assert shown in found._repr_html_()
    assert f"$+{value:#.2g}" in found.to_latex()
    assert "& best &" in found.to_latex()


def test_cases_that_differ_only_by_rounding_are_shown_as_equal():
    sweep = {"consensus.protocol": ["flood", "tree", "spectral"]}
    found = consensim.study(linear(), runs=20, sweep=sweep, workers=1)
    assert [each[0] for each in found.summary["comparison"]["differences"]] == [0, 0, 0]
