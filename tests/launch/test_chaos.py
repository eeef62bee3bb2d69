"""Drawn graphs, algorithms, links and faults. CHAOS_CASES=2000 runs more of them."""

import random
from functools import partial
from itertools import count

import networkx as nx
import numpy as np
import pytest

import consensim
from tests.support import oracle
from tests.support.draws import seeds
from tests.support.scenarios import (
    P0,
    F,
    Q,
    assert_accounted,
    assert_same,
    field,
    inline,
    linear,
    rows,
)

ALONE = ["ukf", "osukf", "gedpf", "gamdf", "multistep", "hypotheses", "robust"]
PEERS = ["dgif", "dgif", "dgif", "gcf", "fcukf", "wacukf", "likelihood"]
BASELINES = ["kcf", "diffusion", "icf", "hcmci", "cm", "peer-ci", "peer-ci"]
CENTERS = ["centralized", "cgif", "ci", "oose", "oosm", "robust-centralized"]
# Local filters send nothing and are seldom refused, so a free draw would mostly end on them.
IN_TURN = ["dgif", "cgif", "icf", "oosm", "fcukf", "peer-ci", "ci", "kcf", "dgif", "multistep"]
IN_TURN += ["hcmci", "oose", *ALONE, *PEERS, *BASELINES, *CENTERS]
OVERCONFIDENT = {
    "overstated-information",
    "biased-protocol",
    "covariance-not-fused",
    "stale-beyond-depth",
    "held-values",
}


def some(draw, options):
    return {key: value for key, value in options.items() if draw.random() < 0.35}


def link(draw):
    bursts = {"model": "gilbert-elliott", "rate": draw.uniform(0, 0.5), "burst": draw.uniform(1, 5)}
    stay = draw.random()
    chain = {"model": "markov", "transition": [[stay, 1 - stay], [0.5, 0.5]], "values": [0, 3]}
    order = draw.choice([{"fifo": True}, {"reorder": draw.random()}])
    effects = {"loss": draw.choice([bursts, draw.random(), 1]), "delay": draw.choice([chain, 1])}
    effects |= {"duplicate": draw.random(), "corrupt": draw.uniform(0, 0.4)}
    return some(draw, effects | order | {"bandwidth": draw.choice([10, 100, 1000])})


def fault(draw, graph, center):
    nodes, at = [*graph, *["fusion_center"] * center], draw.randint(1, 10)
    kinds = [
        {"kind": "crash", "node": draw.choice(nodes)},
        {"kind": "crash", "nodes": draw.sample(nodes, 2)},
        {"kind": "partition", "nodes": draw.sample(nodes, 2)},
        {"kind": "link-down", "between": draw.choice(list(graph.edges))},
        {"kind": "link-change", "loss": draw.random(), "delay": draw.randint(0, 2)},
        {"kind": "sensor-outage", "node": 1},
        {"kind": "sensor-bias", "node": 2, "bias": 0.05},
        {"kind": "sensor-stuck", "node": 3},
    ]
    return (
        draw.choice(kinds)
        | {"at": at}
        | some(draw, {"unplanned": True})
        | ({"until": at + draw.randint(1, 4)} if draw.random() < 0.7 else {})
    )


def drawn(draw, algorithm=None):
    n, directed = draw.randint(4, 7), draw.random() < 0.3
    graph = nx.gnp_random_graph(n, 0.3, seed=draw.randrange(1000), directed=directed)
    nx.add_cycle(graph, range(n))
    graph = nx.relabel_nodes(graph, lambda node: node + 1)
    algorithm = algorithm or draw.choice(ALONE + PEERS + BASELINES + CENTERS)
    stale = {
        "stale": {"model": "iid", "pmf": [0.6, 0.3, 0.1]},
        "loss": 0.2,
        "hold": draw.random() < 0.5,
    }
    protocols = ["laplacian", "metropolis", "dynamic", "ratio", "running-sum", "flood"]
    document = draw.choice([field, linear])(
        steps=12,
        seed=draw.randrange(1000),
        topology={"edges": list(graph.edges), "directed": directed},
        filter={"algorithm": algorithm, "rule": draw.choice(["unscented", "cubature", "taylor"])}
        | some(draw, {"gate": 3, "learn_delay": True}),
        consensus={
            "protocol": draw.choice([*protocols, "hankel", "spectral", "tree"]),
            "rounds": 4,
        },
        links=some(draw, {"peer": link(draw), "uplink": link(draw)})
        | {"sensing": draw.choice([{}, stale, link(draw)])},
        faults=[fault(draw, graph, algorithm in CENTERS) for _ in range(draw.randint(0, 4))],
    )
    return sometimes_triggered(draw, document)


