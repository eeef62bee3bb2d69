"""Every library at work once. `make test-oldest` runs these on the lower bounds."""

import os
import re
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

import consensim
from tests.support.cluster import cluster
from tests.support.commands import cli, saved, started, summary
from tests.support.scenarios import assert_same, field, inline, studied


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("smoke")
    assert cli("run", saved(field(), folder), "--out", folder / "out").exit_code == 0
    return folder / "out"


@pytest.mark.parametrize("command", ["", "run", "study", "check", "report", "watch", "reproduce"])
def test_the_help_is_shown(command):
    shown = cli(*command.split(), "--help")
    assert shown.exit_code == 0
    assert "Usage" in shown.output


def test_mistakes_are_refused():
    assert "steps" in cli("check", "field25", "--set", "steps=0").output
    assert cli("study", "field25", "--runs", "many").exit_code == 2


def test_node_processes_give_the_inline_result(result):
    assert_same(consensim.read_result(result), inline(field()))


def test_the_live_page_is_served(result):
    with started("watch", result, env=os.environ | {"BROWSER": "true"}) as process:
        url = next(found[0] for line in process.stderr if (found := re.search(r"http\S+", line)))
        with build_opener(ProxyHandler({})).open(url, timeout=60) as page:
            assert "Bokeh" in page.read().decode()


def test_a_run_and_a_study_on_workers_are_reported(result, tmp_path):
    sweep = "--sweep", "links.peer.loss=0,0.2", "--runs", 4, "--workers", 2
    assert cli("study", result, *sweep, "--out", tmp_path).exit_code == 0
    assert len(summary(tmp_path)["cases"]) == 2
    for folder in (result, tmp_path):
        assert "<img" in consensim.report(folder).read_text(encoding="utf-8")


def test_a_cluster_gives_the_local_result_without_the_users_files(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/rates.py").write_text("RATE = 0.3")
    (tmp_path / "own/jam.py").write_text("def lost(u):\n import rates\n return u < rates.RATE")
    scenario = consensim.load(field(), {"links.peer.loss.model": f"{tmp_path}/own/jam.py:lost"})
    (tmp_path / "own").rename(tmp_path / "gone")
    with cluster(tmp_path, prefixes=[()]) as (address, _):
        found = consensim.study(scenario, runs=4, scheduler=address)
    assert found.metrics["rmse"] == pytest.approx(studied(scenario, runs=4)["rmse"])


def test_the_compiled_loops_give_the_result_of_node_processes():
    study = consensim.study("field25", {"steps": 25}, runs=100, workers=1).cases[0]
    assert "launch.engines.inline.tuned.compiled.iteration" in sys.modules
    alone = consensim.run("field25", {"steps": 25}, run=71)
    assert study.by_run["rmse"][71] == pytest.approx(alone.metrics["rmse"], rel=1e-9)


@pytest.mark.parametrize("protocol", ["laplacian", "dynamic", "ratio", "running-sum", "flood"])
def test_the_graphs_mixing_is_worked_out(protocol):
    assert cli("check", "field25", "--set", f"consensus.protocol={protocol}").exit_code == 0
