"""The files that a scenario reads, and the copies of them that let a result stand on its own."""

import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from launch.results.summary import replace_file
from launch.scenario.describe import resolved
from launch.scenario.faults import Fault
from launch.scenario.scenario import Scenario
from network.plugins import is_plugin


def sources(scenario: Scenario) -> list[Path]:
    """Every file that the scenario reads, as an absolute path."""
    source = scenario.source
    named = [Path(source.label).name, *_named(source.document)]
    named += _named(tomllib.loads(resolved(scenario, scenario.faults, {})))
    return list(dict.fromkeys(p.absolute() for p in map(source.path, named) if p.is_file()))


def stored_files(scenario: Scenario, faults: Sequence[Fault] | None = None) -> dict[str, bytes]:
    """The contents of scenario.toml and inputs/, by their names within the result's folder.

    During a run, `faults` brings the list up to date, and only the files that this changes come.
    """
    replay, copies, files = scenario.settings.replay, {}, {}
    for key in ("measurements", "truth") if replay else ():
        if file := getattr(replay, key):
            copies[key] = f"inputs/{key}{''.join(Path(file).suffixes[-2:])}"
            if faults is None:
                files[copies[key]] = scenario.source.path(file).read_bytes()
    text = resolved(scenario, scenario.faults if faults is None else faults, copies)
    return files | {"scenario.toml": text.encode()}


def store_scenario(folder: Path, scenario: Scenario, faults: Sequence[Fault] | None = None) -> None:
    files = stored_files(scenario, faults)
    text = files.pop("scenario.toml").decode()
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    replace_file(folder / "scenario.toml", text)


def _named(item: Any, key: str = "") -> Iterator[str]:
    if isinstance(item, dict | list):
        for name, inner in item.items() if isinstance(item, dict) else (("", v) for v in item):
            yield from _named(inner, name)
    elif isinstance(item, str) and (key in ("file", "measurements", "truth") or is_plugin(item)):
        yield item.rpartition(":")[0] if is_plugin(item) else item
