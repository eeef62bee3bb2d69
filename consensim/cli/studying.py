"""`consensim study`."""

from typing import Annotated, Any

import typer

from consensim.cli import common
from consensim.common.errors import InputError


def study(
    scenario: common.ScenarioArgument,
    runs: Annotated[int, typer.Option(metavar="N", help="Monte Carlo runs of each case.")],
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Try each value. Repeat it for every combination."),
    ] = None,
    set: common.Set = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    json: common.Json = False,
) -> None:
    """Run a scenario many times, for statistics with confidence intervals."""
    with common.guarded():
        from consensim.terminal import summaries
        from consensim.terminal.progress import progress_bar
        from launch.studies.study import Study, combinations

        changes = common.changes(set, seed=seed)
        cases = combinations(_swept(sweep or []))
        job = Study(
            scenario, runs, changes=changes, cases=cases, workers=workers, scheduler=scheduler
        )
        name = f"{job.scenarios[0].source.name}-study"
        with job.claim(common.result_path(out, name), overwrite=overwrite) as folder:
            summaries.introduce(job.summary["scenario"])
            label = f"{runs * len(job.scenarios):,} runs"
            with common.ending_in_summary(), progress_bar(label) as bar:
                job.execute(folder, bar)
    if json:
        common.print_json(job.summary)
    else:
        summaries.show_study(job.summary)
    common.leave(job.summary)


def _swept(assignments: list[str]) -> dict[str, list[Any]]:
    from launch.scenario.keys import assignment, values

    swept = {}
    for key, text in (assignment(text, "--sweep") for text in assignments):
        if key in swept:
            raise InputError(f"--sweep names {key} twice; list all its values in one")
        swept[key] = values(text)
    return swept
