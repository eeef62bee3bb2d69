"""A scenario, a run and a study in a few lines."""

import json
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any

from consensim.common.wording import counted, in_bytes
from consensim.terminal.text import beside_best, facts, number, plus_minus, say, show, table
from launch.studies.outcome import as_typed

Summary = dict[str, Any]

MINUS_BEST = (
    '"minus best" is the RMSE minus that of the best case, compared run by run. '
    "Where its interval excludes 0, the difference is more than chance."
)
_TRAFFIC = ("dropped", "delayed", "reordered")
_LIMITS = {"bound": "posterior Cramer-Rao bound", "particles": "centralized particle filter"}
_COLUMNS = {
    "rmse": "rmse",
    "reference_rmse": "reference",
    "limit_rmse": "limit",
    "rmse_run_median": "run median",
    "availability": "availability",
    "anees": "anees",
    "anis": "anis",
    "bytes": "bytes",
    "diverged_runs": "diverged",
}
_SHOWN = {"messages", "bytes", "diverged_runs", *_TRAFFIC}


def headline(scenario: Summary) -> str:
    graph = f"{counted(scenario['nodes'], 'node')}, {counted(scenario['edges'], 'edge')}"
    return f"{scenario['name']}: {graph}, {_algorithm(scenario)}"


def _algorithm(scenario: Summary) -> str:
    if not scenario["protocol"]:
        return str(scenario["algorithm"])
    rounds = "" if scenario["rounds"] is None else f" ({counted(scenario['rounds'], 'round')})"
    return f"{scenario['algorithm']} over {scenario['protocol']}{rounds}"


def introduce(scenario: Summary) -> None:
    say(headline(scenario), "bold", stderr=True)
    _remark(scenario, stderr=True)


def _remark(remarks: Summary, *, stderr: bool = False) -> None:
    for note in remarks.get("notes", ()):
        say(f"note: {note}", "dim", stderr=stderr)
    said = remarks.get("scenario", {}).get("warnings", ())  # before the run began
    for warning in remarks.get("warnings", ()):
        if warning not in said:
            say(f"warning: {warning}", "yellow", stderr=stderr)


def show_description(scenario: Summary) -> None:
    say(headline(scenario), "bold")
    kind = "directed" if scenario["directed"] else "undirected"
    rows = [
        ("graph", f"{kind}, {_extent(scenario)}"),
        ("target", f"{scenario['target']} ({', '.join(scenario['state'])})"),
        ("sensors", ", ".join(f"{n} {model}" for model, n in scenario["sensors"].items())),
        ("rule", scenario["rule"]),
        ("steps", number(scenario["steps"])),
        *_cost(scenario),
        *((f"links.{name}", json.dumps(keys)) for name, keys in scenario["links"].items()),
        *(("fault", f"{fault['label']}: {span(fault)}") for fault in scenario["faults"]),
        *_replay(scenario),
    ]
    show(facts(rows))
    for key, recorded in scenario.get("recorded", {}).items():
        _show_recorded(key, recorded)
    _show_variances(scenario)
    _remark(scenario)


def _show_recorded(key: str, recorded: Summary) -> None:
    say(f"replay.{key}: {_some(recorded['files'])}, {counted(recorded['rows'], 'row')}", "bold")
    columns = ([str(c["column"]), c["role"], c["unit"], _first(c)] for c in recorded["columns"])
    show(table(["column", "role", "unit", "first value"], columns, labels=3))
    start, end = recorded["span"]
    rows = [("time span", f"{number(end - start)} s, from {_time(start)} to {_time(end)}")]
    if recorded["ignored"]:
        rows.insert(0, ("ignored", _some(recorded["ignored"])))
    if readings := recorded.get("readings"):
        rows.append(("readings", _some([f"{id}: {count:,}" for id, count in readings.items()])))
    show(facts(rows))


def _some(items: list[Any], most: int = 60) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def _first(column: Summary) -> str:
    if not isinstance(first := column["first"], float):
        return first or "none"
    return (
        _time(first)
        if column["role"] == "time"
        else f"{first:.6g} {column['converted_to']}".strip()
    )


def _time(seconds: float) -> str:
    """As a date, if it could be one of this century."""
    if not 946_684_800 < seconds < 4_102_444_800:
        return f"{seconds:.10g} s"
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3] + " UTC"


def _extent(scenario: Summary) -> str:
    if (share := scenario.get("connected_share")) is None:
        return f"diameter {scenario['diameter']}"
    shown = min(max(share, 0.01), 0.99) if 0 < share < 1 else share  # Rounding hides no split.
    return f"connected in {shown:.0%} of the steps, diameter up to {scenario['diameter']}"


def _cost(scenario: Summary) -> Iterator[tuple[str, str]]:
    if not (cost := scenario.get("cost")):
        return
    if cost["messages"] is None:
        yield "messages", "unknown, since the algorithm or protocol does not say what it sends"
    else:
        how = "at most" if cost["at_most"] else "about"
        yield "messages", f"{how} {number(cost['messages'])} in a run ({in_bytes(cost['bytes'])})"
    yield "memory", f"about {in_bytes(cost['memory'])} for a run with --engine inline"


def span(fault: Summary) -> str:
    if fault["until"] is None:
        return f"from step {fault['at']}"
    return f"steps {fault['at']} to {fault['until'] - 1}"


def _show_variances(scenario: Summary) -> None:
    if variances := list(scenario.get("variances", {}).items())[-10:]:
        rows = ([id, number(v["guaranteed"]), number(v["actual"])] for id, v in variances)
        show(table(["error variance", "guaranteed", "actual"], rows))


def fault_rows(faults: Iterable[Summary]) -> list[list[str]]:
    names = ("rmse_before", "rmse_during", "steps_to_recover")
    return [[f["label"], span(f), *(number(f[name]) for name in names)] for f in faults]


