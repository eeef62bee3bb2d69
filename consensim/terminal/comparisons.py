"""A paper's figures beside ours."""

from itertools import product
from typing import Any

from consensim.common.wording import counted
from consensim.terminal.text import number, plus_minus, say, show, table

Summary = dict[str, Any]


def show_experiment(experiment: Summary) -> None:
    rows, axes = experiment["rows"], experiment["axes"]
    runs = f"{counted(experiment['runs'], 'run')} of {experiment['scenario']}"
    print()
    say(f"{experiment['title']} ({runs})", "bold")
    if axes:
        _show_sweep(rows, axes)
        mean = sum(row["seconds_per_run"] for row in rows) / len(rows)
        say(f"Each figure is the {experiment['quantity']}; {number(1000 * mean, 2)} ms a run.")
    elif rows[0]["cell"]:
        header, *lines = grid(rows, experiment["beside"])
        show(table(header, lines))
        say(agreement(rows))
    else:
        _show_rows(rows, experiment["beside"])
    if diverged := sum(row["diverged_runs"] for row in rows):
        say(f"{diverged:,} runs diverged in all.", "yellow")
    for warning in experiment["warnings"]:
        say(f"warning: {warning}", "yellow")
    if experiment["remark"]:
        say(experiment["remark"], "dim")


def grid(rows: list[Summary], beside: list[str]) -> list[list[str]]:
    """A header and lines, laid out as the paper's table. The paper's figures are in brackets.

    Lines that are named alike up to a comma share their runs, and so the metrics `beside` them.
    """
    groups: dict[str, dict[str, dict[str, str]]] = {}
    for row in rows:
        line, column = row["cell"]
        lines = groups.setdefault(line.partition(",")[0], {})
        lines.setdefault(line, {})[column] = f"{row['ours']:.4f} ({row['paper']:.4f})"
    for row, name in product(rows, beside):
        group, column = row["cell"][0].partition(",")[0], row["cell"][1]
        line = f"{group}, {name.rpartition('_')[2]}"
        groups[group].setdefault(line, {})[column] = f"{row[name]:.4f}"
    columns = list(dict.fromkeys(row["cell"][1] for row in rows))
    body = [
        [k, *map(v.__getitem__, columns)] for lines in groups.values() for k, v in lines.items()
    ]
    return [["ours (the paper's)", *columns], *body]


def agreement(rows: list[Summary]) -> str:
    equal = sum(f"{row['ours']:.4f}" == f"{row['paper']:.4f}" for row in rows)
    return f"{equal} of the {len(rows)} figures equal the paper's in all four of its decimals."


def percent(difference: float | None) -> str:
    return "-" if difference is None else f"{difference:+z,.1%}"


def _show_rows(rows: list[Summary], beside: list[str]) -> None:
    def cells(row: Summary) -> list[str]:
        return [
            row["label"],
            "-" if row["paper"] is None else f"{row['paper']:.6g}",
            number(row["ours"], 5) + plus_minus(row["interval"]),
            percent(row["difference"]),
            number(1000 * row["seconds_per_run"], 2),
            *(number(row[name]) for name in beside),
        ]

    metrics = {row["metric"] for row in rows}
    header = [metrics.pop() if len(metrics) == 1 else "", "paper", "ours", "difference", "ms a run"]
    show(table([*header, *(name.replace("_", " ") for name in beside)], map(cells, rows)))


def _show_sweep(rows: list[Summary], axes: list[str]) -> None:
    lines: dict[str, dict[float, str]] = {}
    for row in rows:
        name = f"{row['at'][0]:g}" if len(axes) == 2 else row["label"]
        lines.setdefault(name, {})[row["at"][-1]] = number(row["ours"], 3)
    columns = [f"{value:g}" for value in next(iter(lines.values()))]
    show(table([" \\ ".join(axes), *columns], ([k, *v.values()] for k, v in lines.items())))
