import numpy as np
import pytest

from consensim.common.errors import InputError
from topologies.files.units import factor, parse_title
from topologies.readers import read_graph


@pytest.mark.parametrize(
    ("title", "quantity", "kind", "size"),
    [
        ("TimeMs", "time", "time", 1e-3),
        ("millis", "time", "time", 1e-3),
        ("dist [yd]", "range", "length", 36 * 0.0254),
        ("Range (Feet)", "range", "length", 12 * 0.0254),
        ("rangecm", "range", "length", 0.01),
        ("azimuth_mrad", "bearing", "angle", 1e-3),
        ("pos_x", "x", "length", 1),
        ("North / km", "y", "length", 1000),
        ("vx_km_h", "vx", "speed", 1 / 3.6),
        ("Latitude_degrees", "latitude", "angle", np.pi / 180),
    ],
)
def test_a_title_gives_its_quantity_and_the_size_of_its_unit(title, quantity, kind, size):
    parsed = parse_title(title)
    assert (parsed.quantity, factor(parsed.unit, kind)) == (quantity, pytest.approx(size))


@pytest.mark.parametrize(("unit", "message"), [("cubits", "not known"), ("ms", "measures time")])
def test_a_unit_that_is_no_length_is_refused_as_one(unit, message):
    with pytest.raises(InputError, match=message):
        factor(unit, "length")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("id,North,East\na,0,0\nb,2,1", {}),
        ("id,pos_y (cm),pos_x_mm\na,0,0\nb,200,1000", {}),
        ("id,u (cm),v (cm)\na,0,0\nb,100,200", {"position_attributes": ["u", "v"]}),
        ("id,u (cm),v (cm)\na,0,0\nb,100,200", {"position_attributes": ["u (cm)", "v (cm)"]}),
    ],
)
def test_nodes_are_placed_by_the_titles_and_units_of_their_columns(text, keys, tmp_path):
    (path := tmp_path / "nodes.csv").write_text(text)
    assert read_graph(path, radius=5, **keys).positions["b"] == pytest.approx((1, 2))
