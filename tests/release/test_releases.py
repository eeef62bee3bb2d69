"""What each pinned release wrote still opens, reports and runs again. See README.md."""

import ast
import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import consensim

HERE = Path(__file__).parent
UNPINNED = {"seconds", "steps_to_recover"}


class Release(NamedTuple):
    folder: Path
    runs: tuple[str, ...]
    sweep: dict[str, list[float]]
    public_names: int


RELEASES = {
    "ea00bef": Release(
        HERE,
        ("faults", "center", "replay"),
        {"consensus.rounds": [1, 3], "links.peer.loss": [0, 0.2]},
        25,
    ),
    "bd964f3": Release(
        HERE / "bd964f3", ("moving", "raw", "baseline"), {"links.peer.loss": [0, 0.2]}, 27
    ),
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def each_run(*others):
    cases = [
        pytest.param(release, name, id=f"{commit}-{name}")
        for commit, release in RELEASES.items()
        for name in (*release.runs, *others)
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


@pytest.fixture
def stored(release, tmp_path):
    return shutil.copytree(release.folder / "results", tmp_path / "stored")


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


@each_run()
def test_a_stored_run_opens_with_the_estimates_of_its_csv_file(stored, name):
    result, rows = consensim.read_result(stored / name), read_csv(stored / name / "estimates.csv")
    estimates = result.to_pandas()[["step", "time", *result.state]]
    assert_keeps(estimates.values.tolist(), [[row[key] for key in estimates] for row in rows])
    assert_keeps(result.metrics, read_json(stored / name / "summary.json")["metrics"])


@each_release
def test_a_stored_study_opens_with_its_cases_steps_and_runs(stored):
    found = consensim.read_study(stored / "study")
    cases = [vars(case) for case in found.cases]
    assert_keeps(cases, read_json(stored / "study" / "summary.json")["cases"])
    for table in ("steps", "runs"):
        rows = read_csv(stored / "study" / f"{table}.csv")
        assert found.to_pandas(table)["rmse"].tolist() == [row["rmse"] for row in rows]


@pytest.mark.long
@each_run("study")
def test_a_stored_result_gets_a_report_with_its_rmse(stored, name):
    summary = read_json(stored / name / "summary.json")
    rmse = summary.get("cases", [summary])[0]["metrics"]["rmse"]
    page = consensim.report(stored / name).read_text(encoding="utf-8")
    assert f">{rmse:#.4g}" in page
    assert page.count("<img") == len(list((stored / name / "figures").glob("*.pdf"))) > 0


@each_run()
def test_the_command_runs_a_stored_run_again_to_the_same_files(stored, name):
    summary = python("-m", "consensim", "run", name, "--out", "again", "--json", cwd=stored)
    assert_keeps(summary["metrics"], read_json(stored / name / "summary.json")["metrics"])
    for file in ("estimates.csv", "measurements.csv", "truth.csv", "links.csv"):
        assert_keeps(read_csv(stored / "again" / file), read_csv(stored / name / file), file)


@each_run()
def test_the_file_behind_a_stored_run_gives_the_same_arrays_inline(release, stored, name):
    new = consensim.run(release.folder / "inputs" / f"{name}.toml", engine="inline")
    old = consensim.read_result(stored / name)
    assert (new.nodes, new.state) == (old.nodes, old.state)
    for array in ("times", "truth", "means", "covariances"):
        np.testing.assert_allclose(getattr(new, array), getattr(old, array), 1e-9, 1e-12)


@each_release
def test_a_stored_study_runs_again_to_the_same_numbers(release, stored):
    old = consensim.read_study(stored / "study")
    new, first = (
        consensim.study(source, runs=old.runs, sweep=release.sweep, workers=1).cases
        for source in (release.folder / "inputs" / "study.toml", stored / "study")
    )
    assert [(case.label, case.set) for case in new] == [(c.label, c.set) for c in old.cases]
    # A study's folder holds the scenario of its first named case.
    for ours, theirs in [*zip(new, old.cases, strict=True), *zip(first, old.cases, strict=False)]:
        assert_keeps(ours.metrics, theirs.metrics)
        for part in ("by_step", "by_run"):
            for name, values in getattr(theirs, part).items():
                if name not in ("rmse_low", "rmse_high"):
                    assert_keeps(getattr(ours, part)[name].tolist(), values.tolist(), name)
        assert ours.intervals.keys() >= theirs.intervals.keys()


@pytest.mark.long
@each_release
def test_a_program_against_a_released_api_prints_the_same_numbers(release, tmp_path):
    printed = python(release.folder / "program" / "main.py", cwd=tmp_path)
    assert_keeps(printed, read_json(release.folder / "program" / "printed.json"))


@each_release
def test_the_names_that_the_program_uses_are_all_still_public(release):
    used = set()
    for file in (release.folder / "program").glob("*.py"):
        for item in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(item, ast.ImportFrom) and item.module == "consensim":
                used |= {alias.name for alias in item.names}
            elif isinstance(item, ast.Attribute) and ast.unparse(item.value) == "consensim":
                used.add(item.attr)
    assert len(used) == release.public_names
    assert used <= set(consensim.__all__)
