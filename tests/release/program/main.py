"""A program against the first release's API. It prints its numbers as JSON.

Run it in an empty folder, where it writes its results.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np

import consensim

OWN = Path(__file__).with_name("own.py")
KEYS = {
    "steps": 6,
    "dt": 0.5,
    "target": {
        "model": f"{OWN}:drag",
        "params": {"k": 0.02},
        "names": ["x", "y", "vx", "vy"],
        "position": ["x", "y"],
        "Q": [0.1, 0.1, 0.01, 0.01],
        "x0": [60, 80, 2, 1],
        "P0": [4, 4, 0.25, 0.25],
    },
    "topology": {"generator": "ring", "n": 3, "spacing": 80},
    "sensor": {"model": f"{OWN}:Doppler"},
    "filter": {"algorithm": f"{OWN}:Gossip", "params": {"weight": 2}},
    "consensus": {"protocol": "metropolis", "rounds": 2},
    "links": {
        "peer": {
            "loss": {"model": f"{OWN}:jammed", "params": {"period": 3}},
            "delay": {"model": f"{OWN}:Slow"},
        }
    },
}
METRICS = ("rmse", "rmse_time_mean", "mae", "anees", "disagreement", "messages", "bytes")


def some(metrics):
    return {name: metrics[name] for name in METRICS}


def own_code():
    scenario = consensim.load(KEYS, set={"seed": 11})
    assert isinstance(scenario, consensim.Scenario)
    result = consensim.run(scenario, engine="processes", run=2, out="run", overwrite=True)
    assert isinstance(result, consensim.Result)
    stored = consensim.read_result(result.folder)
    arrays = ("times", "truth", "means", "covariances")
    return {
        "nodes": stored.nodes,
        "state": stored.state,
        "status": stored.summary["status"],
        "metrics": some(stored.metrics) | {"turns": stored.metrics["turns"]},
        "details": {name: stored.details[name].tolist() for name in ("heard", "clock")},
        "last": {name: getattr(stored, name)[-1].tolist() for name in arrays},
        "sd_x": stored.to_pandas()["sd_x"].tolist(),
        "error": stored.to_pandas("steps")["error"].tolist(),
        "axes": bool(stored.plot("error").axes),
    }


def sweep():
    swept = {"filter.params.weight": [1, 4]}
    found = consensim.study(KEYS, {"steps": 4}, runs=5, sweep=swept, seed=2, workers=1, out="study")
    assert isinstance(found, consensim.StudyResult)
    stored = consensim.read_study(found.folder)
    assert all(isinstance(case, consensim.Case) for case in stored.cases)
    return {
        "runs": stored.runs,
        "cases": [
            {
                "set": case.set,
                "metrics": some(case.metrics),
                "ends": len(case.intervals["rmse"]),
                "by_step": case.by_step["rmse"].tolist(),
                "by_run": case.by_run["rmse"].tolist(),
            }
            for case in stored.cases
        ],
        "table": stored.to_pandas()["rmse"].tolist(),
        "report": consensim.report("study").name,
    }


def graph():
    keys = {"steps": 4, "consensus.protocol": "flood", "sensor.model": "position", "sensor.R": 1}
    return some(consensim.run(nx.path_graph(3), keys, engine="inline", seed=9).metrics)


def injection():
    """The step at which the fault begins depends on the clock, so only its effect is printed."""

    def crash():
        for _ in range(3000):
            try:
                return consensim.inject("live", {"kind": "crash", "node": 2, "for": 2})
            except consensim.InputError:
                time.sleep(0.01)
        raise TimeoutError("the run took no fault")

    with ThreadPoolExecutor() as threads:
        first = threads.submit(crash)
        result = consensim.run("cv-oose4", {"steps": 60}, engine="inline", speed=40, out="live")
    missing = np.isnan(result.means[:, result.nodes.index("2"), 0])
    return (np.flatnonzero(missing) + 1 - first.result()).tolist()


def errors():
    raised = []
    for keys in ({"steps": -1}, {"filter.params": None}):
        try:
            consensim.run(KEYS, keys, engine="inline")
        except consensim.InputError:
            raised.append("InputError")
        except consensim.RunError:
            raised.append("RunError")
    return raised


parts = (own_code, sweep, graph, injection, errors)
print(json.dumps({part.__name__: part() for part in parts}, indent=1))
