"""Arrow cuts plain lines and converts whole columns, exactly as Python would one by one."""

import pickle
import random
from pathlib import Path

import numpy as np
import pytest

from consensim.common.errors import InputError
from topologies.files import dialect, tables
from topologies.files.cells import is_gap, number
from topologies.files.columns import TextColumn, column_of

ROWS = 700
CELLS = [
    *["", " ", "NaN", "#N/A", "null", "inf", "nan(1)", "1e999", "+1.5", "−2.5", "1,234", "1.234"],
    *["1,5", ".5", "5.", "1_0", "0x10", "1e", "--1", '"a,b"', '" 7 "', '""', 'a"b', '"a""b"'],
    *["\xa07", "é", "x # why", "range", "{a b}", "(m)", "2024-02-30T00:00:00", "1\t", '"open'],
]
LINES = ["", "  ", "# remark", "#1,2,3", "% x", "// x", ",,", "1", "1,2,3,4,5", '1,"a\nb",2']
TIMES = [
    lambda k: f"{k / 8}",
    lambda k: f"{1734501485318454633 + k * 99_999_989}",
    lambda k: f"2024-03-01T10:{k // 60:02}:{k % 60:02}.{k}",
    lambda k: f"2024-03-01 10:{k // 60:02}:{k % 60:02}+01:00",
]


def messy_log(rng):
    mark, time = rng.choice([",", ",", ";", "\t", " ", ", ", "|"]), rng.choice(TIMES)
    node, decimal = rng.choice(["n{}", '"n{}"', "{}"]), rng.choice(".,") if mark == ";" else "."
    digits, margin = rng.choice([3, 15]), rng.choice([[], [], [""]])
    rows = [
        [time(k), node.format(k % 3), f"{rng.uniform(1, 90):.{digits}f}".replace(".", decimal)]
        for k in range(ROWS)
    ]
    for _ in range(rng.choice([0, 1, 1, 3])):
        rng.choice(rows)[rng.randrange(3)] = rng.choice(CELLS)
    lines = [mark.join([*margin, *row, *margin]) for row in rows]
    header = mark.join([*margin, "time", "node", "range"])
    for _ in range(rng.choice([0, 1, 2])):
        lines.insert(rng.randrange(ROWS), rng.choice([*LINES, header, header]))
    top = rng.choice([[], [header], [header], ["My log", header], ["#" + header], ["sep=;"]])
    return "\n".join(top + lines) + rng.choice(["", "\n"])


def outcome(work, *arguments):
    try:
        return np.asarray(work(*arguments)).tobytes()
    except InputError as error:
        return str(error)


def reading(text, ragged):
    """All that can be asked of the table."""
    try:
        whole = tables.parse_table(text, Path("log.csv"), ragged=ragged)
    except InputError as error:
        return str(error)
    found = [whole.header, whole.notes, list(whole.rows), list(whole.lines), whole.rows[-1]]
    for table in (whole, whole.subset(np.arange(len(whole.rows)) % 3 == 1)):
        found.append(outcome(table.seconds, 0))
        for column in range(table.width):
            texts, index = table.texts(column)
            found += [texts, index.tolist(), outcome(table.numbers, column)]
            found.append(table.filled(column).tolist())
    return found


def test_lines_cut_together_give_the_cells_notes_and_errors_of_lines_read_alone(monkeypatch):
    logs = [(messy_log(random.Random(seed)), seed % 2) for seed in range(60)]
    together = [reading(*log) for log in logs]
    assert sum(isinstance(found, list) for found in together) > 40
    monkeypatch.setattr(dialect, "_special_lines", lambda _, lines, __: np.ones(len(lines), bool))
    monkeypatch.setattr(TextColumn, "iso_seconds", lambda _: None)
    assert together == [reading(*log) for log in logs]


@pytest.mark.parametrize("cell", [*CELLS, "1e−2", "٣", "1d3", "Infinity", "1.5.2"])
def test_a_column_has_the_numbers_and_gaps_of_its_cells(cell):
    column = column_of(["1", cell])
    value = column.numbers()[1]
    assert (value if np.isfinite(value) else None) == number(cell.strip())
    assert column.filled().tolist() == [True, not is_gap(cell.strip())]


def test_a_slip_deep_in_a_long_log_is_refused_with_its_line_unless_its_row_is_left_out():
    lines = ["time,range", "", *(f"{k},{k / 7!r}" for k in range(15_000))]
    lines[12_002] = "12000,12.5m"
    table = pickle.loads(pickle.dumps(tables.parse_table("\n".join(lines), Path("log.csv"))))
    with pytest.raises(InputError, match=r'line 12003, column "range": "12.5m" is not a number'):
        table.numbers(1)
    kept = table.subset(table.numbers(0) != 12_000)
    assert kept.numbers(1).tolist() == [k / 7 for k in range(15_000) if k != 12_000]
    assert kept.lines[12_000] == 12_004
