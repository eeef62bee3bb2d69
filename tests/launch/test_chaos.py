"""Drawn graphs, algorithms, links and faults. CHAOS_CASES=500 runs more of them."""

import os
import random

import networkx as nx
import numpy as np
import pytest

import consensim
from tests.support.scenarios import assert_accounted, assert_same, field, inline, linear, rows

ALONE = ["ukf", "osukf", "gedpf", "gamdf", "multistep", "hypotheses", "robust"]
PEERS = ["dgif", "dgif", "dgif", "gcf", "fcukf", "wacukf", "likelihood"]
CENTERS = ["centralized", "cgif", "ci", "oose", "oosm", "robust-centralized"]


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


def drawn(draw):
    n, directed = draw.randint(4, 7), draw.random() < 0.3
    graph = nx.gnp_random_graph(n, 0.3, seed=draw.randrange(1000), directed=directed)
    nx.add_cycle(graph, range(n))
    graph = nx.relabel_nodes(graph, lambda node: node + 1)
    algorithm = draw.choice(ALONE + PEERS + CENTERS)
    stale = {
        "stale": {"model": "iid", "pmf": [0.6, 0.3, 0.1]},
        "loss": 0.2,
        "hold": draw.random() < 0.5,
    }
    protocols = ["laplacian", "metropolis", "dynamic", "ratio", "running-sum", "flood"]
    return draw.choice([field, linear])(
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


def accepted(seed):
    """The first scenario of this seed that is not refused."""
    draw = random.Random(seed)
    while True:
        try:
            return consensim.load(drawn(draw))
        except consensim.InputError:
            continue


@pytest.mark.parametrize("seed", range(int(os.environ.get("CHAOS_CASES", "12"))))
def test_no_hang_no_nan_one_result_and_every_packet_accounted_for(seed, tmp_path):
    scenario = accepted(seed)
    real, simulated = (
        consensim.run(scenario, out=tmp_path / "a"),
        inline(scenario, out=tmp_path / "b"),
    )
    for step, means in enumerate(real.means, 1):
        dead = {id for fault in scenario.faults if fault.active(step) for id in fault.dead}
        assert np.isfinite(means).all(axis=1).tolist() == [id not in dead for id in real.nodes]
    if np.isfinite(real.means).any():
        assert_same(real, simulated)
    assert rows(tmp_path / "a" / "links.csv") == rows(tmp_path / "b" / "links.csv")
    assert_accounted(tmp_path / "a")
