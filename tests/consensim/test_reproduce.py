import json

import pytest

from consensim.papers.reproduction import PAPERS
from launch.scenario.scenario import load
from tests.support.commands import cli
from tests.support.scenarios import studied


@pytest.mark.parametrize("paper", PAPERS)
def test_every_row_is_a_valid_scenario(paper):
    for experiment in PAPERS[paper].experiments:
        for row in experiment.rows[:: 1 + len(experiment.rows) // 12]:
            assert load(experiment.scenario, row.changes).steps


def test_reproduce_shows_the_papers_figure_beside_that_of_an_ordinary_study(tmp_path):
    done = cli("reproduce", "ge2010", "--runs", 2, "--workers", 1, "--json", "--out", tmp_path)
    row = json.loads(done.stdout)["papers"]["ge2010"]["experiments"][0]["rows"][0]
    ours = studied("cv-oose4", {"filter.fusion": "sequential"}, runs=2)["mae"]
    assert (row["paper"], row["ours"], row["difference"]) == (5.9116, ours, ours / 5.9116 - 1)
    assert (tmp_path / "ge2010-methods" / "study.csv").exists()


def test_the_yang_papers_figures_and_their_order():
    rows = [row for experiment in PAPERS["yang2016"].experiments for row in experiment.rows]
    ours = {row.label: studied("growth-grid9", row.changes, runs=250)[row.metric] for row in rows}
    for row in rows[:-1]:  # 250 runs leave 1.5% of doubt, on top of the 3% of the full study.
        assert ours[row.label] == pytest.approx(row.paper, rel=0.045)
    order = ["ukf", "osukf", "gedpf", "gamdf", "gcf", "dgif over dynamic", "cgif"]
    assert sorted(order, key=ours.get, reverse=True) == order
    assert ours["dgif over laplacian"] <= 6.4


def test_the_zhang_papers_figure_and_worse_ones_at_smaller_depths():
    medians = [
        studied("turn-delay3", {"filter.depth": depth}, runs=250)["rmse_run_median"]
        for depth in range(4)
    ]
    assert medians[3] == pytest.approx(157, rel=0.1)
    assert medians[3] < medians[2] < min(medians[:2])
