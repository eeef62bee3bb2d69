"""What the manual promises of a linear scenario, worked out without the product's help."""

import msgpack
import networkx as nx
import numpy as np

from tests.support.scenarios import P0, F, Q, measured
from tests.support.textbook import kalman

CENTER = "fusion_center"
WINDOWS = {"centralized": 0, "oosm": 50, "cgif": 10}
SUMMING = ("dgif", "cm", "icf")
INEXACT = ("gcf", "fcukf", "wacukf", "hcmci", "peer-ci", "kcf", "diffusion")


def named(fault):
    return {str(id) for id in fault.get("nodes", [fault["node"]] if "node" in fault else [])}


def active(document, step, kind):
    faults = document["faults"]
    return [f for f in faults if f["kind"] == kind and f["at"] <= step < f.get("until", np.inf)]


def dead(document, step):
    return {id for fault in active(document, step, "crash") for id in named(fault)}


def orbit(time, node, rate):
    """Each node circles the origin at its own distance and pace."""
    k = int(node)
    return (4 + k) * np.cos(k * (1 + rate * time)), (4 + k) * np.sin(k * (1 + rate * time))


def live_graph(document, step):
    topology = document["topology"]
    graph = nx.DiGraph([(str(a), str(b)) for a, b in topology["edges"]])
    graph = graph if topology["directed"] else graph.to_undirected().to_directed()
    if "radius" in (mobility := document.get("mobility", {})):
        points = {id: orbit(step, id, **mobility["params"]) for id in graph}
        graph = nx.random_geometric_graph(points, mobility["radius"], pos=points).to_directed()
    for fault in active(document, step, "link-down"):
        a, b = map(str, fault["between"])
        graph.remove_edges_from([(a, b), (b, a)])
    for inside in map(named, active(document, step, "partition")):
        graph.remove_edges_from([e for e in graph.edges if len(inside & set(e)) == 1])
    graph.remove_nodes_from(dead(document, step))
    return graph


def flooding_reaches_all(document, step, rounds):
    changes = [f for k in range(1, step + 1) for f in active(document, k, "link-change")]
    if document["links"].get("peer") or any(fault["links"] == "peer" for fault in changes):
        return False
    graph = live_graph(document, step)
    survivors = set(graph) - dead(document, step - 1)
    return survivors and nx.is_strongly_connected(graph) and nx.diameter(graph) <= rounds


def at_the_center(folder, window):
    """The readings that the journal says arrived there in time, by the step of that arrival."""
    values = {(taken, node): y for _, taken, node, y in measured(folder)}
    with (folder / "journal.msgpack").open("rb") as file:
        steps = [record for record in msgpack.Unpacker(file) if record["kind"] == "step"]
    arrivals = [(r["step"], taken, node) for r in steps for node, taken in r["arrivals"]]
    return [(*row, values[row[1:]]) for row in arrivals if row[0] - row[1] <= window]


def claims(result, document):
    """For each node that is to be exact: its readings, and whether it still is at a step."""
    algorithm, readings = document["filter"]["algorithm"], measured(result.folder)
    protocol, rounds = (result.summary["scenario"][key] for key in ("protocol", "rounds"))
    if "stale" in document["links"]["sensing"]:
        return
    if algorithm in WINDOWS:
        arrived = at_the_center(result.folder, WINDOWS[algorithm])
        yield CENTER, arrived, lambda step: CENTER not in dead(document, step)
    elif algorithm in SUMMING and protocol in ("flood", "tree", "hankel", "spectral"):
        rounds = rounds if protocol == "flood" else 2 * result.summary["scenario"]["diameter"] + 2
        for node in result.nodes:
            yield node, readings, lambda step: flooding_reaches_all(document, step, rounds)
    elif algorithm not in SUMMING + INEXACT:
        for node in set(result.nodes) - {CENTER}:
            own = [row for row in readings if row[2] == node]
            yield node, own, lambda step, node=node: node not in dead(document, step)


def assert_exact_where_claimed(result, document):
    """Also say whether that covered every scored estimate."""
    model, covered = (F, Q, np.array(document["target"]["x0"]), P0), set()
    for node, readings, holds in claims(result, document):
        column = result.nodes.index(node)
        for step in range(1, document["steps"] + 1):
            if not holds(step):
                break
            if node not in dead(document, step):
                exact = kalman([row for row in readings if row[0] <= step], step, model=model)
                for found, right in zip((result.means, result.covariances), exact, strict=True):
                    where = f"node {node}, step {step} of {document}"
                    np.testing.assert_allclose(
                        found[step - 1, column], right[-1], rtol=0, atol=1e-7, err_msg=where
                    )
        else:
            covered.add(node)
    return covered >= ({CENTER} & {*result.nodes} or {*result.nodes})
