"""`consensim run`."""

from typing import Annotated

import typer

from consensim.cli import common


def run(
    scenario: common.ScenarioArgument,
    set: common.Set = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    engine: Annotated[
        str, typer.Option(metavar="processes|inline", help="A process per node, or all in one.")
    ] = "processes",
    seed: common.Seed = None,
    run: Annotated[
        int | None, typer.Option(metavar="K", help="Play run K of a study, counting from 0.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Pace the run at X times simulated time.")
    ] = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Keep to the wall clock: nobody waits for anyone.")
    ] = False,
    json: common.Json = False,
) -> None:
    """Launch a network, and record what every node estimates."""
    with common.guarded():
        from consensim.terminal import summaries
        from consensim.terminal.progress import run_view
        from consensim.terminal.text import say
        from launch.run import Run
        from launch.scenario.scenario import load

        loaded = load(scenario, common.changes(set, seed=seed, run=run))
        job = Run(loaded, engine, speed=speed, realtime=realtime)
        folder = common.result_folder(out, loaded.source.name, overwrite)
        summaries.introduce(job.summary["scenario"])
        say(f"Recording in {folder}", "dim", stderr=True)
        with common.ending_in_summary(), run_view() as view:
            job.execute(folder, view)
    if json:
        common.print_json(job.summary)
    else:
        summaries.show_run(job.summary)
    common.leave(job.summary)
