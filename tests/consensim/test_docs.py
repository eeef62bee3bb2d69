"""The manual's commands work as they are printed."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import consensim
from node.models.registry import SENSORS
from node.programs.registry import ALGORITHMS
from tests.support.scenarios import (
    FAULTY,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
)

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PACKAGES = ("consensim", "launch", "fusion_center", "node", "network", "topologies")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def save_files(page, folder):
    """A block that starts with a file's name in a comment is that file."""
    for block in blocks(page, "(?:python|toml|csv)"):
        if named := re.match(r"# (\w+\.(?:py|toml|csv))\n", block):
            (folder / named[1]).write_text(block)


def follow(name, folder):
    """Save a page's files and run its commands."""
    page = ROOT / "docs" / f"{name}.md"
    save_files(page, folder)
    script = "".join(blocks(page, "sh"))
    assert "consensim" in script
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "picture"),
    [
        ("1-a-network-and-its-faults", "sweep/figures/rmse.png"),
        ("2-a-real-log", "track.png"),
        ("3-your-own-filter", "comparison.png"),
    ],
)
def test_a_tutorial_draws_its_picture(name, picture, tmp_path):
    follow(f"start/{name}", tmp_path)
    assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


def test_the_commands_for_your_own_code_succeed(tmp_path):
    follow("how-to/your-own-code", tmp_path)


def test_the_architecture_pages_algorithm_needs_one_registry_line(tmp_path, monkeypatch):
    save_files(ROOT / "docs/architecture.md", tmp_path)
    module = runpy.run_path(tmp_path / "pooling.py")
    monkeypatch.setitem(ALGORITHMS, "pooling", module["POOLING"])
    new, built_in = (inline(field(), {"filter.algorithm": name}) for name in ("pooling", "wacukf"))
    assert_same(new, built_in, rtol=1e-7)


def test_the_architecture_pages_sensor_needs_one_registry_line(tmp_path, monkeypatch):
    save_files(ROOT / "docs/architecture.md", tmp_path)
    module = runpy.run_path(tmp_path / "intensity.py")
    monkeypatch.setitem(SENSORS, "intensity", module["intensity_sensor"])
    changes = {"sensor": {"model": "intensity", "R": 1e-12}, "nodes.1.position": [3, 4]}
    result = inline(field(), changes)
    readings = result.to_pandas("measurements").query("node == '1'")
    squares = ((result.truth[:, :2] - [3, 4]) ** 2).sum(axis=1)
    np.testing.assert_allclose(readings["intensity"], 1e4 / (1 + squares), atol=1e-5)


def test_the_guides_algorithm_runs_on_both_engines_under_faults(tmp_path):
    save_files(ROOT / "docs/how-to/your-own-code.md", tmp_path)
    scenario = field(
        filter={"algorithm": f"{tmp_path}/diffusion.py:Diffusion", "params": {"rounds": 3}},
        links={"peer": FAULTY | {"duplicate": 0.2, "corrupt": 0.1}, "sensing": {"loss": 0.2}},
        faults=[{"kind": "crash", "node": 2, "at": 4, "until": 8}],
    )
    assert assert_engines_agree(scenario).metrics["rmse"] < 3
    assert_a_batch_is_its_runs(scenario)


@pytest.mark.parametrize("engine", ["processes", "inline"])
def test_a_program_whose_nodes_yield_unequally_is_told_so(engine, tmp_path):
    (tmp_path / "own.py").write_text(
        "from consensim import Send\n"
        "class Uneven:\n"
        "    def __init__(self, setup): self.setup = setup\n"
        "    def step(self, tick, readings):\n"
        "        for _ in range(self.setup.place.index): yield Send({})\n"
        "        return self.setup.prior\n"
    )
    with pytest.raises(consensim.RunError, match="must yield equally often"):
        consensim.run(field(filter={"algorithm": f"{tmp_path}/own.py:Uneven"}), engine=engine)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        found = page.parent / target if target else page
        assert found.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", found.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]


def source_paths(page):
    tops = "|".join((*PACKAGES, "benchmarks", "docs", "examples", "tests"))
    return re.findall(rf"(?<![\w/.-])(?:{tops})/(?:[\w/.-]*[\w/])?", page.read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_source_path_that_a_page_names_exists(page):
    assert [path for path in source_paths(page) if not (ROOT / path).exists()] == []


def test_the_architecture_page_names_every_folder_of_the_packages():
    named = {ROOT / path for path in source_paths(ROOT / "docs" / "architecture.md")}
    folders = {file.parent for top in PACKAGES for file in (ROOT / top).glob("*/__init__.py")}
    assert folders
    assert folders - named == set()
