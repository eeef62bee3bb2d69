"""`consensim check`, `consensim examples` and `consensim schema`."""

import tomllib
from typing import Annotated

import typer

from consensim.cli import common
from consensim.common.errors import InputError, suggest
from consensim.common.stages import stage
from topologies import bundled


def check(
    scenario: common.ScenarioArgument, set: common.Set = None, json: common.Json = False
) -> None:
    """Validate and describe a scenario; run nothing."""
    with common.guarded():
        from consensim.terminal import summaries
        from launch.scenario.describe import describe, notice_facts
        from launch.scenario.loading import load
        from launch.studies.variants import case_notices, load_variants

        loaded = load(scenario, common.changes(set))
        with stage("describing the scenario"):
            description = describe(loaded)
        if loaded.settings.cases:
            description |= notice_facts(case_notices(*load_variants(scenario, common.changes(set))))
    if json:
        common.print_json(description)
    else:
        summaries.show_description(description)


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this one.")] = None,
    json: common.Json = False,
) -> None:
    """List the bundled topology files, or print one to start your own from."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in bundled.examples().items()}
    with common.guarded():
        if name is not None and name not in texts:
            raise InputError(f"there is no example {name}; {suggest(name, texts)}")
    descriptions = {key: tomllib.loads(text)["description"] for key, text in texts.items()}
    if json:
        common.print_json(descriptions if name is None else tomllib.loads(texts[name]))
    elif name is not None:
        print(texts[name], end="")
    else:
        for key, description in descriptions.items():
            print(f"{key:<17}{description}")


def schema() -> None:
    """Print the JSON Schema of topology files, with which an editor completes and checks them."""
    from launch.scenario.json_schema import json_schema

    common.print_json(json_schema())
