"""`consensim report`."""

from pathlib import Path
from typing import Annotated

import typer

from consensim.cli import common


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, a study or `reproduce`.")
    ],
    json: common.Json = False,
) -> None:
    """Draw a result: one self-contained report.html, and each figure as PNG and PDF."""
    with common.guarded():
        from consensim.figures.reports import write_report
        from consensim.terminal.text import say

        page, figures = write_report(folder)
    if json:
        common.print_json({"report": str(page), "figures": [str(path) for path in figures]})
    else:
        say(f"Report: {page}")
        if figures:
            say(f"Figures, as PNG and PDF: {figures[0].parent}")
