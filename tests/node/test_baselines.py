"""The field's baselines, against plain NumPy written from their equations."""

import numpy as np
import pytest
from numpy.linalg import inv

import consensim
from tests.support import oracle
from tests.support.scenarios import (
    DIGRAPH,
    FAULTY,
    P0,
    SENSORS,
    X0,
    F,
    Q,
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    linear,
    measured,
    refusal,
    studied,
    walk,
    warnings,
)
from tests.support.textbook import kalman

BASELINES = ["kcf", "diffusion", "icf", "hcmci", "cm", "peer-ci"]
FILTERS = [{"algorithm": name} for name in BASELINES] + [{"algorithm": "peer-ci", "trigger": 0.3}]
KITE = {"directed": False, "edges": [[1, 2], [2, 3], [3, 1], [3, 4], [4, 5]]}
RESTART = {"kind": "crash", "node": 2, "at": 4, "until": 7}
every_filter = pytest.mark.parametrize(
    "filter", FILTERS, ids=lambda f: "-".join(map(str, f.values()))
)


def rounds_of(filter):
    return 1 if "trigger" in filter else 2


def hearing(document, step):
    """Entry (i, j) is 1 if node i hears node j."""
    A = np.zeros((5, 5))
    for j, i in oracle.live_graph(document, step).edges:
        A[int(i) - 1, int(j) - 1] = 1
    return A


def mixing(document, A, rounds):
    """Metropolis weights, or on a directed graph what push-sum comes to."""
    degree = hearing(document, 0).sum(axis=0)
    if document["topology"]["directed"]:
        W = np.linalg.matrix_power((A + np.eye(5)) / (1 + degree), rounds)
        return W / W.sum(axis=1, keepdims=True)
    W = A / (1 + np.maximum.outer(degree, degree))
    return np.linalg.matrix_power(W + np.diag(1 - W.sum(axis=1)), rounds)


def informed(x, P):
    """[P⁻¹ | P⁻¹ x] for each node."""
    return inv(P) @ np.concatenate([np.broadcast_to(np.eye(2), P.shape), x[..., None]], axis=-1)


def moments(information):
    P = inv(information[..., :2])
    return (P @ information[..., 2:])[..., 0], P


def summed(W, values):
    return np.tensordot(W, values, 1)


def evidence(readings, step):
    d = np.zeros((5, 2, 3))
    for _, taken, node, y in readings:
        H, R = SENSORS[node]
        d[int(node) - 1] += (taken == step) * H.T @ inv(R) @ np.column_stack([H, y])
    return d


def plain(name, document, readings):
    x, P = np.tile(X0, (5, 1)), np.tile(P0, (5, 1, 1))
    for step in range(1, document["steps"] + 1):
        prior, A = x @ F.T, hearing(document, step)
        a, d = informed(prior, F @ P @ F.T + Q), evidence(readings, step)
        W, near = mixing(document, A, 2), A + np.eye(5)
        b = W @ [1, 1, 1, 1, 0]
        x, P = moments(
            {
                "icf": 5 * summed(W, a / 5 + d),
                "hcmci": summed(W, a) + summed(W, d) / np.where(b, b, 1)[:, None, None],
                "cm": a + 5 * summed(W, d),
                "peer-ci": summed(W, a + d),
            }.get(name, a + summed(near, d))
        )
        if name == "kcf":
            for i in range(5):
                x[i] += 0.1 / (1 + np.linalg.norm(P[i])) * P[i] @ (A[i] @ (prior - prior[i]))
        if name == "diffusion":
            x = near @ x / near.sum(axis=1, keepdims=True)
        yield x, P


