"""`consensim inject` and `consensim fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from consensim.cli import common
from consensim.common.errors import InputError, suggest


def inject(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The running network's folder.")],
    fault: Annotated[list[str], typer.Argument(help="A kind, its nodes, and KEY=VALUE pairs.")],
    json: common.Json = False,
) -> None:
    """Change a running network.

    For example:

    * `crash 7 for=20`, `restart 7`
    * `partition 1 2 3`, `link-down 1 2`, `heal`
    * `sensor-bias 7 bias=0.1`, `sensor-outage 7`, `sensor-stuck 7`
    * `tamper 7 scale=2`, `tamper 7 replay=5`
    * `links.peer.loss=0.3`, `link-change 7 delay=2`
    """
    with common.guarded():
        from consensim.terminal.descriptions import span
        from consensim.terminal.text import say
        from launch.engines.control_channel import ask

        answer = ask(folder, {"faults": orders(fault)})
    if json:
        common.print_json(answer)
    else:
        for facts in answer["faults"]:
            say(
                f"{facts['label']}: "
                f"{'taken back' if facts['until'] == facts['at'] else span(facts)}"
            )


def orders(words: list[str]) -> list[dict[str, Any]]:
    """Fault tables from the words of a command line.

    >>> orders(["crash", "7", "for=20", "heal"])
    [{'kind': 'crash', 'nodes': ['7'], 'for': 20}, {'kind': 'heal'}]
    """
    from launch.engines.steering import ENDINGS
    from launch.scenario import keys
    from launch.scenario.build.faults import KINDS

    kinds, found = (*KINDS, *ENDINGS), list[dict[str, Any]]()
    for word in words:
        if word in kinds:
            found.append({"kind": word})
        elif word.startswith("{"):
            found.append(keys.value(word))
        elif word.startswith("links.") and word.partition("=")[0].count(".") >= 2:
            _, links, rest = word.split(".", 2)
            found.append(_set({"kind": "link-change", "links": links}, rest))
        elif not found:
            raise InputError(f'"{word}" is not a kind of fault; {suggest(word, kinds)}')
        elif "=" in word[1:]:
            found[-1] = _set(found[-1], word)
        else:
            found[-1].setdefault("nodes", []).append(word)
    for order in found:
        for model in (order.get("delay"), order.get("loss")):
            if isinstance(model, dict) and isinstance(model.get("file"), str):
                model["file"] = str(Path(model["file"]).expanduser().absolute())
    return found


def _set(order: dict[str, Any], word: str) -> dict[str, Any]:
    from launch.scenario import keys

    key, text = keys.assignment(word, "inject")
    if key in ("nodes", "between") and not text.startswith("["):
        return order | {key: text.split(",")}
    return keys.changed(order, {key: text if key in ("node", "from", "to") else keys.value(text)})


def fit(
    trace: Annotated[Path, typer.Argument(help="A table of seq,delay, or the output of ping.")],
    tick: Annotated[
        float | None,
        typer.Option(metavar="T", min=1e-12, help="A tick's length, in the trace's own unit."),
    ] = None,
    states: Annotated[
        int, typer.Option(metavar="N", min=1, max=1000, help="The most states of the delay chain.")
    ] = 4,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet, in an .xlsx file of several.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="The variable, in a .mat file of several.")
    ] = None,
    json: common.Json = False,
) -> None:
    """Fit Gilbert-Elliott loss and Markov delays to a recorded trace, and print them as TOML."""
    with common.guarded():
        from launch.recordings.links import fitting
        from launch.recordings.links.traces import read_trace

        found = fitting.fit(read_trace(trace, sheet=sheet, variable=variable), tick, states)
    if json:
        common.print_json(found)
        return
    loss, delay, unit = found["loss"], found["delay"], f" {found['unit']}".rstrip()
    print(
        f"# {found['packets']:,} packets, {loss['rate']:.2%} lost, mean burst {loss['burst']:.2f}"
    )
    print(f"# Median delay {found['median_delay']:g}{unit}; a tick is {found['tick']:g}{unit}.")
    for note in found["notes"]:
        print(f"# Note: {note}.")
    print("[links.peer]")
    print(f'loss = {{ model = "gilbert-elliott", rate = {loss["rate"]}, burst = {loss["burst"]} }}')
    if isinstance(delay, int):
        print(f"delay = {delay}")
    else:
        rows = "".join(f"    {row},\n" for row in delay["transition"])
        print(f'delay.model = "markov"\ndelay.values = {delay["values"]}')
        print(f"delay.transition = [\n{rows}]")
