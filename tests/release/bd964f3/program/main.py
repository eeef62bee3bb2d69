"""A program against the API of bd964f3. It prints its numbers as JSON.

Run it in an empty folder, where it writes its results.
"""

import json
from pathlib import Path

import consensim

OWN = Path(__file__).with_name("own.py")
KEYS = {
    "steps": 6,
    "dt": 0.5,
    "target": {
        "model": f"{OWN}:Gusts",
        "params": {"wind": 0.3},
        "x0": [60, 80, 2, 1],
        "P0": [4, 4, 0.25, 0.25],
    },
    "topology": {"generator": "path", "n": 3, "spacing": 40},
    "mobility": {"model": f"{OWN}:patrol", "radius": 60},
    "sensor": {
        "model": f"{OWN}:sighting",
        "R": [1, 1e-3],
        "names": ["range", "bearing"],
        "angles": ["bearing"],
    },
    "filter": {"algorithm": f"{OWN}:Mixed", "params": {"trust": 0.8}},
    "consensus": {"protocol": "metropolis", "rounds": 2},
}
METRICS = ("rmse", "rmse_time_mean", "mae", "anees", "disagreement", "messages", "bytes")


def some(metrics):
    return {name: metrics[name] for name in METRICS}


def own_code():
    scenario = consensim.load(KEYS, set={"seed": 12})
    assert isinstance(scenario, consensim.Scenario)
    result = consensim.run(scenario, engine="processes", run=1, out="run")
    assert isinstance(result, consensim.Result)
    stored = consensim.read_result(result.folder)
    again = consensim.run(scenario, {"replay.measurements": stored.measurements}, engine="inline")
    arrays = ("times", "truth", "means", "covariances")
    return {
        "metrics": some(stored.metrics) | {"eager": stored.metrics["eager"]},
        "details": {name: stored.details[name].tolist() for name in ("algebra", "degree")},
        "last": {name: getattr(stored, name)[-1].tolist() for name in arrays},
        "ranges": stored.to_pandas("measurements")["range"].tolist(),
        "replayed": again.means[-1].tolist(),
        "warnings": type(stored.summary["warnings"]).__name__,
    }


def named_cases():
    cases = {"Ours": {}, "ICF": {"filter.algorithm": "icf", "filter.params": None}}
    swept = {"links.peer.loss": [0, 0.3]}
    found = consensim.study(
        KEYS, {"steps": 3}, runs=4, cases=cases, sweep=swept, seed=3, workers=1, out="study"
    )
    assert isinstance(found, consensim.StudyResult)
    stored = consensim.read_study(found.folder)
    assert all(isinstance(case, consensim.Case) for case in stored.cases)
    table = stored.to_latex(["rmse", "messages"], digits=4)
    return {
        "cases": [
            {
                "label": case.label,
                "swept": case.swept,
                "metrics": some(case.metrics),
                "by_run": case.by_run["rmse"].tolist(),
                "heavy_tail": type(case.heavy_tail).__name__,
            }
            for case in stored.cases
        ],
        "table": [word in table for word in ("tabular", "Ours", "ICF")],
        "width": stored.plot("sweep", width=3.5).get_figwidth(),
    }


def errors():
    raised = []
    for call in (
        lambda: consensim.inject("run", {"kind": "crash", "node": 2}),
        lambda: consensim.report("nowhere"),
        lambda: consensim.run(KEYS, {"filter.params": None}, engine="inline"),
    ):
        try:
            call()
        except consensim.InputError:
            raised.append("InputError")
        except consensim.RunError as error:
            raised.append(f"RunError, traceback: {'KeyError' in error.traceback}")
    return raised


parts = (own_code, named_cases, errors)
print(json.dumps({part.__name__: part() for part in parts}, indent=1))
