"""`consensim watch`, and the page's part in `run --watch`."""

import shlex
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consensim.cli import common
from consensim.common.errors import InputError

if TYPE_CHECKING:
    from consensim.live.viewer import Viewer

Port = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=65535, help="The live page's port. Default: a free one."),
]


def watch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The result folder of a run.")],
    port: Port = None,
    terminal: Annotated[
        bool, typer.Option("--terminal", metavar="", help="Follow it here, not in the browser.")
    ] = False,
) -> None:
    """Attach to a running network, or play back a finished one."""
    with common.guarded():
        from consensim.live import viewer
        from consensim.live.feed import Feed
        from consensim.terminal.progress import follow
        from consensim.terminal.text import say
        from consensim.viewing.history import summary_of
        from launch.results.summary import as_recorded

        if {"cases", "papers"} & summary_of(folder).keys():
            raise InputError(f"{folder} holds a study, not a run; use consensim report")
        with closing(Feed(folder)) as feed:
            scenario = feed.history.scenario
        if terminal:
            steps = follow(folder, scenario)
            if (summary := as_recorded(summary_of(folder), steps))["status"] != "finished":
                done = f"{summary['steps_done']:,} of {summary['steps']:,} steps"
                why = f": {summary['error']}" if "error" in summary else ""
                say(f"{summary['status'].capitalize()} after {done}{why}", "bold", stderr=True)
            return
        with viewer.serving(folder, viewer.listen(port)) as server:
            announce(server)
            say("Ctrl-C closes the page.", "dim", stderr=True)
            server.process.wait()
    common.complain("the server of the live page has stopped")
    raise typer.Exit(common.FAILED)


def announce(server: "Viewer") -> None:
    from consensim.live.viewer import open_browser
    from consensim.terminal.text import say

    say(f"Live page: {server.url}", "bold", stderr=True)
    open_browser(server.doorway)


def linger(server: "Viewer", folder: Path) -> None:
    """After the run, keep the page for playback if someone is there to close it."""
    from consensim.terminal.text import say

    sys.stdout.flush()
    with suppress(KeyboardInterrupt):
        if sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
            say("The page stays open for playback. Ctrl-C closes it.", "dim", stderr=True)
            server.process.wait()
        else:
            say(f"To play it back: consensim watch {shlex.quote(str(folder))}", stderr=True)
