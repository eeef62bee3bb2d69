from pathlib import Path

import pytest

from consensim.common.errors import InputError
from launch.recordings.selection import select
from launch.recordings.times import time_and_rest
from tests.support.scenarios import DATA, needs_data
from topologies.files.tables import parse_table
from topologies.graph import assemble
from topologies.readers import read_graph

NOON = 1710417600  # 2024-03-14T12:00Z


@pytest.fixture
def read(tmp_path):
    def read_saved(text, **keys):
        (tmp_path / "g.csv").write_text(text, encoding="utf-8")
        return read_graph(tmp_path / "g.csv", **keys)

    return read_saved


def seconds(title, *cells):
    text = "\n".join(f"{cell},1" for cell in cells)
    table = parse_table(f"{title},z\n{text}", Path("log.csv"))
    return time_and_rest(select("replay.measurements", [table], {}))[0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c,label\n0,1,0,a\n1,0,2,b\n0,2,0,c",
        "a,b,c,\n0,1,0,a\n1,0,2,b\n0,2,0,c",
        "a,b,c\n0,1,0,a\n1,0,2,b\n0,2,0,c",
        "c,node,a,b\n0,a,0,1\n2,b,1,0\n0,c,0,2",
        "0,1,0,a\n1,0,2,b\n0,2,0,c",
        "node,a,b,c,remark\na,0,1,0,ok\nb,1,0,2,\nc,0,2,0,moved",
    ],
)
def test_a_matrix_may_have_its_labels_in_any_column(read, text):
    graph = read(text)
    assert graph.edge_attributes == {("a", "b"): [{"weight": 1}], ("b", "c"): [{"weight": 2}]}


def test_edges_with_a_last_column_of_words_are_no_matrix(read):
    assert len(read("1,2,5,road\n2,3,4,rail\n3,4,2,air").nodes) == 4


def test_the_header_of_a_matrix_alone_is_no_edge(read):
    with pytest.raises(InputError, match="header without rows"):
        read("node,a,b,c")


def test_a_unit_may_end_the_title_of_a_coordinate(read):
    assert read("id,y_cm,x_cm\na,0,0\nb,400,300", radius=6).positions["b"] == (3, 4)


def test_positions_that_may_be_degrees_get_a_note_and_a_key_that_settles_it():
    def graph(order=1, **keys):
        nodes = {"a": {"pos": (18.6, 54.2)[::order]}, "b": {"pos": (18.6, 53.2)[::order]}}
        return assemble(nodes, [], directed=False, **keys)

    assert "topology.coordinates" in graph().notes[0]
    assert not graph(coordinates="metres").notes
    projected = graph(coordinates="lon-lat").positions
    assert projected["a"][1] - projected["b"][1] == pytest.approx(111_299, abs=1)
    assert graph(-1, coordinates="lat-lon").positions == projected


@needs_data
def test_only_the_public_graph_in_degrees_is_doubted():
    polska = read_graph(DATA / "topologies" / "sndlib_polska.json")
    lab = read_graph(DATA / "topologies" / "intel_mote_locs.txt", radius=6.5)
    assert ["could be degrees" in " ".join(g.notes) for g in (polska, lab)] == [True, False]


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("time (days)", ["45365.5", "45365.5000115741"]),
        ("time_ms", [NOON * 1000, NOON * 1000 + 1000]),
        ("time", ["14/03/2024 12:00:00", "14/03/2024 12:00:01"]),
        ("time", ["3/14/2024 12:00:00", "3/14/2024 12:00:01"]),
        ("Zeit", ["14.03.2024 12:00:00", "14.03.2024 12:00:01"]),
    ],
)
def test_dates_are_read_as_spreadsheets_and_loggers_write_them(title, cells):
    assert seconds(title, *cells) == [NOON, NOON + 1]


@pytest.mark.parametrize(
    ("title", "cells", "message"),
    [
        ("time", [45365.5, 45365.50001], "may be a spreadsheet's date"),
        ("time", [NOON * 1000, NOON * 1000 + 50], "may be Unix time in ms"),
        ("time (frames)", [1, 2], '"frames" is not known'),
        ("time", ["13/02/2024", "02/13/2024"], "day or month first"),
    ],
)
def test_a_time_that_may_not_be_seconds_is_refused(title, cells, message):
    with pytest.raises(InputError, match=message):
        seconds(title, *cells)


def test_seconds_of_the_day_are_no_dates():
    assert seconds("time", 45365.5, 45365.6) == [45365.5, 45365.6]
    assert seconds("time (s)", 45365.5, 45365.501) == [45365.5, 45365.501]


def test_times_are_converted_from_the_unit_in_their_header():
    assert (seconds("Time (ms)", 1500), seconds("t [min]", 2)) == ([1.5], [120])