def plain_triggered(trigger, document, readings):
    """Row i of `held` is what node i holds of each node; the diagonal is what it last sent."""
    x, P = np.tile(X0, (5, 1)), np.tile(P0, (5, 1, 1))
    held, S = np.tile(X0, (5, 5, 1)), np.tile(P0, (5, 5, 1, 1))
    W, own = mixing(document, hearing(document, 0), 1), np.eye(5, dtype=bool)
    for step in range(1, document["steps"] + 1):
        x, P = moments(informed(x @ F.T, F @ P @ F.T + Q) + evidence(readings, step))
        held, S = held @ F.T, F @ S @ F.T + Q
        for j in range(5):
            ratio, shift = inv(S[j, j]) @ P[j], x[j] - held[j, j]
            kl = np.trace(ratio) - 2 + shift @ inv(S[j, j]) @ shift - np.log(np.linalg.det(ratio))
            if kl / 2 >= trigger:
                reached = (hearing(document, step)[:, j] > 0) | own[j]
                held[reached, j], S[reached, j] = x[j], P[j]
        beliefs = informed(held, S)
        beliefs[own] = informed(x, P)
        x, P = moments(np.einsum("ij,ijkl->ikl", W, beliefs))
        yield x, P


@pytest.mark.parametrize("topology", [KITE, DIGRAPH], ids=["undirected", "directed"])
@every_filter
def test_a_baseline_follows_its_equations_while_a_link_and_a_sensor_fail(
    filter, topology, tmp_path
):
    faults = [
        {"kind": "link-down", "between": [3, 4], "at": 4, "until": 8},
        {"kind": "sensor-outage", "node": 1, "at": 6, "until": 10},
    ]
    consensus = {"rounds": rounds_of(filter)}
    document = linear(topology, filter=filter, consensus=consensus, faults=faults)
    result = inline(document, out=tmp_path)
    if "trigger" in filter:
        expected = plain_triggered(filter["trigger"], document, measured(tmp_path))
        assert 0.2 < result.metrics["messages"] / (12 * hearing(document, 0).sum()) < 0.9
    else:
        expected = plain(filter["algorithm"], document, measured(tmp_path))
    means, covariances = zip(*expected, strict=True)
    np.testing.assert_allclose(result.means, means, atol=1e-9)
    np.testing.assert_allclose(result.covariances, covariances, atol=1e-9)


@pytest.mark.parametrize("name", ["kcf", "diffusion", "icf", "cm"])
def test_on_a_complete_graph_late_readings_and_a_restart_leave_a_kalman_filter(name, tmp_path):
    links = {"sensing": {"delay": {"model": "iid", "pmf": [0.4, 0.3, 0.1, 0.2]}}}
    complete = {"generator": "complete", "n": 5}
    document = linear(complete, filter={"algorithm": name}, links=links, faults=[RESTART])
    result = inline(document, out=tmp_path)
    means, covariances = kalman(measured(tmp_path), 12, model=(F, Q, X0, P0))
    np.testing.assert_allclose(result.means[-1], [means[-1]] * 5, atol=1e-7)
    np.testing.assert_allclose(result.covariances[-1], [covariances[-1]] * 5, atol=1e-7)


def on_a_window(Q):
    document = linear(KITE, consensus={"rounds": 1}, links={"sensing": {"delay": 2}})
    return document | {"target": document["target"] | {"Q": Q}}


@pytest.mark.parametrize("Q", [Q, np.diag([0, 0.1])], ids=["regular", "singular"])
def test_icf_is_dgif_with_shared_priors(Q):
    icf, dgif = (inline(on_a_window(Q), {"filter.algorithm": name}) for name in ("icf", "dgif"))
    assert_same(icf, dgif, rtol=1e-6)


def test_a_trigger_fuses_singular_beliefs_too():
    document = on_a_window(np.diag([0, 0.1]))
    eager = studied(document, {"filter.algorithm": "peer-ci", "filter.trigger": 1e-9}, runs=100)
    alone = studied(document, {"filter.algorithm": "ukf"}, runs=100)
    assert eager["anees"] < 1.1
    assert eager["rmse"] < alone["rmse"]