def limited(draw, document):
    """Perhaps with limited sight, moving nodes, a changing graph and loss by distance."""
    sight = some(draw, {"reach": draw.uniform(8, 80), "field_of_view": 4, "detection": 0.7})
    own = [node.get("sensor") for node in document.get("nodes", {}).values()]
    for sensor in (document["sensor"], *own):
        if isinstance(sensor, dict):
            sensor |= sight
    if draw.random() < 0.5:
        radius = {"radius": draw.uniform(8, 22)} if draw.random() < 0.8 else {}
        document["mobility"] = {"model": oracle.orbit, "params": {"rate": draw.random()}} | radius
        document["topology"]["directed"] &= not radius
    if draw.random() < 0.2:
        loss = {"model": "distance", "midpoint": draw.uniform(5, 30), "width": 3}
        document["links"]["peer"] = document["links"].get("peer", {}) | {"loss": loss}
    return document


def drawn_world(draw, algorithm):
    """With random routes too, and a world that differs from what the filters believe."""
    document = limited(draw, drawn(draw, algorithm))
    if draw.random() < 0.2:
        document["mobility"] = {"model": "random-waypoint", "speed": 5} | some(draw, {"radius": 15})
    if isinstance(document["sensor"], dict):
        document["sensor"] |= some(draw, {"outliers": {"rate": 0.2, "scale": 5}})
        document["target"] |= some(draw, {"manoeuvres": [{"at": 4, "until": 7, "turn_rate": 0.2}]})
        document["filter"] |= some(draw, {"sensor": {"bias": 0.01}})
    else:
        document["filter"] |= some(draw, {"target": {"Q": [[1, 0], [0, 1]]}})
    return document


def sometimes_triggered(draw, document):
    if document["filter"]["algorithm"] != "peer-ci" or draw.random() < 0.5:
        return document
    return document | {"filter": document["filter"] | {"trigger": draw.random()}, "consensus": {}}


def accepted(seed, drawn):
    """The scenarios of this seed that are not refused."""
    draw = random.Random(seed)
    for _ in range(1000):
        try:
            yield consensim.load(document := drawn(draw)), document
        except consensim.InputError:
            continue
    pytest.fail("nearly every drawn scenario is refused")


def assert_the_living_have_estimates(result, scenario):
    for step, (means, covariances) in enumerate(
        zip(result.means, result.covariances, strict=True), 1
    ):
        dead = {id for fault in scenario.faults if fault.active(step) for id in fault.dead}
        finite = np.isfinite(means).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2))
        assert finite.tolist() == [id not in dead for id in result.nodes]


@seeds(3, 12, "CHAOS_CASES")
def test_no_hang_no_nan_one_result_and_every_packet_accounted_for(seed, tmp_path):
    scenario, _ = next(accepted(seed, partial(drawn_world, algorithm=IN_TURN[seed % len(IN_TURN)])))
    real, simulated = (
        consensim.run(scenario, out=tmp_path / "a"),
        inline(scenario, out=tmp_path / "b"),
    )
    assert_the_living_have_estimates(real, scenario)
    if np.isfinite(real.means).any():
        assert_same(real, simulated)
    assert rows(tmp_path / "a" / "links.csv") == rows(tmp_path / "b" / "links.csv")
    assert_accounted(tmp_path / "a")


def timed(draw, table):
    at = draw.randint(1, 10)
    until = {"until": at + draw.randint(1, 4)} if draw.random() < 0.8 else {}
    return table | {"at": at} | until | some(draw, {"unplanned": True})


def slow_link(draw):
    late = draw.choice([draw.randint(1, 3), {"model": "iid", "pmf": [0.4, 0.3, 0.1, 0.2]}])
    bursts = {"model": "gilbert-elliott", "rate": 0.3, "burst": 3}
    effects = {"delay": late, "loss": draw.choice([0.3, bursts]), "reorder": 0.3, "duplicate": 0.3}
    return some(draw, effects) or {"delay": late}


