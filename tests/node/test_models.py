import numpy as np
import pytest
from scipy.linalg import expm

import consensim
from node.models.base import Site, Tick
from node.models.registry import SENSORS, TARGETS
from tests.support.scenarios import assert_same, field, inline, refusal


@pytest.mark.parametrize(("name", "n"), [("constant-velocity", 4), ("constant-acceleration", 6)])
@pytest.mark.parametrize("dt", [0.1, 10.0])
def test_kinematic_targets_match_van_loans_discretisation(name, n, dt):
    A, W = np.eye(n, k=2), np.diag([0] * (n - 2) + [0.3] * 2)
    blocks = expm(np.block([[-A, W], [0 * A, A.T]]) * dt)
    motion, F = TARGETS[name](n, q=0.3), blocks[n:, n:].T
    np.testing.assert_allclose(motion.at(Tick(1, dt, dt)).function(np.eye(n)), F, atol=1e-10)
    np.testing.assert_allclose(motion.Q(dt), F @ blocks[:n, n:], atol=1e-9)


@pytest.mark.parametrize("omega", [0.0, 1e-12, -0.3])
def test_a_coordinated_turn_solves_its_differential_equation(omega):
    A = np.array([[0, 1, 0, 0], [0, 0, 0, -omega], [0, 0, 0, 1], [0, omega, 0, 0]])
    state = np.array([[1.0], [20], [3], [-4], [omega]])
    moved = TARGETS["coordinated-turn"](5, q=1).at(Tick(1, 2.0, 2.0)).function(state)
    np.testing.assert_allclose(moved, [*expm(2 * A) @ state[:4], [omega]])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("position", [7, 10]),
        ("range", [10]),
        ("bearing", [np.arctan(4 / 3)]),
        ("range-bearing", [10, np.arctan(4 / 3)]),
        ("rssi", [-60]),
        ("growth", [70 + 0.2 * np.cos(0.98)]),
    ],
)
def test_sensors_measure_from_their_node(name, expected):
    sensor = SENSORS[name](Site((1, 2), TARGETS["constant-velocity"](4, q=1)), R=1)
    assert sensor.h.function(np.array([[7.0], [10], [0], [0]]))[:, 0] == pytest.approx(expected)


OWN = """
import numpy as np

def move(x, dt):
    return [x[0] + dt * x[2], x[1] + dt * x[3], x[2], x[3]]

def radar(x, position):
    east, north = x[0] - position[0], x[1] - position[1]
    return [np.hypot(east, north), np.arctan2(north, east)]

class Radar:
    angles = [1]
    def __init__(self, position, noise):
        self.position, self.R = position, noise
    def __call__(self, x):
        offset = x[:2].T - self.position
        return [np.linalg.norm(offset), np.arctan2(offset.T[1], offset.T[0])]

def broken(x):
    return x[17]
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return tmp_path / "own.py"


def test_a_users_functions_give_the_result_of_the_built_in_models_on_processes(own):
    Q = 0.05 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
    changes = {"target.model": f"{own}:move", "target.q": None, "target.Q": Q}
    changes |= {"sensor.model": f"{own}:radar", "sensor.angles": [1]}
    assert_same(consensim.run(field(), changes), inline(field()))


def test_a_model_that_merges_columns_is_looped_over_and_says_so(own):
    sensor = {"model": f"{own}:Radar", "params": {"noise": [4, 0.0025]}}
    result = inline(field(sensor=sensor))
    assert_same(result, inline(field()))
    assert "slower" in " ".join(result.summary["scenario"]["notes"])


def test_a_model_that_cannot_work_is_refused_with_its_line(own):
    assert "(own.py, line 20)" in refusal(field(), {"sensor.model": f"{own}:broken"})
    assert "it defines move, radar" in refusal(field(), {"sensor.model": f"{own}:absent"})
