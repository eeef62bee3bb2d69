"""Bearings under a wide prior, recovery with one sensor, and states that are angles."""

import numpy as np
import pytest

from node.filters.ukf import update
from node.gaussian import linalg as la
from node.gaussian.belief import Gaussian
from node.gaussian.rule import Map
from node.gaussian.rules import RULES
from node.models.base import Noise, Sensor
from tests.support.scenarios import inline, studied

BEARING = Sensor(Map(lambda x: np.arctan2(x[1:2], x[:1]), (0,)), Noise(np.eye(1) * 1e-3), ("b",))


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("n", [2, 4, 6, 9])
def test_a_bearing_moves_a_wide_belief_towards_the_reading(name, n):
    rule = RULES[name](None, 3 if n < 9 else 2).guarded()
    grid = np.meshgrid(np.linspace(-np.pi, np.pi, 17), [-0.1, 0.1], [2.0, 3.5, 5.0, 10.0])
    direction, off, sd = (values.ravel() for values in grid)
    mean = np.zeros((n, len(sd)))
    mean[:2] = 10 * np.cos(direction), 10 * np.sin(direction)
    x = update(Gaussian(mean, la.identity(n) * sd**2), BEARING, rule, (direction + off)[None]).mean
    turned = np.angle((x[0] + 1j * x[1]) * np.exp(-1j * direction)) / off
    assert np.abs(turned - 1).max() < 0.75  # What is left of the gap to the reading.


def test_the_wide_update_is_the_best_linear_one():
    x = np.array([[10.0], [0.0]]) + 5 * np.random.default_rng(1).normal(size=(2, 200_000))
    bearings = np.arctan2(x[1], x[0])
    best = 0.1 * np.mean(x[1] * bearings) / (np.mean(bearings**2) + 1e-3)
    prior = Gaussian(np.array([[10.0], [0], [0], [0]]), 25 * la.identity(4))
    found = update(prior, BEARING, RULES["unscented"](None, 3).guarded(), np.array([[0.1]]))
    assert found.mean[1, 0] == pytest.approx(best, rel=0.15)


def test_a_compass_fixes_a_heading_whose_points_wind_round():
    compass = Sensor(Map(lambda x: np.angle(np.exp(1j * x[:1])), (0,)), BEARING.noise, ("h",))
    prior = Gaussian(np.zeros((4, 1)), 4 * la.identity(4))
    found = update(prior, compass, RULES["unscented"](None, 3).guarded(), np.array([[1.0]]))
    assert (found.mean[0, 0], found.cov[0, 0, 0]) == pytest.approx((1, 1e-3), rel=1e-3)


def test_taylor_finds_the_tangent_under_a_prior_far_wider_than_the_distance():
    prior = Gaussian(np.array([[3.0], [4.0]]), 1e12 * la.identity(2))
    jacobian = RULES["taylor"](None, 3).propagate(BEARING.h, prior).jacobian()
    np.testing.assert_allclose(jacobian.ravel(), [-4 / 25, 3 / 25], rtol=1e-5)


@pytest.mark.parametrize("algorithm", ["ci", "oose"])
def test_a_center_fuses_angles_the_short_way_round(algorithm):
    """Turning the scenario by π puts the nodes' estimates on both sides of the cut."""

    def errors(heading):
        target = {"model": "linear", "F": 1, "Q": 1e-4, "x0": heading, "P0": 1e-3, "angles": [0]}
        scenario = {
            "steps": 20,
            "topology": {"generator": "ring", "n": 3},
            "target": target,
            "sensor": {"model": "linear", "H": 1, "R": 1e-2},
        }
        result = inline(scenario, {"filter.algorithm": algorithm})
        return np.angle(np.exp(1j * (result.means[:, -1] - result.truth)))

    np.testing.assert_allclose(errors(np.pi), errors(0.0), atol=1e-9)


ALONE = {
    "steps": 60,
    "topology": {"nodes": ["a"]},
    "nodes": {"a": {"position": [0, 0]}},
    "target": {"model": "constant-velocity", "q": 0.02, "x0": [0, 6, 0, 0], "P0": [30, 30, 1, 1]},
    "sensor": {"model": "range-bearing", "R": [16, 1e-3]},
}


def test_recovery_leaves_a_lone_sensor_no_worse():
    on, off = (studied(ALONE, {"filter.recovery": state}, runs=300) for state in (True, False))
    assert "recoveries" not in on
    assert on["rmse"] <= off["rmse"]


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("algorithm", ["ukf", "dgif", "cgif", "centralized", "ci", "wacukf"])
def test_every_algorithm_follows_a_first_bearing(tmp_path, algorithm, own):
    (tmp_path / "m.py").write_text(
        "import numpy\ndef h(x):\n    return numpy.arctan2(x[1], x[0])\n"
    )
    model = {"model": f"{tmp_path}/m.py:h", "angles": [0]} if own else {"model": "bearing"}
    target = {"x0": [10, 0, 0, 0], "P0": [25, 25, 0, 0], "q": 0, "start": [10, 1, 0, 0]}
    scenario = ALONE | {"steps": 1, "sensor": model | {"R": 1e-6}}
    changes = {"target": ALONE["target"] | target, "filter.algorithm": algorithm}
    assert 0.5 < inline(scenario, changes).means[0, -1, 1] < 1.3
