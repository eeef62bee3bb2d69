import io
import re
import struct
import tracemalloc
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest
from openpyxl import Workbook
from openpyxl.styles import Font
from scipy import sparse
from scipy.io import savemat

import consensim
from consensim.common.errors import InputError
from launch.recordings.links.traces import read_trace
from launch.recordings.selection import select
from launch.recordings.times import time_and_rest
from tests.support.tables import read_table
from topologies.files import workbooks
from topologies.readers import read_graph

RING = np.roll(np.eye(5), 1, axis=1) + np.roll(np.eye(5), -1, axis=1)
MARCH = datetime(2024, 3, 1, tzinfo=UTC).timestamp()
T, R = np.arange(4.0), np.array([0.1, np.nan, 1 / 3, 1.234])


@pytest.fixture
def xlsx(tmp_path):
    def write(**sheets):
        book = Workbook()  # Its first sheet stays empty.
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


@pytest.fixture
def mat(tmp_path):
    def write(options=None, **variables):
        savemat(tmp_path / "data.mat", variables, **(options or {}))
        return tmp_path / "data.mat"

    return write


def pairs(topology):
    return set(zip(*topology.adjacency.nonzero(), strict=True))


def test_a_sheet_keeps_its_row_numbers_below_a_title_and_beside_a_margin(xlsx):
    rows = [[None, "Trial 3; hall"], [], [None, "time", "node", "range"], [None, 1, "a,\nb", 1.234]]
    table = read_table(xlsx(log=[*rows, [None, 2, 7, "#DIV/0!"]]))
    assert table.header == ("time", "node", "range")
    assert table.rows[0] == ["1", "a, b", "1.234"]
    with pytest.raises(InputError, match='line 5, column "range": "#DIV/0!" is not a number'):
        table.numbers(2)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([["time", "a"], [datetime(2024, 3, 1, 0, 0, 1, 250_000), 5]], [MARCH + 1.25]),
        ([["date", "time", "a"], [date(2024, 3, 1), time(1, 0, 1, 500_000), 5]], [MARCH + 3601.5]),
        ([["time", "a"], [time(23, 59, 59), 5], [time(0, 0, 1), 5]], [86_399, 86_401]),
        ([["time", "a"], [timedelta(hours=25), 5]], [90_000]),
    ],
)
def test_dates_times_of_day_and_durations_become_seconds(xlsx, rows, expected):
    times, _ = time_and_rest(select("replay.measurements", [read_table(xlsx(log=rows))], {}))
    assert times.tolist() == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 1], [2, "=B1+1"]], "the formula in B2 has no stored result"),
        ([], "add the data"),
    ],
)
def test_a_sheet_that_would_be_misread_is_refused(xlsx, rows, message):
    with pytest.raises(InputError, match=message):
        read_table(xlsx(log=rows))


def with_results(path, results, *, recalculate):
    """Store these results with the formulas, as openpyxl cannot."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    left = iter(results)
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            xml = re.sub(r"</f>(<v ?/>|<v></v>)", lambda _: f"</f><v>{next(left)}</v>", xml)
            archive.writestr(name, xml if recalculate else xml.replace('fullCalcOnLoad="1"', ""))
    return path


def test_zeros_in_place_of_results_are_refused_and_true_zeros_are_read(xlsx):
    rows = [[1, "=A1-1"], [2, "=A2-1"]]
    with pytest.raises(InputError, match=r"formula in B1 .* never calculated"):
        read_table(with_results(xlsx(log=rows), [0, 0], recalculate=True))
    for results, recalculate in ([0, 1], True), ([0, 0], False):
        path = with_results(xlsx(log=rows), results, recalculate=recalculate)
        assert read_table(path).numbers(1).tolist() == results


@pytest.mark.parametrize("format", ["yyyy-mm-dd hh:mm", "[h]:mm:ss"])
def test_a_zero_in_place_of_a_time_is_refused(tmp_path, format):
    book = Workbook()
    book.active.cell(1, 1, "=45000+1").number_format = format
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="never calculated"):
        read_table(with_results(tmp_path / "log.xlsx", [0], recalculate=True))


def test_formatting_beyond_the_data_costs_nothing():
    book = Workbook()
    for row in range(1, 31):
        book.active.append([row, 2 * row])
    for row in (*range(1, 31), 1_048_576):
        book.active.cell(row, 16_384).font = Font(bold=True)
    book.save(saved := io.BytesIO())
    tracemalloc.start()
    try:
        rows, _ = workbooks.read(saved.getvalue(), None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == [[row, 2 * row] for row in range(1, 31)]
    assert peak < 8 * 1_048_576  # less than a pointer for each formatted row


def test_one_of_several_sheets_must_be_chosen(xlsx):
    path = xlsx(links=[["from", "to"], ["a", "b"]], ping=[["seq", "delay"], [1, 5], [3, 6]])
    with pytest.raises(InputError, match=r'has the sheets "links".*"ping"'):
        read_table(path)
    with pytest.raises(InputError, match='did you mean "links"'):
        read_table(path, sheet="link")
    with pytest.raises(InputError, match="has no variables; remove variable"):
        read_table(path, variable="links")
    assert list(read_graph(path, sheet=2).nodes) == ["a", "b"]
    np.testing.assert_array_equal(read_trace(path, sheet="ping").delays, [5, np.nan, 6])


@pytest.mark.parametrize(
    ("variables", "variable"),
    [
        ({"log": np.c_[T, R], "rate": 10, "site": "hall"}, None),
        ({"time": T[:, None], "range": R}, None),
        ({"log": {"time": T, "range": R, "rate": 10}}, None),
        ({"all": {"log": np.c_[T, R], "other": RING}}, "all.log"),
        ({"log": np.rec.fromarrays([T, R], names="time,range")}, None),
        ({"log": np.array([["time", "range"], *zip(T, R, strict=True)], object)}, None),
        ({"t": T, "r": np.c_[R, T], "A": RING}, "t, r"),
    ],
)
def test_matrices_vectors_structs_and_cells_keep_every_digit(mat, variables, variable):
    table = read_table(mat({"do_compression": True}, **variables), variable=variable)
    np.testing.assert_array_equal([table.numbers(0), table.numbers(1)], [T, R])


@pytest.mark.parametrize(
    ("variables", "variable", "message"),
    [
        ({"A": RING, "t": T}, None, r"has the variables A \(5×5\), t \(1×4\); choose one"),
        ({"A": RING, "t": T}, "A,t", "differ in their number of rows"),
        ({"ranges": RING}, "range", 'did you mean "ranges"'),
        ({"A": np.ones((2, 2, 2))}, None, "is no table"),
        ({"A": RING * 1j}, None, "is no table"),
        ({"A": sparse.csc_array(RING)}, None, "sparse matrix"),
        ({"n": 3}, None, "holds no matrix"),
    ],
)
def test_variables_that_are_not_one_table_are_refused(mat, variables, variable, message):
    with pytest.raises(InputError, match=message):
        read_table(mat(**variables), variable=variable)


def matlab_object(name):
    """A variable of class 17, as MATLAB saves a string: three names, then a matrix of ids."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    ids = element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, struct.pack("<I", 7))
    return matrix(17, *(element(1, text) for text in (name, b"MCOS", b"string")), matrix(13, *ids))