@every_filter
def test_where_the_angle_wraps_makes_no_difference(filter):
    def around(angle):
        target = {"model": "linear", "F": 1, "Q": 0.002, "x0": angle, "P0": 0.01, "angles": [0]}
        document = {"steps": 15, "topology": KITE, "target": target, "filter": filter}
        document |= {"sensor": {"model": "linear", "H": 1, "R": 0.02}, "faults": [RESTART]}
        document |= {"links": {"sensing": {"delay": 1}, "peer": {"loss": 0.2}}}
        return inline(document, {"consensus.rounds": rounds_of(filter)}).means

    turned = np.angle(np.exp(1j * (around(np.pi) - np.pi)))
    np.testing.assert_allclose(turned, around(0.0), atol=1e-8)


def troubled(filter):
    links = {"peer": FAULTY, "sensing": {"stale": {"model": "iid", "pmf": [0.7, 0.3]}}}
    consensus = {"rounds": rounds_of(filter)}
    return field(
        steps=8, filter=filter | {"gate": 3}, consensus=consensus, links=links, faults=[RESTART]
    )


@every_filter
def test_a_batch_of_a_baseline_is_its_runs_under_faults(filter):
    assert_a_batch_is_its_runs(troubled(filter), runs=2)


@every_filter
def test_the_engines_agree_on_a_baseline_under_faults(filter):
    assert_engines_agree(troubled(filter))


@pytest.mark.parametrize("filter", [FILTERS[3], *FILTERS[5:]], ids=["hcmci", "peer-ci", "trigger"])
def test_the_conservative_baselines_stay_consistent_under_loss_delay_and_restarts(filter):
    faults = [RESTART, {"kind": "crash", "node": 4, "at": 6}]
    document = linear(KITE, steps=20, filter=filter, consensus={"rounds": 1}, faults=faults)
    (case,) = consensim.study(document, {"links.peer": FAULTY}, runs=300, workers=1).cases
    assert 0.4 < case.metrics["anees"] < 1
    assert max(case.by_step["anees"]) < 1.2


@pytest.mark.parametrize("angles", [{}, {"target.angles": [0]}], ids=["plain", "angle"])
@pytest.mark.parametrize("name", BASELINES)
def test_the_cost_estimate_of_a_baseline_is_what_it_sends(name, angles):
    document = walk(3, steps=2, filter={"algorithm": name}, consensus={"rounds": 2})
    result = inline(document, angles | {"links.sensing.delay": 1})
    cost = result.summary["scenario"]["cost"]
    assert [cost[key] for key in ("messages", "bytes")] == [
        result.metrics[key] for key in ("messages", "bytes")
    ]


@pytest.mark.parametrize("name", BASELINES)
def test_only_the_baselines_that_can_be_overconfident_are_warned_of(name):
    said = warnings("sparse100", {"filter.algorithm": name})
    assert ("overstate" in said) == (name in ("icf", "cm"))
    assert ("overconfident" in said) == (name in ("kcf", "diffusion"))
    assert bool(said) == (name not in ("hcmci", "peer-ci"))


def test_kcf_warns_of_too_high_a_gain_and_of_delays():
    said = warnings("field25", {"filter.algorithm": "kcf", "consensus.epsilon": 0.6})
    assert "kcf can diverge" in said
    assert "as good as lost" in said


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"filter.algorithm": "icf"}, 'is for the algorithm "peer-ci"'),
        ({"consensus.rounds": 2}, "at most once a step"),
        ({"consensus.protocol": "flood"}, "needs fixed weights"),
        ({"filter.iterations": 3}, "filter.iterations is for"),
    ],
)
def test_what_a_trigger_cannot_do_is_refused(changes, reason):
    assert reason in refusal(linear(filter=FILTERS[-1], consensus={}), changes)


def test_a_result_of_kcf_names_no_protocol_and_can_be_run_again(tmp_path):
    result = inline(linear(filter={"algorithm": "kcf"}, consensus={}), out=tmp_path)
    assert not result.summary["scenario"]["protocol"]
    assert_same(inline(tmp_path / "scenario.toml"), result)
