"""A table from Python goes straight to its reader, and a result stores it as CSV."""

import numpy as np
import pandas as pd
import pytest

from tests.support.tables import read_table
from topologies.files.memory import MemoryFile, as_columns, digest

TABLES = [
    {"time": np.arange(3), "node": ["a", " b", "=c"], "range": np.array([0.1, np.nan, 1.234])},
    {"time": np.array([1.0, np.nan, 3.0]), "on": np.ma.array([True, False, True], mask=[0, 1, 0])},
    {"u": ["a", "b"], "v": ["b", "c"]},
    pd.DataFrame({"range": np.float32([0.1, 2])}, pd.to_datetime(["2024-03-01", "2024-03-02"])),
    np.array([[np.nan, 1, 2], [np.nan, 3, 1e22]]),
    np.array([[2**62 + 1, 2], [3, 4]]),
    [["time", "range"], [1, 0.5], [2, None]],
]


@pytest.mark.parametrize("given", TABLES)
def test_a_table_reads_like_its_stored_copy(given, tmp_path):
    file = MemoryFile("log.csv")
    file.content = as_columns(given)
    (tmp_path / "log.csv").write_bytes(file.read_bytes())

    def facts(table):
        last = table.width - 1
        numbers = table.numbers(last).tobytes() if table.header else None
        return table.header, list(table.rows), list(table.lines), numbers, table.texts(0)[0]

    assert facts(read_table(file)) == facts(read_table(tmp_path / "log.csv"))


def test_a_table_is_copied_and_named_by_its_content():
    values = np.array([1.0, 1e20])
    kept = as_columns({"time": values})
    assert digest(kept) == digest(as_columns({"time": values.copy()}))
    values[1] = np.nan
    assert digest(kept) != digest(as_columns({"time": values}))
