"""Reports, figures and tables for pandas."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import consensim
from consensim.figures import papers
from consensim.figures.tables import metric_table
from tests.support.commands import cli, summary
from tests.support.scenarios import field, inline, walk

SWEEP = {"consensus.rounds": [1, 2, 6], "links.peer.loss": [0, 0.5]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    scenario, out = field(steps=6, metrics={"reference": True}), tmp_path_factory.mktemp("study")
    return consensim.study(scenario, runs=5, sweep=SWEEP, workers=1, out=out)


def curves(figure):
    return {line.get_label(): line for axes in figure.axes for line in axes.lines}


def test_a_report_stands_alone_and_takes_names_for_text(tmp_path):
    names = ["<script>", "$x^$", "節點"]
    scenario = field(
        description="<b>bold</b>",
        topology={"edges": [[name, "hub"] for name in names]},
        faults=[{"kind": "crash", "nodes": names[:2], "at": 5, "until": 9}],
    )
    inline(scenario, out=tmp_path)
    printed = json.loads(cli("report", tmp_path, "--json").stdout)
    files = {Path(path).name: Path(path).read_bytes() for path in printed["figures"]}
    assert len(files) == 8
    for name in ("track", "error", "nees", "consensus"):
        assert files[f"{name}.png"].startswith(b"\x89PNG")
        assert files[f"{name}.pdf"].startswith(b"%PDF")
        assert b"/Type3" not in files[f"{name}.pdf"]
    page = Path(printed["report"]).read_text(encoding="utf-8")
    assert "crash &lt;script&gt;, $x^$" in page
    assert not re.search("<script|<b>", page)
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    assert page.count("<img") == 4


def test_a_run_without_a_folder_plots_its_own_figures():
    result = inline(field(metrics={"reference": True}))
    figure = result.plot("error")
    errors = np.sqrt(((result.means - result.truth[:, None])[..., :2] ** 2).sum(2).mean(1))
    np.testing.assert_allclose(curves(figure)["error"].get_ydata(), errors)
    assert "centralized reference" in curves(figure)
    assert figure.axes[0].get_xlabel() == "time since the start (s)"
    assert figure.axes[0].get_ylabel().endswith("(m)")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert result._repr_html_().count("<img") == 2
    with pytest.raises(consensim.InputError, match='did you mean "nees"'):
        result.plot("ness")


@pytest.mark.parametrize(
    ("scenario", "changes", "name"),
    [
        ("growth-grid9", {"steps": 4}, "delays"),
        ("cv-oose4", {"steps": 12, "filter.lag": 1}, "arrivals"),
        ("radar-directed6", {"steps": 2}, "track"),
        (walk(steps=60), {"target.F": 1e10, "sensor.H": 0}, "track"),
    ],
)
def test_other_kinds_of_run_have_their_figures(scenario, changes, name):
    figure = inline(scenario, changes).plot(name)
    figure.draw_without_rendering()
    assert all(axes.has_data() for axes in figure.axes)


def test_a_run_loads_into_pandas():
    result = inline(field(faults=[{"kind": "crash", "node": "2", "at": 6}]))
    table = result.to_pandas()
    assert table.groupby("node").size().to_dict() == {"1": 15, "2": 5, "3": 15, "4": 15}
    squares = (table.x - table.true_x) ** 2 + (table.y - table.true_y) ** 2
    assert np.sqrt(squares.mean()) == pytest.approx(result.metrics["rmse"])
    errors = np.sqrt(squares.groupby(table.step).mean())
    np.testing.assert_allclose(result.to_pandas("steps").error, errors)


def test_a_study_read_back_loads_into_the_same_tables(study):
    stored = consensim.read_study(study.folder)
    for table, rows in (("cases", 6), ("steps", 36), ("runs", 30)):
        assert len(stored.to_pandas(table)) == rows
        assert stored.to_pandas(table).equals(study.to_pandas(table))
    assert list(study.to_pandas()["consensus.rounds"]) == [1, 1, 2, 2, 6, 6]


def test_a_studys_figures_show_its_metrics(study):
    rmse, sent = (
        np.reshape([case.metrics[name] for case in study.cases], (3, 2))
        for name in ("rmse", "bytes")
    )
    sweep, costs = (curves(study.plot(name))["50% loss"] for name in ("sweep", "bytes"))
    np.testing.assert_array_equal(sweep.get_data(), [[1, 2, 6], rmse[:, 1]])
    np.testing.assert_array_equal(costs.get_data(), [sent[:, 1], rmse[:, 1]])
    np.testing.assert_array_equal(study.plot("heat-map").axes[0].images[0].get_array(), rmse)
    over_time = study.plot()
    drawn = curves(over_time)["6 rounds, 0% loss"].get_ydata()
    np.testing.assert_array_equal(drawn, study.cases[4].by_step["rmse"])
    assert len(over_time.axes[0].collections) == 6  # the bands
    assert "centralized reference" in curves(over_time)


def test_a_limit_is_drawn_and_tabulated_under_its_own_name():
    scenario, name = field(steps=3, metrics={"limit": True}), "Cramér–Rao bound"
    found = consensim.study(scenario, runs=2, workers=1)
    drawn = curves(found.plot())
    assert name in drawn
    assert list(found.cases[0].by_step["limit"]) in [list(c.get_ydata()) for c in drawn.values()]
    (table,) = metric_table(found.metrics, {}, found.summary["scenario"])
    assert any(name in row[1] for row in table.rows)
    assert name in curves(inline(scenario).plot("error"))


@pytest.mark.long
def test_reproduce_draws_the_papers_figures(tmp_path):
    done = cli("reproduce", "ge2010", "--runs", 2, "--workers", 1, "--out", tmp_path)
    assert "report.html" in done.stdout
    drawn = {path.stem for path in (tmp_path / "figures").glob("*.pdf")}
    assert drawn == {"ge2010-methods-table", "ge2010-methods-rmse", "ge2010-loss-sweep"}
    table = next(papers.sections(tmp_path, summary(tmp_path))).charts[0].draw()
    assert np.nanmax(curves(table)["the paper"].get_xdata()) == 16.8403
    methods, loss = (s.charts[-1].draw() for s in papers.sections(tmp_path, summary(tmp_path)))
    assert curves(methods)["oosm"].get_color() == curves(loss)["oosm"].get_color()


def test_what_is_no_whole_result_is_refused(tmp_path):
    consensim.study(walk(), runs=2, workers=1, out=tmp_path / "study")
    (tmp_path / "study" / "steps.csv").write_text("case,step\n0,one\n")
    (tmp_path / "summary.json").write_text("[1")
    for folder, expected in (("absent", "no summary.json"), (".", "damaged"), ("study", "damaged")):
        done = cli("report", tmp_path / folder)
        assert done.exit_code == 2
        assert expected in done.stderr


def test_running_loads_no_plotting_library_and_plotting_no_pyplot():
    script = (
        "import sys, consensim\n"
        "result = consensim.run('radar-ring6', {'steps': 2}, engine='inline')\n"
        "print(sorted({'matplotlib', 'bokeh', 'pandas'} & set(sys.modules)))\n"
        "result.plot('nees')\n"
        "print('matplotlib.pyplot' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["[]", "False"], done.stderr
