"""What the subcommands share: options, exit statuses, and keeping standard output for --json."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from consensim.common.errors import InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

ScenarioArgument = Annotated[
    str, typer.Argument(help="A TOML topology file, a bundled example's name, or a graph file.")
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE", help="Change a key, as in `links.peer.loss=0.3`. Repeatable."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The result folder. Default: a new one in results/."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", metavar="", help="Replace a result that is in --out.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed, in place of the file's.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes to use. Default: all cores.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
Json = Annotated[
    bool, typer.Option("--json", metavar="", help="Print one JSON object and nothing else.")
]


@contextmanager
def guarded() -> Iterator[None]:
    """Turn refusals into messages and exit statuses, and what user code prints into stderr."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        complain(str(error))
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def ending_in_summary() -> Iterator[None]:
    """For a run or a study, whose summary says how it ended."""
    from consensim.common.errors import RunError

    try:
        yield
    except (RunError, KeyboardInterrupt):
        return


def complain(message: str) -> None:
    from consensim.common.wording import printable

    for line in message.splitlines():
        print(printable(line if line[:1] == " " else f"error: {line}"), file=sys.stderr)


def leave(summary: dict[str, Any]) -> None:
    """Exit with the status that the summary calls for."""
    if summary["status"] == "failed":
        complain(summary["error"])
        raise typer.Exit(FAILED)
    if summary["status"] != "finished":
        print("Interrupted. Every process has ended.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


def changes(assignments: list[str] | None, **keys: Any) -> dict[str, Any]:
    from consensim.api import with_keys
    from launch.scenario.keys import assignment, value

    pairs = [assignment(text, "--set") for text in assignments or ()]
    return with_keys({key: value(text) for key, text in pairs}, **keys)


def result_path(out: Path | None, name: str) -> Path:
    from launch.results.folder import new_folder

    return new_folder(name) if out is None else out


def print_json(value: Any) -> None:
    from launch.results.summary import to_json

    print(to_json(value, ascii=True))
