import numpy as np
import pytest
from scipy.optimize import least_squares

import consensim
from tests.support.scenarios import assert_engines_agree, assert_same, inline, refusal, warnings

PLACES = np.array([[0.0, 0], [40, 0], [40, 30], [0, 30]])
HEADINGS = np.array([0.4, 3.0, -2.0, 5.5])
TDOA = {"model": "tdoa", "R": 0.01, "reference": 1}


def site(sensor, **tables):
    return {
        "steps": 6,
        "topology": {"generator": "ring", "n": 4},
        "target": {"model": "constant-velocity", "q": 0.01, "x0": [18, 14, 0, 0], "P0": [4] * 4},
        "sensor": sensor,
        "nodes": {str(i + 1): {"position": place} for i, place in enumerate(PLACES.tolist())},
        "consensus": {"protocol": "flood"},
    } | tables


def fix(tmp_path, sensor, readings, set):
    """The position and its covariance after one reading of each node, under a wide prior."""
    lines = [f"0,{id},{value}" for id, value in readings.items()]
    (tmp_path / "log.csv").write_text("\n".join([f"time,node,{sensor['model']}", *lines]))
    scenario = site(sensor, steps=1, replay={"measurements": str(tmp_path / "log.csv")})
    result = inline(scenario, {"target.P0": [400] * 4, "filter.iterations": 15} | set)
    return result.means.reshape(-1, 4)[-1, :2], result.covariances.reshape(-1, 4, 4)[-1, :2, :2]


@pytest.mark.parametrize("algorithm", ["dgif", "centralized"])
def test_iterated_tdoa_is_the_least_squares_fix(tmp_path, algorithm):
    def differences(point):
        ranges = np.linalg.norm(point - [[-3, 2], *PLACES[1:]], axis=1)
        return ranges[1:] - ranges[0]

    z = differences(np.array([29.0, 8.0])) + np.array([0.1, -0.15, 0.05])
    best = least_squares(lambda point: (differences(point) - z) / 0.1, [20, 15])
    set = {"filter.algorithm": algorithm, "nodes.1.sensor.at": [-3, 2]}
    mean, cov = fix(tmp_path, TDOA, {1: 0.0} | dict(enumerate(z, start=2)), set)
    np.testing.assert_allclose(mean, best.x, atol=0.005)
    np.testing.assert_allclose(cov, np.linalg.inv(best.jac.T @ best.jac), atol=1e-4)


@pytest.mark.parametrize("origin", ["north", "heading"])
def test_bearings_from_north_or_a_heading_cross_at_the_target(tmp_path, origin):
    angles = np.angle(23 + 11j - PLACES @ [1, 1j])
    z = (np.pi / 2 - angles if origin == "north" else angles - HEADINGS) % (2 * np.pi)
    headings = {f"nodes.{i}.heading": h for i, h in enumerate(HEADINGS.tolist(), start=1)}
    sensor = {"model": "bearing", "R": 1e-6, "bearing_from": origin}
    mean, _ = fix(tmp_path, sensor, dict(enumerate(z, start=1)), headings)
    np.testing.assert_allclose(mean, [23, 11], atol=0.005)


def test_tdoa_and_headings_run_alike_on_both_engines_and_from_the_folder(tmp_path):
    own = {"model": "range-bearing", "R": [1, 0.01], "bearing_from": "heading"}
    set = {"nodes.3.sensor": own, "nodes.3.heading": 2.0}
    first = assert_engines_agree(site(TDOA), set)
    inline(site(TDOA), set, out=tmp_path / "result")
    assert_same(inline(tmp_path / "result" / "scenario.toml"), first)


def test_recovery_brings_a_lost_tdoa_filter_back():
    lost = {"steps": 25, "target.P0": [1e6, 1e6, 1, 1], "target.start": [25, 10, 0, 0]}
    on, off = (inline(site(TDOA), lost | {"filter.recovery": key}) for key in (True, False))
    errors = [np.linalg.norm(r.means.reshape(-1, 4)[-1, :2] - r.truth[-1, :2]) for r in (on, off)]
    assert errors[0] < 0.3 < errors[1]


def test_the_reference_must_be_a_node_and_has_no_reading():
    loaded = consensim.load(site(TDOA))
    assert list(loaded.sensors) == ["2", "3", "4"]
    assert any('"1" is the reference' in note for note in loaded.notes)
    assert 'sensor.reference names "9"' in refusal(site(TDOA | {"reference": 9}))
    assert "reference" not in refusal(site(TDOA, nodes={}, topology={"generator": "rnig"}))


def test_a_heading_in_degrees_or_without_effect_is_pointed_out():
    scenario, set = site({"model": "bearing", "R": 0.01}), {"nodes.2.heading": 90}
    assert "radians" in warnings(scenario, set)
    assert any("bearing_from" in note for note in consensim.load(scenario, set).notes)
