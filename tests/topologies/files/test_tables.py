import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from consensim.common.errors import InputError
from tests.support.tables import read_table
from topologies import limits
from topologies.files.tables import from_cell, parse_table, to_cell

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def table(text):
    return parse_table(text, Path("log.csv"))


@pytest.mark.parametrize(
    "text",
    [
        "time,node,range\n0.5,a,12.25\n1,b,3\n",
        "time;node;range\n0,5;a;12,25\n1;b;3\n",
        "time\tnode\trange\n0,5\ta\t12,25\n1\tb\t3\n",
        "time|node|range\n0.5|a|12.25\n1|b|3",
        "  time   node  range\n  0.5    a     12.25\n  1      b     3\n",
        "time node range\n0,5 a 12,25\n1 b 3,0\n",
        "time\tnode range\n0.5\t\ta 12.25\n1 b\t3\n",
        "Time (s) Node Range [m]\n0.5 a 12.25\n1 b 3\n",
        "time,\tnode,\trange\n0.5,\ta,\t12.25\n1,\tb,\t3\n",
        '"time", "node", "range"\n"0,5", "a", "12,25"\n1, b ,3\n',
        "sep=:\ntime:node:range\n0.5:a:12.25\n1:b:3\n",
        "Field trial, day 2\n\ntime,node,range\n0.5,a,12.25\n,,\n\n1,b,3\n",
        "Field trial;;\nExported;2024-01-31;\ntime;node;range\n0,5;a;12,25\n1;b;3\n",
        "Field trial two\ntime node range\n0.5 a 12.25\n1 b 3\n",
        "# trial\ntime,node,range\n% first\n0.5,a,12.25 # good\n// second\n1,b,3\n",
        "# time node range\n5.0e-01 a 1.225e+01\n1 b 3\n",
        ",time,node,range,,\n,0.5,a,12.25,,\n,1,b,3,,\n",
        "time,node,range\n0.5,a,12.25\ntime,node,range\n1,b,3\n",
    ],
)
def test_every_dialect_gives_the_same_values(text):
    log = table(text)
    assert [log.column(name) for name in ("time", "node", "range")] == [0, 1, 2]
    assert log.numbers(0).tolist() == [0.5, 1]
    assert [row[1] for row in log.rows] == ["a", "b"]
    assert log.numbers(2).tolist() == [12.25, 3]


def test_rows_keep_their_line_numbers_and_are_padded(tmp_path):
    (tmp_path / "log.csv").write_text('# c\nTime , node,v\n\n1,"a\nb",\n2\n')
    log = read_table(tmp_path / "log.csv")
    assert log.header == ("Time", "node", "v")
    assert (list(log.rows), list(log.lines)) == ([["1", "a\nb", ""], ["2", "", ""]], [4, 6])


@pytest.mark.parametrize(
    "text", ["1,2\n3,4", "a,b\nb,c", "gw,1\n1,2", "x,y\ny,z", "1,\n2,5", "1\n2"]
)
def test_a_first_row_of_data_is_no_header(text):
    assert (table(text).header, len(table(text).rows)) == (None, 2)


def test_unfamiliar_words_above_numbers_are_a_header():
    assert table("Zeit;Abstand\n1;2\n").header == ("Zeit", "Abstand")
    assert table("Delay (ms)\n12\n13\n").header == ("Delay (ms)",)


def test_a_node_named_like_a_column_does_not_hide_the_header():
    assert table("time,node,a,b,c,d\n1,a,1,2,3,4\n").column("node") == 1


def test_whatever_is_skipped_and_could_be_data_is_noted():
    title, comment = table("Anchors\nid,x,y\n#1,0,0\nb,1,1\n").notes
    assert 'title row, starting at line 1, "Anchors"' in title
    assert "commented-out row, starting at line 3" in comment