def test_a_matrix_is_read_from_beside_several_objects(mat):
    path = mat(log=np.c_[T, R])
    path.write_bytes(path.read_bytes() + matlab_object(b"site") + matlab_object(b"day"))
    np.testing.assert_array_equal(read_table(path, variable="log").numbers(1), R)
    for variable in (None, "site"):
        with pytest.raises(InputError, match="only MATLAB can read"):
            read_table(path, variable=variable)


def test_damaged_files_and_version_7_3_are_refused(mat, xlsx):
    for path in (mat(A=RING), xlsx(log=RING.tolist())):
        data = path.read_bytes()
        for length in (60, len(data) // 2, len(data) - 9):
            path.write_bytes(data[:length])
            with pytest.raises(InputError, match="damaged or incomplete"):
                read_table(path)
    (path := mat()).write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(InputError, match="-v7"):
        read_table(path)


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize(
    "value", [RING, RING > 0, sparse.csc_array(RING), np.argwhere(np.triu(RING)) + 1.0]
)
def test_a_matlab_graph_is_a_dense_or_sparse_matrix_or_a_list_of_edges(mat, value, version):
    graph = read_graph(mat({"format": version}, A=value))
    ids = [int(id) - 1 for id in graph.nodes]
    assert {(ids[i], ids[j]) for i, j in pairs(graph)} == set(map(tuple, np.argwhere(RING)))


def test_a_sparse_matrix_may_be_too_large_to_be_dense_and_each_row_sends(mat):
    graph = read_graph(mat(A=sparse.eye_array(6000, k=1, format="csc")))
    assert graph.directed
    assert len(graph.edges) == 5999


def test_a_replay_from_a_workbook_or_a_matlab_file_equals_that_from_text(mat, xlsx, tmp_path):
    tables = {
        "sites": [["id", "x", "y"], ["a", 0, 0], ["b", 9, 0], ["c", 0, 9]],
        "log": [["time", "a", "b", "c"], *([k, 5 + k / 8, 7.25, 6.5] for k in range(5))],
        "track": [["time", "x", "y"], [0, 3, 4], [4, 3.5, 4.25]],
    }
    for name, rows in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(",".join(map(str, r)) for r in rows))
    book = str(xlsx(**tables))
    saved = str(mat(**{name: np.array(rows, object) for name, rows in tables.items()}))

    def errors(key):
        scenario = {
            "topology": key("sites") | {"radius": 20},
            "target": {"model": "constant-velocity", "x0": [3, 4, 0, 0], "P0": [1] * 4, "q": 1},
            "sensor": {"model": "range", "R": 0.1},
            "replay": {"measurements": key("log"), "truth": key("track")},
        }
        return consensim.study(scenario, runs=1, workers=1).metrics["rmse"]

    expected = errors(lambda name: {"file": str(tmp_path / f"{name}.csv")})
    assert 0 < expected < 2
    assert errors(lambda name: {"file": book, "sheet": name}) == expected
    assert errors(lambda name: {"file": saved, "variable": name}) == expected
