"""`consensim run`."""

from contextlib import ExitStack
from typing import Annotated

import typer

from consensim.cli import common, watching
from consensim.common.errors import InputError
from launch.engines.garbage import lasting
from launch.engines.processes.server_process import head_start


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
    watch: Annotated[
        bool,
        typer.Option(
            "--watch", metavar="", help="Show the run in the browser, at a pace to follow."
        ),
    ] = False,
    port: watching.Port = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Pace the run at X times simulated time.")
    ] = None,
    realtime: Annotated[
        bool,
        typer.Option(
            "--realtime", metavar="", help="Give each round a deadline on the wall clock."
        ),
    ] = False,
    scheduler: common.Scheduler = None,
    json: common.Json = False,
) -> None:
    """Launch a network, and record what every node estimates."""
    with ExitStack() as page:
        with common.guarded():
            if engine == "processes" and not scheduler:
                page.enter_context(head_start())
            with lasting():
                from consensim.live import viewer
                from consensim.live.pace import watchable
                from consensim.terminal import summaries
                from consensim.terminal.progress import own_run_view
                from consensim.terminal.text import say
                from launch.results.recorder import usual_dt
                from launch.run import Run
                from launch.scenario.loading import load

            if port is not None and not watch:
                raise InputError("--port sets the live page's port; add --watch")
            loaded = load(scenario, common.changes(set, seed=seed, run=run))
            if watch and speed is None and not realtime:
                speed = watchable(loaded.steps, usual_dt(loaded))
            job = Run(loaded, engine, speed=speed, realtime=realtime, scheduler=scheduler)
            listener = page.enter_context(viewer.listen(port)) if watch else None
            folder = common.result_path(out, loaded.source.name)
            claimed = page.enter_context(job.claim(folder, overwrite=overwrite))
            summaries.introduce(job.summary["scenario"])
            say(f"Recording in {folder}", "dim", stderr=True)
            if listener:
                server = page.enter_context(viewer.serving(folder, listener))
                watching.announce(server)
            with common.ending_in_summary(), own_run_view(job.summary["scenario"]) as view:
                job.execute(claimed, view, viewer.Welcome(server).awaited if listener else bool)
        if json:
            common.print_json(job.summary)
        else:
            summaries.show_run(job.summary)
        if watch and job.summary["status"] == "finished":
            watching.linger(server, folder)
    common.leave(job.summary)
