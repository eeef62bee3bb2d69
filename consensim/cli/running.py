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
    json: common.Json = False,
) -> None:
    """Launch a network, and record what every node estimates."""
    with common.guarded():
        from consensim.terminal import summaries
        from consensim.terminal.progress import run_view
        from launch.run import Run
        from launch.scenario.scenario import load

        loaded = load(scenario, common.changes(set, seed=seed, run=run))
        job = Run(loaded, engine)
        folder = common.result_folder(out, loaded.source.name, overwrite)
        summaries.introduce(job.summary["scenario"])
        with common.ending_in_summary(), run_view() as view:
            job.execute(folder, view)
    if json:
        common.print_json(job.summary)
    else:
        summaries.show_run(job.summary)
    common.leave(job.summary)