def test_a_column_is_found_by_the_first_name_that_fits():
    log = table("T,Node_ID,Time (s)\n1,a,2\n")
    assert (log.column("time", "t"), log.column("node id"), log.column("range")) == (2, 1, None)


def test_two_columns_of_one_name_are_refused():
    with pytest.raises(InputError, match='2 columns are named "time"'):
        table("Time (s),Time (ms)\n1,1000\n").column("time")


def test_gaps_are_nan():
    assert np.isnan(table("seq,v\n1,\n2,NaN\n3,NA\n4,#N/A\n").numbers(1)).all()


@pytest.mark.parametrize("cell", ["12 m", "inf", "1e999", "1_000", "1.234,5", "0x1"])
def test_a_bad_number_is_refused_with_file_line_and_value(cell):
    with pytest.raises(InputError, match=rf'log\.csv: line 3, column "range": "{cell}"'):
        table(f"time;range\n0;1\n1;{cell}\n").numbers(1)


@pytest.mark.parametrize("text", ['t,v\n1,"1,234"\n', "t;v\n0,5;1.234\n", "t\tv\n0.5\t1,234\n"])
def test_a_mark_that_may_group_thousands_is_refused(text):
    with pytest.raises(InputError, match="decimal or thousands"):
        table(text).numbers(1)


@pytest.mark.parametrize("text", ["t;v\n1;1,234\n", "t\tv\n0,5\t1,234\n", "t;v\n1;1.234\n"])
def test_the_rest_of_the_table_settles_the_decimal_mark(text):
    assert table(text).numbers(1).tolist() == [1.234]


@pytest.mark.parametrize(
    "cell",
    ["1970-01-02T00:00:01.5", "1970-01-02 01:00:01.5+01:00", "1970/1/2 0:00:01.5 UTC"],
)
def test_date_times_are_seconds_since_the_epoch(cell):
    assert table(f"time,v\n{cell},1\n").seconds(0).tolist() == [86401.5]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024 10:00"], "day or month first"),
        (["2024-02-30"], "not a date"),
        (["2024-01-02", "5"], "not a date"),
        (["2024-01-02T10:00Z", "2024-01-02T11:00"], "time zone"),
    ],
)
def test_doubtful_times_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        table("time,node\n" + "".join(f"{cell},a\n" for cell in cells)).seconds(0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,range\n1,2\n1,5,2,5\n", "line 3 has 4 cells but the header has 2"),
        ('time,node\n1,"a\n2,b\n', "line 2 opens a quote"),
        ("# nothing\n,,\n", "only comments"),
    ],
)
def test_a_broken_table_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        table(text)


def test_padding_counts_towards_the_cell_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ITEMS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 values"):
        table("1," * 99 + "1\n" + "1,2\n" * 20)


@seeded
@given(st.lists(st.text("ab1 \t\r\n\"',;|#%=+-@/{}\0é\ufeff\xa0", min_size=1), min_size=1))
@example(["007", "=1+1", "-3", "a b", "#1", "'x", "<script>", "a,b", "a # b", "sep=;", "node"])
@example(["a;b"])
@example(["a|b|c|d"])
def test_text_survives_a_csv_and_is_never_a_formula(tmp_path_factory, names):
    cells = [to_cell(name) for name in names]
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)
    out = io.StringIO()
    csv.writer(out).writerows([("node", "time", "name"), *((cell, 1, cell) for cell in cells)])
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    path.write_bytes(out.getvalue().encode())
    read = [(from_cell(row[0]), from_cell(row[2])) for row in read_table(path).rows]
    assert read == [(name, name) for name in names]


@seeded
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", ".")]),
    st.booleans(),
)
def test_numbers_read_back_exactly(rows, marks, header):
    separator, point = marks
    lines = [separator.join(repr(value).replace(".", point) for value in row) for row in rows]
    log = table("\n".join([separator.join("uvw")] * header + lines))
    assert list(zip(*(log.numbers(i).tolist() for i in range(3)), strict=True)) == rows
