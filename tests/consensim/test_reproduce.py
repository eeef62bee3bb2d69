import json
import math
from dataclasses import replace

import pytest

import consensim
from consensim.papers.reproduction import PAPERS, reproduce
from consensim.terminal.comparisons import show_experiment
from launch.scenario.loading import load
from tests.support.commands import cli
from tests.support.scenarios import studied


@pytest.mark.parametrize("paper", PAPERS)
def test_every_row_is_a_valid_scenario(paper):
    for experiment in PAPERS[paper].experiments:
        for row in experiment.rows[:: 1 + len(experiment.rows) // 12]:
            assert load(experiment.scenario, row.changes).steps


@pytest.mark.long
def test_reproduce_shows_the_papers_figure_beside_that_of_an_ordinary_study(tmp_path):
    done = cli("reproduce", "ge2010", "--runs", 2, "--workers", 1, "--json", "--out", tmp_path)
    row = json.loads(done.stdout)["papers"]["ge2010"]["experiments"][0]["rows"][0]
    ours = studied("cv-oose4", {"filter.fusion": "sequential"}, runs=2)["mae"]
    assert (row["paper"], row["ours"], row["difference"]) == (5.9116, ours, ours / 5.9116 - 1)
    assert (tmp_path / "ge2010-methods" / "study.csv").exists()


@pytest.mark.long
def test_the_yang_papers_figures_and_their_order():
    rows = [row for experiment in PAPERS["yang2016"].experiments for row in experiment.rows]
    ours = {row.label: studied("growth-grid9", row.changes, runs=250)[row.metric] for row in rows}
    for row in rows[:-1]:  # 250 runs leave 1.5% of doubt, on top of the 3% of the full study.
        assert ours[row.label] == pytest.approx(row.paper, rel=0.045)
    order = ["ukf", "osukf", "gedpf", "gamdf", "gcf", "dgif over dynamic", "cgif"]
    assert sorted(order, key=ours.get, reverse=True) == order
    assert ours["dgif over laplacian"] <= 6.4


@pytest.mark.long
def test_the_zhang_papers_figure_and_worse_ones_at_smaller_depths():
    medians = [
        studied("turn-delay3", {"filter.depth": depth}, runs=250)["rmse_run_median"]
        for depth in range(4)
    ]
    assert medians[3] == pytest.approx(157, rel=0.1)
    assert medians[3] < medians[2] < min(medians[:2])


@pytest.mark.parametrize(
    ("name", "components", "scale"),
    [("rules-velocity", ["vx", "vy"], 1), ("rules-turn-rate", ["omega"], math.degrees(1))],
)
def test_a_sweep_that_shares_its_runs_equals_a_study_of_those_components(name, components, scale):
    experiments = {each.name: each for each in PAPERS["zhang2015"].experiments}
    shared = replace(experiments[name], rows=experiments[name].rows[-1:])
    first = replace(experiments[shared.shares], rows=experiments[shared.shares].rows[-2:])
    (row,) = reproduce(first, runs=12, workers=1).scored_as(shared).as_json()["rows"]
    changes = {**shared.rows[0].changes, "metrics.components": components}
    (case,) = consensim.study("turn-delay3", changes, runs=12, workers=1).cases
    alone = [case.metrics["rmse_run_median"], *case.intervals["rmse_run_median"]]
    assert [row["ours"], *row["interval"]] == pytest.approx([scale * value for value in alone])


def test_reproduce_warns_of_a_dominated_mean_but_not_of_a_median(capsys):
    depth = PAPERS["zhang2015"].experiments[0]
    done = reproduce(replace(depth, rows=depth.rows[1:2]), runs=40, workers=1)
    show_experiment(done.as_json())
    assert "warning: a few runs dominate rmse_run_mean" in capsys.readouterr().out
    medians = done.scored_as(replace(done.experiment, beside=()))
    assert medians.as_json()["warnings"] == []
