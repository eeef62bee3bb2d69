"""Named cases, their figure and table, and the manual's ICF."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel

import consensim
from consensim.figures.latex import escaped
from tests.consensim.test_docs import ROOT, save_files
from tests.support.scenarios import assert_same, field, inline, rows, studied

ROUNDS = {"R&D_1": {"consensus.rounds": 1}, "Many": {"consensus.rounds": 3}}


@pytest.fixture
def page(tmp_path):
    save_files(ROOT / "docs/start/3-your-own-filter.md", tmp_path)
    save_files(ROOT / "docs/how-to/comparing.md", tmp_path)
    return tmp_path


def test_the_manuals_icf_has_20_lines_at_most_and_the_estimates_of_the_built_in_one(page):
    assert len((page / "icf.py").read_text().splitlines()) <= 20
    scenario = field(steps=6, links={"peer": {"loss": 0.3}, "sensing": {"loss": 0.2}})
    own, built_in = (
        inline(scenario, {"filter.algorithm": a}) for a in (f"{page}/icf.py:Icf", "icf")
    )
    assert_same(own, built_in, rtol=1e-7)


def test_a_label_reaches_every_output_with_the_figures_of_its_own_changes(tmp_path):
    sweep = {"links.peer.loss": [0, 0.3]}
    consensim.study(field(steps=3), runs=8, cases=ROUNDS, sweep=sweep, workers=1, out=tmp_path)
    found = consensim.read_study(tmp_path)
    alone = studied(field(steps=3), {"consensus.rounds": 1, "links.peer.loss": 0.3}, runs=8)
    assert found.cases[1].metrics["rmse"] == alone["rmse"]
    assert [row["label"] for row in rows(tmp_path / "study.csv")] == ["R&D_1"] * 2 + ["Many"] * 2
    assert [*found.to_pandas("runs")["label"].unique()] == [*ROUNDS]
    assert re.search(rf"R\\&D\\_1 & 0.3 & \${alone['rmse']:.2f}", found.to_latex())
    figure = found.plot(width=3.5)
    assert [text.get_text() for text in figure.legends[0].texts] == [*ROUNDS]
    figure.savefig(tmp_path / "mine.pdf")
    assert b"Type3" not in (tmp_path / "mine.pdf").read_bytes()


def test_greek_letters_and_signs_become_mathematics():
    assert escaped("λ₂≤Ω") == (
        r"\ensuremath{\lambda}\textsubscript{2}\ensuremath{\leq}\ensuremath{\Omega}"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles(tmp_path):
    greek = "".join(filter(str.isalpha, map(chr, range(0x386, 0x3CF))))
    labels = [greek, r"[1] *R&D_1 #2 {50%} $~^\<|>", "ϵϑϕ µ∆ 𝜎₀⁻² ≤≥≠≈∞−×±°√→ Müller’s"]
    found = consensim.study(
        field(steps=2), runs=3, workers=1, cases={label: {} for label in labels}
    )
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(preamble + found.to_latex() + r"\end{document}")
    command = "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")


def test_a_files_cases_are_studied_with_paths_from_its_folder(page):
    found = consensim.study(page / "rivals.toml", {"steps": 2}, runs=2, workers=1)
    assert [case.label for case in found.cases] == ["Ours", "KCF"]
    assert found.cases[0].set == {"filter.algorithm": "icf.py:Icf", "consensus.rounds": 2}


def test_a_key_that_is_both_set_by_a_case_and_swept_is_refused():
    with pytest.raises(consensim.InputError, match='case "R&D_1" sets consensus'):
        consensim.study(field(), runs=2, cases=ROUNDS, sweep={"consensus.rounds": [1, 2]})


@pytest.mark.long
def test_the_example_runs_in_a_jupyter_kernel(tmp_path, monkeypatch):
    script = (ROOT / "examples" / "compare_filters.py").read_text()
    assert len(script.splitlines()) <= 50
    short = script.replace('"steps": 30', '"steps": 3, "warmup": 0').replace("runs=50", "runs=4")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    manager, client = start_new_kernel(cwd=tmp_path)
    try:
        reply = client.execute_interactive(short, timeout=120)["content"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["status"] == "ok", reply
    assert (tmp_path / "comparison.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "comparison.tex").read_text().count("Tempered (ours)") == 3
