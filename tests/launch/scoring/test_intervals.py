"""Hall's interval, the runs that a skewed sample needs, and studies with no randomness."""

import numpy as np
import pytest
from scipy import stats

import consensim
from launch.scoring.heavy_tails import runs_needed
from launch.scoring.intervals import of_mean
from tests.support.commands import cli, summary
from tests.support.scenarios import inline, rows, walk


@pytest.mark.parametrize("sign", [1, -1])
def test_halls_statistic_is_students_quantile_at_each_end(sign):
    values = sign * np.random.default_rng(1).lognormal(size=30)
    t = (values.mean() - np.array(of_mean(values))) / stats.sem(values)
    g = stats.skew(values) / 30**0.5
    assert t + g * t**2 / 3 + g**2 * t**3 / 27 + g / 6 == pytest.approx(
        stats.t.ppf([0.975, 0.025], 29)
    )


def test_a_symmetric_sample_has_students_interval():
    values = np.arange(9.0)
    assert of_mean(values) == pytest.approx(stats.t.interval(0.95, 8, 4, stats.sem(values)))


def test_the_interval_of_a_single_squared_gaussian_error_holds_with_twenty_runs():
    cases = consensim.study(walk(), runs=20, sweep={"seed": range(400)}, workers=1).cases
    low, high = np.transpose([case.intervals["rmse"] for case in cases]) ** 2
    assert np.mean((low < 2 / 3) & (high > 2 / 3)) > 0.92  # Student's holds in 89%.


@pytest.mark.parametrize("runs", [10, 20, 50, 250])
def test_ordinary_errors_seldom_ask_for_more_runs(runs):
    squares = np.random.default_rng(1).chisquare(6, (500, runs))
    assert np.mean([runs_needed(each) > 0 for each in squares]) <= 0.01


def test_a_skewed_study_says_how_many_runs_it_needs_and_is_quiet_with_enough():
    scenario = walk(steps=40, warmup=10)
    scenario["sensor"] |= {"outliers": {"rate": 0.002, "scale": 7}}
    few = consensim.study(scenario, runs=100, workers=1)
    (text,) = (n["text"] for n in few.summary["notices"] if n["code"] == "too-few-runs")
    needed = int(text.split("at least ")[1].split()[0].replace(",", ""))
    assert 1 <= needed / (10 * stats.skew(few.cases[0].by_run["rmse"] ** 2) ** 2) < 1.1
    many = consensim.study(scenario, runs=10_000, workers=1)
    assert "too-few-runs" not in [notice["code"] for notice in many.summary["notices"]]


@pytest.fixture
def replay(tmp_path):
    inline(walk(2, steps=20), out=tmp_path / "run")
    return tmp_path / "run"


def replaying(folder):
    logs = {name: str(folder / f"{name}.csv") for name in ("measurements", "truth")}
    return walk(2, steps=20, replay=logs)


def test_a_replay_on_perfect_links_shows_no_interval_anywhere(replay, tmp_path):
    out = tmp_path / "study"
    found = consensim.study(replaying(replay), runs=7, workers=1, out=out)
    assert found.metrics["rmse"] == pytest.approx(consensim.read_result(replay).metrics["rmse"])
    assert found.cases[0].intervals == summary(out)["cases"][0]["intervals"] == {}
    assert not [name for name in rows(out / "study.csv")[0] if name.endswith(("_low", "_high"))]
    assert {row["rmse_low"] + row["rmse_high"] for row in rows(out / "steps.csv")} == {""}
    assert r"\pm" not in found.to_latex()
    assert not [mark for mark in ("±", "95%") if mark in found._repr_html_()]
    shown = cli("study", out, "--runs", 7, "--workers", 1, "--out", tmp_path / "again").stdout
    assert "±" not in shown
    assert "Every run gave the same result" in shown


def test_a_replay_keeps_its_interval_where_the_links_are_random(replay):
    sweep = {"links.peer.loss": [0, 0.3]}
    perfect, lossy = consensim.study(replaying(replay), runs=20, sweep=sweep, workers=1).cases
    assert not perfect.intervals
    low, high = lossy.intervals["rmse"]
    assert 1.001 * low < lossy.metrics["rmse"] < high / 1.001


def test_repeating_a_replay_adds_no_evidence_of_overconfidence(replay):
    found = consensim.study(replaying(replay), runs=50, workers=1).metrics["anees_threshold"]
    assert found == pytest.approx(inline(replaying(replay)).metrics["anees_threshold"])
