"""The `consensim` command. Each subcommand imports what it needs when it runs."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from consensim.cli.common import FAILED, complain
from consensim.cli.faults import fit, inject
from consensim.cli.inspecting import check, examples, schema
from consensim.cli.reporting import report
from consensim.cli.reproducing import reproduce
from consensim.cli.running import run
from consensim.cli.streams import harden
from consensim.cli.studying import study
from consensim.cli.watching import watch
from consensim.terminal.heartbeat import heartbeat
from launch.signals import end_on_signals

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (run, study, watch, report, check, examples, reproduce, inject, fit, schema):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"consensim {version('consensim')}")
        raise typer.Exit


@app.callback()
def _consensim(
    version: Annotated[
        bool,
        typer.Option("--version", metavar="", help="Show the version.", callback=_show_version),
    ] = False,
) -> None:
    """Simulate a sensor network: a process per node, faulty links, distributed estimation.

    Start with `consensim run field25 --watch`.
    """


def main() -> None:
    harden()
    end_on_signals()
    with suppress(MemoryError), heartbeat():
        app(prog_name="consensim")
        return
    # Only now has the traceback let go of what filled the memory.
    from node.plan import LESS_MEMORY

    complain(f"memory ran out; {LESS_MEMORY}")
    sys.exit(FAILED)
