"""What a report says in words and tables."""

import html
import re

import numpy as np
import pytest

import consensim
from consensim.figures import pages, runs, studies
from tests.support.commands import cli, saved
from tests.support.scenarios import field, inline, rows, walk

FAULTS = [
    {"kind": "partition", "node": "1", "at": 5, "until": 8},
    {"kind": "sensor-bias", "node": "2", "at": 12, "bias": [3, 0]},
]
LOSSY = {"peer": {"loss": 0.25}}


def page(result):
    if isinstance(result, consensim.StudyResult):
        section = studies.section(result.summary, result.cases)
    else:
        section = runs.section(result.summary, result._history)
    return pages.html([section], {}, whole=True)


def tables(result):
    """The rows of each table on the page, in order."""
    return [
        [[html.unescape(cell) for cell in re.findall(r"<t[dh].*?>(.*?)</t", row)] for row in found]
        for table in page(result).split("<table")[1:]
        if (found := table.partition("</table>")[0].split("<tr>")[1:])
    ]


def headed(result, *start):
    return next(table for table in tables(result) if tuple(table[0][: len(start)]) == start)


def test_a_runs_report_opens_with_what_check_shows(tmp_path):
    scenario = field(faults=FAULTS, links=LOSSY, warmup=3, filter={"gate": 4})
    scenario["target"] = scenario["target"] | {"q": 0.125}
    result = inline(scenario)
    *described, (name, alone) = tables(result)[0]
    checked = cli("check", saved(scenario, tmp_path)).stdout
    lines = [line.split() for line in checked.splitlines()]
    assert all(" ".join(row).split() in lines for row in described if row[0] != "note")
    facts = dict(described)
    assert facts["graph"].startswith("4 nodes")
    assert "q = 0.125" in facts["target"]
    assert re.match(r"4 range-bearing; R = \[", facts["sensors"])
    assert re.match("dgif over .*gate = 4", facts["algorithm"])
    assert facts["links.peer"] == "loss = 0.25"
    assert facts["fault"] == "sensor-bias 2: from step 12; bias = [3, 0]"
    assert facts["warm-up"] == "2 steps, not scored"
    x0 = np.array(scenario["target"]["x0"])
    errors = (x0[:2] + result.times[:, None] * x0[2:] - result.truth[:, :2])[2:]
    assert name == "prediction alone"
    assert f"RMSE {np.sqrt((errors**2).sum(axis=1).mean()):#.4g} m" in alone


def test_nodes_with_the_same_keys_share_a_row():
    nodes = {id: {"sensor": {"R": R}} for id, R in (("1", 2), ("2", 3), ("3", 2))}
    facts = dict(tables(inline(walk(4) | {"nodes": nodes}))[0])
    assert (facts["nodes"], facts["nodes.2"]) == ("1, 3: sensor = {R = 2}", "sensor = {R = 3}")


def test_a_replays_report_names_its_files_with_their_notes_and_counts(tmp_path):
    log = tmp_path / "hall.csv"
    log.write_text("time,node,range,rssi\n1,1,5000,3\n2,2,6000,3\n3,1,,3\n4,1,5500,3\n")
    replay = {"measurements": {"file": str(log), "units": {"range": "mm"}}}
    scenario = field(sensor={"model": "range", "R": 1}, replay=replay)
    del scenario["steps"]
    text = page(inline(scenario))
    for fact in ("hall.csv, 4 rows", "4 rows, 1 unused", "1: 2, 2: 1", "range from mm", "rssi"):
        assert fact in text
    assert "prediction alone" not in text  # There is no truth to score it by.


@pytest.mark.parametrize(("draw_x0", "start"), [(False, None), (True, 0)])
def test_a_studys_prediction_alone_has_the_variance_of_the_walk(draw_x0, start):
    scenario = walk(steps=4, warmup=3, filter={"draw_x0": draw_x0})
    found = consensim.study(scenario, {"target.start": start}, runs=4000, workers=1)
    alone = found.metrics["rmse_prediction_only"]
    assert alone**2 == pytest.approx(1 + (3 + 4) / 2, rel=0.07)
    assert f"{alone:#.4g}" in dict(tables(found)[0])["prediction alone"]


def test_a_studys_report_says_what_its_cases_change_and_what_each_fault_did():
    cases = {"Ours": {}, "ICF": {"filter.algorithm": "icf"}}
    sweep = {"links.peer.loss": [0, 0.5]}
    found = consensim.study(field(faults=FAULTS), runs=3, cases=cases, sweep=sweep, workers=1)
    assert dict(tables(found)[1]) == {
        "Ours": "nothing",
        "ICF": "filter.algorithm = icf",
        "links.peer.loss": "swept over 0, 0.5",
    }
    _, *faults = headed(found, "case", "fault")
    assert len(faults) == 8
    during = np.sqrt(np.mean(found.cases[3].by_step["rmse"][4:7] ** 2))
    assert faults[6][:3] == ["ICF, links.peer.loss=0.5", "partition 1", "steps 5 to 7"]
    assert faults[6][4] == f"{during:#.4g}"
    header, *messages = headed(found, "case", "sent")
    assert header[2:] == ["lost", "severed"]
    assert [row[2] == "0" for row in messages] == [True, False, True, False]
    assert "0" not in [row[3] for row in messages]


def test_a_fault_table_has_units_and_explains_only_the_dashes_that_it_has():
    result = inline(field(faults=FAULTS))
    header, _, lasting = headed(result, "fault")
    assert header[2:4] == ["RMSE before (m)", "RMSE during (m)"]
    assert lasting[-1] == "-"
    assert "A dash for the steps" in page(result)
    assert "A dash for an RMSE" not in page(result)
    assert "A dash for an RMSE" in page(inline(field(faults=FAULTS, warmup=6)))


def test_severed_packets_are_told_from_lost_ones(tmp_path):
    result = inline(field(faults=FAULTS, links=LOSSY), out=tmp_path)
    shown = {name: value for name, _, value in headed(result, "metric")}
    for cause in ("lost", "severed"):
        count = sum(int(link[cause]) for link in rows(tmp_path / "links.csv"))
        assert shown[cause] == f"{count:,}" != "0"
    assert sum(result.metrics["dropped_by_cause"].values()) == result.metrics["dropped"]


@pytest.mark.parametrize("algorithm", ["centralized", "oosm", "cgif"])
def test_local_filters_that_nothing_uses_do_not_bear_on_the_result(algorithm):
    """One range cannot place the target, so each local filter loses it, but the center does not."""
    scenario = field(
        steps=60,
        sensor={"model": "range", "R": 1},
        filter={"algorithm": algorithm},
        faults=[{"kind": "sensor-outage", "node": "1", "at": 20, "until": 22}],
    )
    changes = {"target.q": 0, "target.start": [30, 40, 0, 0], "filter.target.q": 4}
    result = inline(scenario, changes)
    assert result.metrics["rmse"] < 3
    assert result.metrics["disagreement"] == 0
    assert "recoveries" not in result.metrics
    assert not re.search("lost the target|disagreement", page(result))

    scored = inline(scenario, changes | {"metrics.nodes": ["1", "2"]})
    spread = scored.means[:, :2, :2].var(axis=1).sum(axis=-1).mean() ** 0.5
    assert scored.metrics["disagreement"] == pytest.approx(spread)
    assert "lost the target" in page(scored)