def _show_faults(metrics: Summary) -> None:
    if rows := fault_rows(metrics.get("faults", ())):
        show(table(["fault", "when", "rmse before", "during", "steps to recover"], rows, labels=2))


def _replay(scenario: Summary) -> Iterator[tuple[str, str]]:
    if replay := scenario.get("replay"):
        why = "".join(f"; {number(count)}: {reason}" for reason, count in replay["why"].items())
        yield "replay", f"{counted(replay['rows'], 'row')}, {number(replay['unused'])} unused{why}"


def show_run(summary: Summary) -> None:
    metrics, scenario = summary["metrics"], summary["scenario"]
    steps = counted(summary["steps"], "step")
    if summary["status"] != "finished":
        steps = f"after {summary['steps_done']:,} of {steps}"
    count = f"{len(summary['processes']):,} " if summary["processes"] else ""
    where = "inline" if summary["engine"] == "inline" else f"on {count}processes"
    say(
        f"{summary['status'].capitalize()} {steps} {where} in {summary.get('seconds', 0):.1f} s",
        "bold",
    )
    if summary["steps_done"]:
        unit = f" {scenario['unit']}".rstrip()
        unaided = f"prediction alone: {number(summary['rmse_prediction_only'])}{unit}"
        scored = [
            ("rmse", f"{number(metrics['rmse'])}{unit}  ({unaided})"),
            ("anees", f"{number(metrics['anees'], 3)}  (1 is consistent, more is overconfident)"),
        ]
        rows = (
            scored if metrics["rmse_components"] else [("rmse", "unknown without the true track")]
        )
        if (anis := number(metrics.get("anis"), 3)) != "-":
            rows.append(("anis", f"{anis}  (1 if the readings fit the model)"))
        if (metrics["availability"] or 0) < 1:
            share = number(metrics["availability"], 3)
            rows.append(("availability", f"{share}  (the share of node steps with an estimate)"))
        rows.append(("disagreement", number(metrics["disagreement"], 3) + unit))
        if "limit_rmse" in metrics:
            kind = _LIMITS[scenario["limit"]]
            rows.append(("limit", f"{number(metrics['limit_rmse'])}{unit}  ({kind})"))
        if "reference_distance" in metrics:
            distance = f"estimates are {number(metrics['reference_distance'], 3)}{unit} from it"
            rows.append(("reference", f"{number(metrics['reference_rmse'])}{unit}  ({distance})"))
        show(facts([*rows, *_counts(metrics), *_replay(scenario)]))
        _show_variances(scenario)
        _show_faults(metrics)
    _remark(summary)
    say(f"Result: {summary['folder']}")


def _counts(metrics: Summary) -> Iterator[tuple[str, str]]:
    if metrics["messages"]:
        traffic = [f"{number(metrics[name])} {name}" for name in ("bytes", *_TRAFFIC)]
        yield "messages", f"{number(metrics['messages'])}  ({', '.join(traffic)})"
    if metrics["diverged_runs"]:
        yield "diverged", "the estimates stopped being finite; the figures cover the steps before"
    elif metrics.get("health", {}).get("blown_up_runs"):
        yield "diverged", "the errors blew up; the figures include them"
    for name, value in metrics.items():
        if type(value) is int and value and name not in _SHOWN:
            yield name, number(value)


def show_study(summary: Summary) -> None:
    cases = summary["cases"]
    runs = f"{counted(len(cases), 'case')} of {counted(summary['runs'], 'run')}"
    say(f"{summary['status'].capitalize()}: {runs} in {summary.get('seconds', 0):.1f} s", "bold")
    if len(cases) == 1 and not _names(cases[0]):
        metrics = cases[0]["metrics"]
        names = [name for name, value in metrics.items() if isinstance(value, int | float)]
        show(table(["metric", "value"], ([name, _with_interval(cases[0], name)] for name in names)))
        _show_faults(metrics)
    elif cases:
        columns = {k: v for k, v in _COLUMNS.items() if any(k in case["metrics"] for case in cases)}
        if all(case["metrics"]["availability"] == 1 for case in cases):
            del columns["availability"]
        names = list(_names(cases[0]))
        header = [*names, *columns.values()]
        rows = [[*_names(c).values(), *(_with_interval(c, k) for k in columns)] for c in cases]
        if comparison := summary.get("comparison"):
            cells = ["minus best", *beside_best(**comparison)]
            for row, cell in zip([header, *rows], cells, strict=True):
                row.insert(len(names) + 1, cell)
        show(table(header, rows, labels=len(names)))
        if comparison:
            say(MINUS_BEST, "dim")
    if resumed := summary.get("resumed_runs"):
        say(f"{counted(resumed, 'run')} had been done before.", "dim")
    if summary["status"] != "finished":
        say(f"To resume, give the same command with --out {summary['folder']}")
    if any(plus_minus(ends) for case in cases for ends in case["intervals"].values()):
        say("± is half the width of a 95% confidence interval.", "dim")
    elif summary["runs"] > 1 and any(
        not case["intervals"] and (case["metrics"]["rmse"] or 0) > 0 for case in cases
    ):
        say("Every run gave the same result, so there is no confidence interval.", "dim")
    _remark(summary)
    say(f"Result: {summary['folder']}")


def _names(case: Summary) -> dict[str, str]:
    """Its label and its swept values, by their headings."""
    swept = {k: as_typed(v) for k, v in case["set"].items() if k not in case.get("own_keys", ())}
    return ({"case": case["label"]} if "label" in case else {}) | swept


def _with_interval(case: Summary, name: str) -> str:
    return number(case["metrics"].get(name)) + plus_minus(case["intervals"].get(name, ()))
