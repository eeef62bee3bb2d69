"""What the first release wrote still opens, reports and runs again. See README.md."""

import ast
import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import consensim

HERE = Path(__file__).parent
RUNS = ("faults", "center", "replay")
SWEEP = {"consensus.rounds": [1, 3], "links.peer.loss": [0, 0.2]}
UNPINNED = {"seconds", "steps_to_recover"}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(HERE / "results", tmp_path / "stored")


def python(*arguments, cwd):
    """What it prints as JSON, with the package that is under test."""
    environment = os.environ | {"PYTHONPATH": str(Path(consensim.__file__).parents[1])}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_csv(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with path.open(newline="", encoding="utf-8") as file:
        return [{name: cell(text) for name, text in row.items()} for row in csv.DictReader(file)]


def assert_keeps(new, old, where=""):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        for key in old.keys() - UNPINNED:
            assert key in new, f"{where}/{key}"
            assert_keeps(new[key], old[key], f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_keeps(*pair, f"{where}/{index}")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-9, abs=1e-12), where
    else:
        assert new == old, where


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_with_the_estimates_of_its_csv_file(stored, name):
    result, rows = consensim.read_result(stored / name), read_csv(stored / name / "estimates.csv")
    estimates = result.to_pandas()[["step", "time", *result.state]]
    assert_keeps(estimates.values.tolist(), [[row[key] for key in estimates] for row in rows])
    assert_keeps(result.metrics, read_json(stored / name / "summary.json")["metrics"])


def test_a_stored_study_opens_with_its_cases_steps_and_runs(stored):
    found = consensim.read_study(stored / "study")
    cases = [vars(case) for case in found.cases]
    assert_keeps(cases, read_json(stored / "study" / "summary.json")["cases"])
    for table in ("steps", "runs"):
        rows = read_csv(stored / "study" / f"{table}.csv")
        assert found.to_pandas(table)["rmse"].tolist() == [row["rmse"] for row in rows]


@pytest.mark.parametrize("name", [*RUNS, "study"])
def test_a_stored_result_gets_a_report_with_its_rmse(stored, name):
    summary = read_json(stored / name / "summary.json")
    rmse = summary.get("cases", [summary])[0]["metrics"]["rmse"]
    page = consensim.report(stored / name).read_text(encoding="utf-8")
    assert f">{rmse:#.4g}" in page
    assert page.count("<img") == len(list((stored / name / "figures").glob("*.pdf"))) > 0


@pytest.mark.parametrize("name", RUNS)
def test_the_command_runs_a_stored_run_again_to_the_same_files(stored, name):
    summary = python("-m", "consensim", "run", name, "--out", "again", "--json", cwd=stored)
    assert_keeps(summary["metrics"], read_json(stored / name / "summary.json")["metrics"])
    for file in ("estimates.csv", "measurements.csv", "truth.csv", "links.csv"):
        assert_keeps(read_csv(stored / "again" / file), read_csv(stored / name / file), file)


@pytest.mark.parametrize("name", RUNS)
def test_the_file_behind_a_stored_run_gives_the_same_arrays_inline(stored, name):
    new = consensim.run(HERE / "inputs" / f"{name}.toml", engine="inline")
    old = consensim.read_result(stored / name)
    assert (new.nodes, new.state) == (old.nodes, old.state)
    for array in ("times", "truth", "means", "covariances"):
        np.testing.assert_allclose(getattr(new, array), getattr(old, array), 1e-9, 1e-12)


def test_a_stored_study_runs_again_to_the_same_numbers(stored):
    old = consensim.read_study(stored / "study")
    new = consensim.study(stored / "study", runs=old.runs, sweep=SWEEP, workers=1)
    for ours, theirs in zip(new.cases, old.cases, strict=True):
        assert ours.set == theirs.set
        assert_keeps(ours.metrics, theirs.metrics)
        del theirs.intervals["rmse_time_mean"]  # It was too narrow.
        for part in ("by_step", "by_run", "intervals"):
            for name, values in getattr(theirs, part).items():
                found = np.array(getattr(ours, part)[name])
                interval = part == "intervals" or name in ("rmse_low", "rmse_high")
                shown = ~(np.isnan(found) & interval)
                assert_keeps(found[shown].tolist(), np.array(values)[shown].tolist(), name)
        assert np.isfinite(ours.intervals["rmse"]).all()


def test_a_program_against_the_first_api_prints_the_same_numbers(tmp_path):
    printed = python(HERE / "program" / "main.py", cwd=tmp_path)
    assert_keeps(printed, read_json(HERE / "program" / "printed.json"))


def test_the_names_that_the_program_uses_are_all_still_public():
    used = set()
    for file in (HERE / "program").glob("*.py"):
        for item in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(item, ast.ImportFrom) and item.module == "consensim":
                used |= {alias.name for alias in item.names}
            elif isinstance(item, ast.Attribute) and ast.unparse(item.value) == "consensim":
                used.add(item.attr)
    assert len(used) == 25  # all that the first release had
    assert used <= set(consensim.__all__)
