"""Two engines, one result."""

import os
import resource
import tempfile

import numpy as np
import pytest

import consensim
from tests.support.commands import alive, started
from tests.support.scenarios import (
    DATA,
    FAULTY,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    needs_data,
    rows,
)

NOISY = field(links={"peer": FAULTY, "sensing": FAULTY})
STALE = {"model": "markov", "transition": [[0.6, 0.4], [0.5, 0.5]]}
CASES = {
    **{p: {"consensus.protocol": p} for p in ("laplacian", "dynamic", "ratio", "flood")},
    "threshold": {"consensus": {"rounds": 20, "threshold": 1e-2}, "links.peer": {}},
    "ukf": {"filter.algorithm": "ukf"},
    "gamdf": {"filter.algorithm": "gamdf", "links.sensing": {"stale": STALE, "loss": 0.1}},
    "stale dgif": {"links.sensing": {"stale": STALE, "loss": 0.1}},
}


def test_one_seed_writes_the_same_file_twice_from_a_process_per_node(tmp_path):
    first, _ = (consensim.run(NOISY, out=tmp_path / name) for name in "ab")
    assert (tmp_path / "a/estimates.csv").read_bytes() == (
        tmp_path / "b/estimates.csv"
    ).read_bytes()
    pids = set(first.summary["processes"].values())
    assert len(pids - {os.getpid()}) == 4
    assert not any(map(alive, pids))
    assert min(first.metrics[name] for name in ("dropped", "delayed", "reordered")) > 0


@pytest.mark.parametrize("case", CASES)
def test_engines_agree(case):
    assert_engines_agree(NOISY, CASES[case])


@pytest.mark.parametrize("case", CASES)
def test_run_k_of_a_study_is_run_k(case):
    assert_a_batch_is_its_runs(NOISY, CASES[case])


def test_a_study_is_the_same_on_any_number_of_workers_and_on_processes():
    one, two = (consensim.study(NOISY, runs=300, workers=n).cases[0] for n in (1, 2))
    assert one.metrics == two.metrics
    assert consensim.run(NOISY, run=271).metrics["rmse"] == pytest.approx(
        two.by_run["rmse"][271], rel=1e-9
    )


def test_without_a_link_model_not_one_message_is_lost(tmp_path):
    consensim.run(field(), {"consensus.rounds": 150}, out=tmp_path)
    counts = [(row["sent"], row["delivered"]) for row in rows(tmp_path / "links.csv")]
    assert counts == [("2250", "2250")] * 8


def test_an_override_changes_one_link_or_one_direction(tmp_path):
    edges = [{"between": [1, 2], "loss": 1}, {"from": 3, "to": 4, "loss": 1}]
    inline(field(links={"edge": edges}), out=tmp_path)
    dead = {r["from"] + r["to"] for r in rows(tmp_path / "links.csv") if r["delivered"] == "0"}
    assert dead == {"12", "21", "34"}


def test_a_long_temporary_folder_and_odd_ids_work(tmp_path, monkeypatch):
    (folder := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    ids = ["a/../b " * 40 + "c", "<script>", "=1+1", "007"]
    scenario = field(topology={"edges": [[ids[0], other] for other in ids[1:]]})
    assert assert_engines_agree(scenario).nodes == tuple(ids)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(("hard", "status"), [(4096, 0), (64, 2)])
def test_the_limit_on_open_files_is_raised_or_else_named(hard, status, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, hard))

    arguments = "run", "field25", "--set", "steps=1", "--out", tmp_path / "out"
    with started(*arguments, preexec_fn=limit) as process:
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "ulimit" in errors) == (status, bool(status))


def test_the_resolved_scenario_gives_the_same_result(tmp_path):
    first = inline(NOISY, seed=5, run=3, out=tmp_path)
    assert_same(inline(tmp_path / "scenario.toml"), first, rtol=0)


def test_a_run_that_diverges_is_counted_and_leaves_the_others_alone(tmp_path):
    (tmp_path / "cliff.py").write_text(
        "import numpy as np\ndef cliff(x): return np.where(x[:1] > 55, np.nan, x[:1])"
    )
    scenario = field(sensor={"model": f"{tmp_path}/cliff.py:cliff", "R": 1})
    cliff = consensim.study(scenario, runs=40, workers=1).cases[0]
    plain = {"sensor": {"model": "linear", "H": [1, 0, 0, 0], "R": 1}}
    smooth = consensim.study(scenario, plain, runs=40, workers=1).cases[0]
    kept = cliff.by_run["diverged"] == 0
    assert 0 < cliff.metrics["diverged_runs"] == 40 - kept.sum() < 40
    assert np.isfinite(cliff.metrics["rmse"])
    np.testing.assert_allclose(
        np.median(cliff.by_run["rmse"][kept] / smooth.by_run["rmse"][kept]), 1
    )


@needs_data
def test_abilene_tracks_a_target_on_eleven_processes():
    result = consensim.run(DATA / "topologies" / "zoo_Abilene.graphml", {"steps": 30})
    assert len(result.summary["processes"]) == 11
    assert result.metrics["rmse"] < result.summary["rmse_prediction_only"] / 2
