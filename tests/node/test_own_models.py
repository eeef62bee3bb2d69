"""A user's target or sensor is the model that they wrote, whichever shape they wrote it for."""

import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    measured,
    refusal,
    studied,
    walk,
)

F = np.eye(4) + np.eye(4, k=2)
MODELS = """
import math
import numpy as np

F = np.eye(4) + np.eye(4, k=2)

def either(x, position): return np.hypot(x[0] - position[0], x[1] - position[1])
def many(x, position): return np.linalg.norm(x[:2] - position[:2, None], axis=0)
def many_kept(x, position): return np.sqrt(((x[:2] - position[:2, None]) ** 2).sum(0)[None])
def many_only(x, position): return np.hypot(x[0, :] - position[0], x[1, :] - position[1])
def one(x, position): return np.linalg.norm(x[:2] - position[:2])
def one_axis(x, position): return np.linalg.norm(x[:2] - position[:2], axis=0)
def one_math(x, position): return math.dist(x[:2], position[:2])
def column(x, position): return math.hypot(x[0, 0] - position[0], x[1, 0] - position[1])
def mixes_later(x, position, step):
    offset = [x[0] - position[0], x[1] - position[1]]
    return np.linalg.norm(offset) if step > 9 else np.hypot(*offset)
def many_mixes_later(x, position, step):
    return np.linalg.norm(x[:2] - position[:2, None], axis=0 if step < 9 else None)
def mixes_far_away(x, position):
    offset = [x[0] - position[0], x[1] - position[1]]
    return np.linalg.norm(offset) if np.any(x[0] > 35) else np.hypot(*offset)

def moves_many(x): return F @ x + np.zeros(4)[:, None]
def moves_one(x): return F @ x + np.zeros(4)
def moves_stacked(x): return np.hstack([x[:2] + x[2:], x[2:]])
def moves_transposed(x): return np.array([x[0] + x[2], x[1] + x[3], x[2], x[3]]).T
def moves_unless_square(x): return F @ (x.T if x.shape[-1] == 4 else x)

def summed(x): return np.vstack([x[:2], x[2:]]).sum(axis=0)
def broken(x): return x[:, 0] + missing

class Growing:
    def __call__(self, x): return x
    def Q(self, step): return 0.1 * step**2
class Fading(Growing):
    def R(self, step): return [[4 / step]]
class ByTime(Growing):
    def Q(self, dt, *, time): return 0.1 * (time / dt) ** 2
    def R(self, time): return 2 / time
class Remade(Growing):
    def __init__(self, step=1): self.R = 4 / step
class ByLength(Growing):
    def Q(self, T): return 3 * T
class ByK(Growing):
    def Q(self, k): return 3 * k
class Wrong(Growing):
    def Q(self, step): return 3 - step
    def R(self, k): return k
class Raises(Growing):
    def Q(self, dt): return 1 / 0
class ByPlace(Growing):
    def R(self, position): return 1 + position[0]
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(MODELS)
    return f"{tmp_path}/own.py:{{}}".format


def is_slow(scenario):
    return any("one at a time" in note for note in consensim.load(scenario).notes)


def ranging(model):
    return field(sensor={"model": model, "R": 1}, filter={"recovery": False})


@pytest.mark.parametrize(
    ("name", "slow"),
    [
        *((name, False) for name in ("either", "many", "many_kept", "many_only")),
        *((name, True) for name in ("one", "one_axis", "one_math", "column")),
        *((name, True) for name in ("mixes_later", "many_mixes_later", "mixes_far_away")),
    ],
)
def test_a_range_is_a_range_however_it_is_written(own, name, slow):
    assert_same(inline(ranging(own(name))), inline(ranging("range")), rtol=1e-7)
    assert is_slow(ranging(own(name))) == slow
    assert not consensim.load(ranging(own(name))).warnings


@pytest.mark.parametrize("name", ["many", "one", "stacked", "transposed", "unless_square"])
def test_a_target_is_the_same_however_it_is_written(own, name):
    keys = {"Q": 0.1, "x0": [30, 40, 1, 0.5], "P0": 1}
    ours = field(target={"model": own(f"moves_{name}"), **keys})
    theirs = field(target={"model": "linear", "F": F, **keys})
    # Four runs make the states square.
    assert studied(ours, runs=4)["rmse"] == pytest.approx(studied(theirs, runs=4)["rmse"])
    assert is_slow(ours) == (name != "many")


@pytest.mark.parametrize("name", ["many", "column"])
def test_the_way_to_call_a_model_reaches_node_processes(own, name):
    assert_engines_agree(ranging(own(name)), {"steps": 3})


def test_a_model_that_suits_both_shapes_with_other_values_is_told_which_counts(own):
    plain = consensim.load(field(sensor={"model": own("summed"), "R": 1}))
    assert "it is taken to be written for (n, M)" in plain.notes[0]
    pair = field(sensor={"model": own("summed"), "R": [1, 1]})
    (notice,) = consensim.load(pair).notices
    assert (notice.code, "written for (n,)" in notice.text) == ("ambiguous-model", True)


def test_a_model_that_fails_for_both_shapes_shows_both_errors(own):
    said = refusal(field(sensor={"model": own("broken"), "R": 1}))
    assert all(text in said for text in ("IndexError", "NameError", "own.py, line"))


STEPS = np.arange(1, 9)
Q, R = 0.1 * STEPS**2, 4 / STEPS


def changing(model, nodes=2, **tables):
    target = {"model": model, "x0": 0, "P0": 1}
    return walk(nodes, steps=8, dt=0.5, target=target, sensor={"model": model}) | tables


def kalman(readings, R=R):
    """The mean and variance in each step, from (step, value) pairs."""
    x, P, found = 0.0, 1.0, []
    for step in STEPS:
        P += Q[step - 1]
        for y in (y for taken, y in readings if taken == step):
            gain = P / (P + R[step - 1])
            x, P = x + gain * (y - x), (1 - gain) * P
        found.append((x, P))
    return np.transpose(found)


def assert_is_kalman(result, expected):
    np.testing.assert_allclose(result.means[:, -1, 0], expected[0], rtol=1e-7)
    np.testing.assert_allclose(result.covariances[:, -1, 0, 0], expected[1], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        *(("Fading", algorithm) for algorithm in ("dgif", "cgif", "centralized", "icf", "cm")),
        ("ByTime", "dgif"),
        ("Remade", "dgif"),
    ],
)
def test_noise_that_changes_with_the_step_gives_the_kalman_filter(own, name, algorithm, tmp_path):
    scenario = changing(own(name), filter={"algorithm": algorithm})
    result = inline(scenario, out=tmp_path / "out")
    assert_is_kalman(result, kalman([(k, y[0]) for _, k, _, y in measured(result.folder)]))


def test_changing_noise_is_the_same_on_both_engines_and_in_a_batch(own):
    assert_engines_agree(changing(own("Fading")))
    assert_a_batch_is_its_runs(changing(own("Fading")))


def test_the_world_draws_the_noise_of_each_step_and_the_bound_knows_it(own):
    scenario = changing(own("Fading"), metrics={"limit": "bound"})
    (case,) = consensim.study(scenario, runs=4000, workers=1).cases
    deviations = np.sqrt(kalman([(step, 0) for step in STEPS] * 2)[1])
    np.testing.assert_allclose(case.by_step["rmse"], deviations, rtol=0.04)
    np.testing.assert_allclose(case.by_step["limit"], deviations, rtol=1e-6)
    deaf = scenario | {"sensor": {"model": "linear", "H": 1, "R": 1e12}}
    (case,) = consensim.study(deaf, runs=4000, workers=1).cases
    np.testing.assert_allclose(case.by_step["rmse"], np.sqrt(1 + Q.cumsum()), rtol=0.04)


@pytest.mark.parametrize("algorithm", ["dgif", "ukf", "multistep", "gamdf"])
@pytest.mark.parametrize("link", ["delay", "stale"])
def test_an_old_reading_has_the_noise_of_the_step_that_took_it(own, algorithm, link):
    scenario = changing(own("Fading"), 1, filter={"algorithm": algorithm})
    if (algorithm, link) == ("ukf", "stale"):
        scenario["filter"]["algorithm"] = "hypotheses"
    result = inline(scenario, {f"links.sensing.{link}": 1, "steps": 8})
    expected = kalman([(step, 0) for step in STEPS[:-1]])[1, -1]
    assert result.covariances[-1, 0, 0, 0] == pytest.approx(expected, rel=1e-4)


def test_a_logged_sd_replaces_the_noise_of_its_own_step_only(own, tmp_path):
    lines = [f"{step},1,{step / 3},{3 if step == 4 else ''}" for step in STEPS]
    (log := tmp_path / "log.csv").write_text("\n".join(["time,node,z,sd", *lines]))
    scenario = changing(own("Fading"), 1, replay={"measurements": str(log)})
    del scenario["dt"]
    # The prior holds at a log's first time, so its first step adds no process noise.
    result = inline(scenario, {"target.P0": 1 + Q[0]})
    assert_is_kalman(result, kalman([(k, k / 3) for k in STEPS], np.where(STEPS == 4, 9, R)))


def test_noise_may_depend_on_where_the_node_is(own):
    sensor = {"model": own("ByPlace")}
    scenario = walk(2, sensor=sensor) | {
        "nodes": {"1": {"position": [1, 0]}, "2": {"position": [3, 0]}}
    }
    assert inline(scenario).covariances[0, 0, 0, 0] == pytest.approx(1 / (1 / 2 + 1 / 2 + 1 / 4))


@pytest.mark.parametrize(("name", "codes"), [("ByLength", []), ("ByK", ["ambiguous-argument"])])
def test_an_argument_of_Q_with_another_name_is_the_length_of_the_step(own, name, codes):
    scenario = changing(own(name), sensor={"model": "linear", "H": 1, "R": 1e12})
    assert inline(scenario).covariances[-1, 0, 0, 0] == pytest.approx(1 + 8 * 3 * 0.5)
    assert [notice.code for notice in consensim.load(scenario).notices] == codes


def test_noise_that_cannot_be_had_is_a_clear_error(own):
    assert "R asks for k, which it is never passed" in refusal(changing(own("Wrong")))
    assert "Q failed with ZeroDivisionError" in refusal(changing(own("Raises")))
    with pytest.raises(consensim.RunError, match=r"at step 4: .*Q has the negative variance -1"):
        inline(changing(own("Wrong")), {"sensor.R": 1})