def drawn_linear(draw):
    """The linear model, from a start that makes a reading credited to the wrong step far off."""
    document = drawn(draw)
    graph = nx.DiGraph(document["topology"]["edges"])
    algorithm = draw.choice(
        [*["dgif"] * 8, *["cgif", "oosm"] * 2, *CENTERS[:4], *ALONE[:6], *PEERS[3:6], *BASELINES]
    )
    nodes = [*graph, *["fusion_center"] * 2 * (algorithm in CENTERS)]
    classes = ["sensing", "uplink" if algorithm in CENTERS else "peer"]
    chain = {"model": "markov", "transition": [[0.7, 0.3], [0.4, 0.6]]}
    stale = {"stale": draw.choice([1, 3, chain, {"model": "iid", "pmf": [0.5, 0.3, 0.2]}])}
    stale |= some(draw, {"loss": 0.2})

    def any_fault():
        change = {"kind": "link-change", "links": draw.choice(classes)} | slow_link(draw)
        return timed(
            draw,
            draw.choice(
                [
                    {"kind": "crash", "node": draw.choice(nodes)},
                    {"kind": "crash", "nodes": list(dict.fromkeys(draw.sample(nodes, 3)))},
                    {"kind": "partition", "nodes": draw.sample(list(graph), 2)},
                    {"kind": "link-down", "between": draw.choice(list(graph.edges))},
                    {"kind": "sensor-outage", "node": draw.randint(1, 4)},
                    change,
                    change | {"node": draw.randint(1, 4)},
                ]
            ),
        )

    exact = draw.choice(["flood", "flood", "flood", "tree", "hankel", "spectral"])
    averaging = {
        "protocol": draw.choice(["metropolis", "ratio", "running-sum"]),
        "rounds": draw.choice([1, 5, 30]),
    }
    consensus = draw.choice([{}, {"protocol": exact}, {"protocol": exact}, averaging])
    counts = some(draw, {"node_count": "effective"}) | some(draw, {"share_prior": False})
    scenario = linear(
        document["topology"],
        seed=document["seed"],
        filter={"algorithm": algorithm} | (counts if algorithm in ("dgif", "cm") else {}),
        consensus=consensus,
        links=some(draw, {"peer": slow_link(draw)})
        | {"uplink": draw.choice([{}, slow_link(draw)])}
        | {"sensing": draw.choice([{}, stale, slow_link(draw), slow_link(draw)])},
        faults=[any_fault() for _ in range(draw.randint(1, 4))],
    )
    scenario["target"]["x0"] = [3, -3] if draw.random() < 0.5 else [60, -40]
    return limited(draw, sometimes_triggered(draw, scenario))


def predicts_overconfidence(notice):
    overstates = notice.code == "poor-mixing" and "overstate" in notice.text
    return overstates or notice.code in OVERCONFIDENT


def assert_honest_and_no_worse_than_prediction(scenario, document):
    """At every step at which a scored node lives. The factor of 2 allows for 150 runs."""
    case = consensim.study(scenario, runs=150, workers=1).cases[0]
    assert case.metrics["diverged_runs"] == 0, document
    P = P0
    for step, anees, rmse in zip(count(1), case.by_step["anees"], case.by_step["rmse"]):
        P = F @ P @ F.T + Q
        if set(scenario.scoring.nodes) - oracle.dead(document, step):
            assert anees <= 2, (step, document)
            assert rmse**2 <= 2 * np.trace(P), (step, document)


@seeds(10, 40, "CHAOS_CASES")
def test_the_estimate_is_the_kalman_filters_or_honest(seed, tmp_path):
    """No bound holds where `check` predicts overconfidence, so the seed goes on to another draw."""
    for index, (scenario, document) in enumerate(accepted(seed, drawn_linear)):
        result = inline(scenario, out=tmp_path / str(index))
        assert_the_living_have_estimates(result, scenario)
        if oracle.assert_exact_where_claimed(result, document):
            return
        if not any(map(predicts_overconfidence, scenario.notices)):
            assert_honest_and_no_worse_than_prediction(scenario, document)
            return
