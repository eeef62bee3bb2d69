"""Numbers as the result's CSV files hold them."""

import numpy as np

from launch.results.csv_files import csv_numbers


def test_every_float_is_read_back_as_it_was():
    values = np.random.default_rng(0).integers(2**64, size=(20, 50), dtype=np.uint64).view(float)
    values[0, :6] = 1, 1e-5, 5e-324, np.nan, np.inf, -np.inf
    rows = [row.decode().split(",") for row in csv_numbers(values)]
    assert rows[0][3:6] == ["nan", "inf", "-inf"]
    np.testing.assert_array_equal([[*map(float, row)] for row in rows], values)
