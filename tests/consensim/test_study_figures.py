"""The names, colours and marks in a study's figures, and the layout of a paper's table."""

from dataclasses import replace

import pytest
from matplotlib.colors import to_hex

import consensim
from consensim.figures import papers
from consensim.papers.reproduction import PAPERS, reproduce
from tests.support.scenarios import field, walk


def study(scenario=None, **options):
    return consensim.study(scenario or field(steps=6), runs=2, workers=1, **options)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def colour_at(figure, value):
    """Of the last line or mark that is drawn through this value."""
    lines = [line for line in figure.axes[0].lines if value in line.get_xydata()]
    return to_hex(lines[-1].get_color())


def test_legends_and_axes_name_swept_keys_in_words():
    bursts = {"model": "gilbert-elliott", "rate": 0.2, "burst": 3}
    scenario = field(steps=2, links={"peer": {"loss": bursts}, "sensing": {"loss": bursts}})
    sweep = {"links.sensing.loss.rate": [0.1, 0.3], "links.peer.loss.rate": [0.2, 0.4]}
    found = study(scenario, sweep=sweep)
    assert "sensing link loss rate 0.1, 40% loss" in legend(found.plot("rmse"))
    assert found.plot("sweep").axes[0].get_xlabel() == "sensing link loss rate"
    assert found.plot("heat-map").axes[0].get_xlabel() == "packet loss rate"
    found = study(scenario, sweep={"links.peer.loss": [0.1, bursts]})
    assert legend(found.plot("rmse"))[:2] == [
        "10% loss",
        "gilbert-elliott (rate 0.2, burst 3) loss",
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"sweep": {"consensus.rounds": [1, 2, 3]}},
        {"sweep": {"links.peer.loss": [0.1, 0.4], "consensus.rounds": [1, 2, 3]}},
        {"cases": {"few": {"consensus.rounds": 1}, "many": {"consensus.rounds": 3}}},
    ],
)
def test_a_case_has_one_colour_in_every_figure_and_a_look_of_its_own_over_time(options):
    found = study(**options)
    over_time, sweep, costs = map(found.plot, ("rmse", "sweep", "bytes"))
    for case in found.cases:
        colour, rmse = colour_at(over_time, case.by_step["rmse"][-1]), case.metrics["rmse"]
        assert colour_at(sweep, rmse) == colour_at(costs, rmse) == colour
    curves = over_time.axes[0].lines[: len(found.cases)]
    assert len({(c.get_color(), str(c._unscaled_dash_pattern)) for c in curves}) == len(curves)


def test_faults_are_labelled_spans_that_name_their_cases_unless_all_have_them():
    crash = {"kind": "crash", "node": 1, "at": 2, "until": 4}
    faults = {"one": [crash], "two": [crash, {"kind": "crash", "node": 2, "at": 5}]}
    cases = {label: {"faults": tables} for label, tables in faults.items()}
    found = study(field(steps=6, dt=0.5), cases=cases, sweep={"consensus.rounds": [1, 2]})
    shared, own = (fault["label"] for fault in found.cases[-1].metrics["faults"])
    for name in ("rmse", "anees"):
        (axes,) = found.plot(name).axes
        assert [text.get_text() for text in axes.texts] == [shared, f"{own} (two)"]
        assert [tuple(patch.get_bbox().intervalx) for patch in axes.patches] == [(1, 2), (2.5, 3)]


def test_a_replayed_study_is_drawn_against_the_time_since_its_start():
    times = [1.7e9, 1.7e9 + 1, 1.7e9 + 3]
    log = {
        "measurements": {"time": times, "node": ["1"] * 3, "y1": [1.0, 2.0, 2.5]},
        "truth": {"time": times, "x1": [1.0, 2.0, 3.0]},
    }
    (axes,) = study(walk(steps=3, replay=log)).plot("rmse").axes
    assert list(axes.lines[0].get_xdata()) == [0, 1, 3]
    assert axes.get_xlabel() == "time since the start (s)"


@pytest.mark.long
def test_the_tao_papers_table_has_its_lags_as_columns(tmp_path):
    table = PAPERS["tao2023"].experiments[0]
    short = [replace(row, changes={**row.changes, "steps": 4, "warmup": 0}) for row in table.rows]
    found = reproduce(replace(table, rows=short), runs=1, workers=1).as_json()
    summary = {"papers": {"tao2023": {"citation": "", "experiments": [found]}}}
    (section,) = papers.sections(tmp_path, summary)
    ((header, rows, *_),) = section.tables
    assert header[1:] == ["N = -1", "N = 0", "N = 1", "N = 2"]
    assert [row[0] for row in rows[-3:]] == [
        f"center, {k}" for k in ("guaranteed", "actual", "measured")
    ]
    assert rows[-3][2] == "0.4886 (0.4886)"
    assert section.texts[-1].startswith("32 of the 32")
