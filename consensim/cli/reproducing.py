"""`consensim reproduce`."""

import io
import sys
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from functools import partial
from typing import Annotated, Any

import typer

from consensim.cli import common


def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(help="yang2016, zhang2015, liu2020, ge2010 or tao2023. Default: all."),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Runs of each case. Default: the paper's."),
    ] = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    workers: common.Workers = None,
    json: common.Json = False,
) -> None:
    """Compute a paper's tables beside its own, and draw its figures."""
    found: dict[str, Any] = {}
    screen = io.StringIO() if json else sys.stdout
    with common.guarded(), ExitStack() as resources:
        from consensim.figures.reports import REPORT, write_report
        from consensim.papers import reproduction
        from consensim.terminal.comparisons import show_experiment
        from consensim.terminal.progress import progress_bar
        from consensim.terminal.text import say
        from launch.results.folder import ResultFolder, concluding
        from launch.results.summary import new_summary
        from launch.scenario.validation import chosen

        papers = reproduction.PAPERS
        papers = {paper: chosen("paper", paper, papers)} if paper else papers
        folder = common.result_path(out, paper or "papers")
        summary = new_summary() | {"folder": str(folder), "papers": found}
        held = resources.enter_context(ResultFolder(folder, overwrite=overwrite, names=[REPORT]))
        for name, chosen_paper in papers.items():  # Refuse now, not after an hour's work.
            for experiment in chosen_paper.experiments:
                if not experiment.shares and (own := folder / f"{name}-{experiment.name}").exists():
                    study = reproduction.study_of(experiment, runs, workers)
                    with study.claim(own, overwrite=overwrite):
                        pass

        def advance(bar: Callable[[float], None], share: float) -> None:
            held.begin(summary)
            bar(share)

        with common.ending_in_summary(), concluding(held, summary):
            if not held.replacing:
                held.begin(summary)
            for name, chosen_paper in papers.items():
                found[name] = {"citation": chosen_paper.citation, "experiments": []}
                with redirect_stdout(screen):
                    say(f"{name}: {chosen_paper.citation}", "bold")
                computed: dict[str, reproduction.Reproduction] = {}
                for experiment in chosen_paper.experiments:
                    if experiment.shares:
                        done = computed[experiment.shares].scored_as(experiment)
                    else:
                        own = folder / f"{name}-{experiment.name}"
                        with progress_bar(experiment.title) as bar:
                            done = reproduction.reproduce(
                                experiment,
                                runs,
                                workers,
                                own,
                                partial(advance, bar),
                                overwrite=overwrite,
                            )
                        computed[experiment.name] = done
                    found[name]["experiments"].append(done.as_json())
                    held.refresh(summary, now=True)
                    with redirect_stdout(screen):
                        show_experiment(done.as_json())
        if finished := summary["status"] == "finished":
            write_report(folder)
    if json:
        common.print_json(summary)
    else:
        say(f"Result: {folder}")
        if finished:
            say(f"Figures: {folder / 'report.html'}")
    common.leave(summary)
