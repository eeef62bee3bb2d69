"""Very wide priors, very exact sensors and odd units, against a filter in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from tests.support.scenarios import assert_a_batch_is_its_runs, field, inline, measured, studied

exactly = np.vectorize(Fraction, otypes=[object])

F = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
G = np.array([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]])
H = {"1": np.array([[1, 0.0, 0]]), "2": np.array([[1, 0.5, 0]]), "3": np.array([[1, 0.0, 0]])}
X0 = np.array([0, 10, 1.0])
NEVER_STALE = {"filter.stale": {"model": "iid", "pmf": [1 - 1e-60, 1e-60]}}
STALE = {"links.sensing.stale": {"model": "iid", "pmf": [0.6, 0.4]}}
FUSING = ("centralized", "dgif")
EXTREMES = [(1e10, 1e-6), (1e12, 1e-6), (1e14, 1e-4), (1, 1e-14)]


def chain(P0, R, units=(1, 1, 1), reading=1):
    """Position, velocity and acceleration, in any units, seen by three nodes."""
    D = np.diag(units)
    back = np.linalg.inv(D)
    target = {"F": D @ F @ back, "Q": D @ G @ D * 1e-6, "x0": D @ X0, "P0": D @ D * P0}
    return {
        "steps": 7,
        "topology": {"generator": "ring", "n": 3},
        "target": {"model": "linear", **target},
        "nodes": {
            id: {"sensor": {"model": "linear", "H": reading * rows @ back, "R": reading**2 * R}}
            for id, rows in H.items()
        },
        "consensus": {"protocol": "flood"},
    }


def rational_kalman(folder, nodes, P0, R, steps=7):
    x, P, A = exactly(X0), exactly(P0 * np.eye(3)), exactly(F)
    means, covariances, readings = [], [], measured(folder)
    for k in range(1, steps + 1):
        x, P = A @ x, A @ P @ A.T + exactly(G * 1e-6)
        for _, step, node, y in readings:
            h = exactly(H[node][0])
            if step == k and node in nodes and (S := h @ P @ h + Fraction(R)):
                K = P @ h / S
                x, P = x + K * (Fraction(y[0]) - h @ x), P - np.outer(K, K) * S
        means.append(x)
        covariances.append(P)
    return np.array(means, float), np.array(covariances, float)


def assert_close(means, covariances, expected, tolerance=1e-3):
    """To a share of each standard deviation, or to rounding where that is 0."""
    sd = np.sqrt(np.einsum("kii->ki", expected[1]))
    assert (np.abs(means - expected[0]) <= tolerance * sd + 1e-14 * np.abs(means).max()).all()
    assert (np.abs(covariances - expected[1]) <= tolerance * sd[:, None] * sd[..., None]).all()


def track(result, node):
    column = result.nodes.index(node)
    return result.means[:, column], result.covariances[:, column]


@pytest.mark.parametrize(("P0", "R"), [*EXTREMES, (100, 0), (1e12, 0)])
@pytest.mark.parametrize("algorithm", ["ukf", "gamdf", "multistep", "hypotheses"])
def test_a_local_filter_is_the_exact_kalman_filter(tmp_path, algorithm, P0, R):
    stale = {} if algorithm == "ukf" else NEVER_STALE
    result = inline(chain(P0, R), {"filter.algorithm": algorithm} | stale, out=tmp_path)
    for node in "12":
        assert_close(*track(result, node), rational_kalman(tmp_path, node, P0, R))


@pytest.mark.parametrize(("P0", "R"), EXTREMES)
@pytest.mark.parametrize("algorithm", ["centralized", "oosm", "cgif", "dgif"])
def test_fusing_all_readings_is_the_exact_kalman_filter(tmp_path, algorithm, P0, R):
    result = inline(chain(P0, R), {"filter.algorithm": algorithm}, out=tmp_path)
    assert_close(*track(result, result.nodes[-1]), rational_kalman(tmp_path, "123", P0, R))


@pytest.mark.parametrize(("P0", "R"), [(1, 1), (1e4, 1e-2), *EXTREMES])
def test_sharing_equal_priors_is_the_exact_kalman_filter(tmp_path, P0, R):
    one_round = {"protocol": "metropolis", "rounds": 1}  # which is exact on a triangle
    changes = {"filter": {"algorithm": "dgif", "share_prior": True}, "consensus": one_round}
    result = inline(chain(P0, R), changes, out=tmp_path)
    assert_close(*track(result, "1"), rational_kalman(tmp_path, "123", P0, R))


def test_a_batch_that_shares_only_some_priors_is_its_runs():
    changes = {"filter.algorithm": "hcmci", "consensus.protocol": "metropolis"}
    changes |= {"links.sensing.loss": 0.6, "target.start": X0 + 1}
    assert_a_batch_is_its_runs(chain(1e10, 0.1), changes)


@pytest.mark.parametrize("rule", ["unscented", "cubature", "gauss-hermite", "taylor"])
@pytest.mark.parametrize("algorithm", ["ukf", "centralized", "multistep", "dgif"])
def test_every_rule_is_exact_on_a_users_linear_model(tmp_path, algorithm, rule):
    (tmp_path / "m.py").write_text(
        "def f(x):\n    return [x[0] + x[1] + x[2] / 2, x[1] + x[2], x[2]]\n"
        "def h(x):\n    return x[0] + x[1] / 2\n"
    )
    scenario = chain(1e12, 1e-6)
    scenario["target"] = {"model": f"{tmp_path}/m.py:f", "Q": G * 1e-6, "x0": X0, "P0": 1e12}
    scenario["nodes"]["2"]["sensor"] = {"model": f"{tmp_path}/m.py:h", "R": 1e-6}
    changes = {"filter": {"algorithm": algorithm, "rule": rule}, "target.start": X0}
    changes |= NEVER_STALE if algorithm == "multistep" else {}
    result = inline(scenario, changes, out=tmp_path / "out")
    node, used = (result.nodes[-1], "123") if algorithm in FUSING else ("2", "2")
    assert_close(*track(result, node), rational_kalman(tmp_path / "out", used, 1e12, 1e-6))


@pytest.mark.parametrize(("P0", "R"), EXTREMES)
@pytest.mark.parametrize("algorithm", ["ci", "oose"])
def test_fusing_estimates_is_honest_and_as_good_as_one_node(algorithm, P0, R):
    scenario = chain(P0, R) | {"steps": 10, "warmup": 4}
    changes = {"filter.algorithm": algorithm, "links.uplink.loss": 0.1}
    found = studied(scenario, changes, runs=60)
    assert found["rmse"] < 1.3 * studied(scenario, {"filter.algorithm": "ukf"}, runs=60)["rmse"]
    assert 0.3 < found["anees"] < 1.3
    assert not found.get("inexact")


@pytest.mark.parametrize("algorithm", ["ci", "oose", "centralized"])
def test_a_center_is_exact_where_one_sensor_is(algorithm):
    changes = {"filter.algorithm": algorithm, "nodes.1.sensor.R": 0}
    result = inline(chain(100, 4), changes)
    means, covariances = track(result, result.nodes[-1])
    np.testing.assert_allclose(means[:, 0], result.truth[:, 0], rtol=1e-11)
    assert covariances[:, 0, 0].max() < 1e-20


@pytest.mark.parametrize(("P0", "R"), [(1e12, 1e-6), (100, 0)])
def test_hypotheses_tells_repeats_from_new_readings_of_an_exact_sensor(P0, R):
    changes = STALE | {"filter.algorithm": "hypotheses", "steps": 25, "warmup": 20}
    assert studied(chain(P0, R), changes | {"filter.hypotheses": 16}, runs=5)["rmse"] < 0.05


@pytest.mark.parametrize("algorithm", ["ukf", "gamdf", "multistep", "hypotheses", "oose"])
def test_a_batch_with_some_wide_runs_is_its_runs(algorithm):
    lossy = {"links.uplink.loss" if algorithm == "oose" else "links.sensing.loss": 0.4}
    stale = {} if algorithm in ("ukf", "oose") else STALE
    changes = {"filter.algorithm": algorithm, "target.start": X0 + 1}
    assert_a_batch_is_its_runs(chain(1e10, 0.1), changes | lossy | stale)


@pytest.mark.parametrize("units", [(1e6,) * 3, (1e-6,) * 3, (1e-25,) * 3, (1e-9, 1e7, 1e-3)])
@pytest.mark.parametrize(
    "algorithm", ["ukf", "gamdf", "multistep", "hypotheses", "centralized", "dgif", "oose", "ci"]
)
def test_other_units_give_the_same_estimates(algorithm, units):
    changes = {"filter.algorithm": algorithm, "filter.rule": "taylor"}
    changes |= STALE if algorithm in ("gamdf", "multistep", "hypotheses") else {}
    if algorithm == "ci":  # Its weights add variances, so they need one unit for all.
        units = (units[0],) * 3
    plain, scaled = inline(chain(9, 1), changes), inline(chain(9, 1, units, units[1]), changes)
    means, covariances = track(scaled, scaled.nodes[-1])
    expected = track(plain, plain.nodes[-1])
    assert_close(means / units, covariances / np.outer(units, units), expected, 1e-5)
    assert not scaled.metrics.get("inexact")


@pytest.mark.parametrize("unit", [1e6, 1e-6, 1e-15])
@pytest.mark.parametrize("rule", ["taylor", "unscented"])
def test_ranges_and_bearings_in_other_units_give_the_same_estimates(rule, unit):
    def means(unit):
        changes = {
            "topology.spacing": 100 * unit,
            "target.q": 0.05 * unit**2,
            "target.x0": unit * np.array([30, 40, 1, 0.5]),
            "target.P0": unit**2 * np.array([900, 900, 1, 1]),
            "sensor.R": [4 * unit**2, 0.0025],
        }
        return inline(field(), changes | {"filter": {"algorithm": "ukf", "rule": rule}}).means

    np.testing.assert_allclose(means(unit) / unit, means(1), atol=1e-6)


@pytest.mark.parametrize("algorithm", ["dgif", "cgif", "wacukf"])
def test_late_readings_of_an_exact_sensor_are_used_under_a_wide_prior(algorithm):
    late = {"model": "iid", "pmf": [0.6, 0.4]}
    steps = 60 if algorithm == "wacukf" else 12  # An average of covariances narrows slowly.
    changes = {"filter.algorithm": algorithm, "links.sensing.delay": late}
    found = studied(chain(1e12, 1e-6), changes | {"steps": steps, "warmup": steps - 6}, runs=40)
    assert found["rmse"] < 0.01
    assert 0.3 < found["anees"] < 1.5
