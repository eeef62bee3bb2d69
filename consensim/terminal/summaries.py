"""A scenario, a run and a study in a few lines."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from consensim.common.wording import counted, in_bytes
from consensim.terminal.descriptions import (
    LOG_HEADER,
    algorithm_name,
    recorded_logs,
    replay_rows,
    scenario_rows,
    span,
)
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
    return f"{scenario['name']}: {graph}, {algorithm_name(scenario)}"


def has_disagreement(scenario: Mapping[str, Any]) -> bool:
    """Whether at least two nodes have estimates that bear on the result."""
    return bool(scenario["nodes"] - scenario.get("unused_filters", 0) > 1)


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
    show(facts([*scenario_rows(scenario), *_cost(scenario)]))
    for log in recorded_logs(scenario):
        say(log.title, "bold")
        show(table(LOG_HEADER, log.columns, labels=3))
        show(facts(log.facts))
    _show_variances(scenario)
    _remark(scenario)


def _cost(scenario: Summary) -> Iterator[tuple[str, str]]:
    if not (cost := scenario.get("cost")):
        return
    if cost["messages"] is None:
        yield "messages", "unknown, since the algorithm or protocol does not say what it sends"
    else:
        how = "at most" if cost["at_most"] else "about"
        yield "messages", f"{how} {number(cost['messages'])} in a run ({in_bytes(cost['bytes'])})"
    yield "memory", f"about {in_bytes(cost['memory'])} for a run with --engine inline"
    if keys := cost.get("untuned"):
        named = ", ".join(keys[:3]) + (f" and {len(keys) - 3:,} more" if keys[3:] else "")
        times = cost["slowdown"]
        how = f"roughly {times:,.{int(times < 3)}f} times as long" if times else "longer"
        yield "speed", f"steps go packet by packet for {named}; in a study each takes {how}"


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
        if has_disagreement(scenario):
            rows.append(("disagreement", number(metrics["disagreement"], 3) + unit))
        if "limit_rmse" in metrics:
            kind = _LIMITS[scenario["limit"]]
            rows.append(("limit", f"{number(metrics['limit_rmse'])}{unit}  ({kind})"))
        if "reference_distance" in metrics:
            distance = f"estimates are {number(metrics['reference_distance'], 3)}{unit} from it"
            rows.append(("reference", f"{number(metrics['reference_rmse'])}{unit}  ({distance})"))
        show(facts([*rows, *_counts(metrics), *replay_rows(scenario)]))
        _show_variances(scenario)
        _show_faults(metrics)
    _remark(summary)
    say(f"Result: {summary['folder']}")


def _counts(metrics: Summary) -> Iterator[tuple[str, str]]:
    if metrics["messages"]:
        traffic = [f"{number(metrics[name])} {name}" for name in ("bytes", *_TRAFFIC)]
        yield "messages", f"{number(metrics['messages'])}  ({', '.join(traffic)})"
    if causes := metrics.get("dropped_by_cause"):
        yield "dropped", ", ".join(f"{number(count)} {name}" for name, count in causes.items())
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
