"""Finding and reading what the user named: a TOML file, a bundled example or a bare graph."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from launch.scenario import keys
from topologies import bundled
from topologies.errors import InputError, suggest
from topologies.graph import Topology, from_networkx
from topologies.readers import is_graph_file
from topologies.text import read_text_with_notes

_PATH_KEYS = ("file", "replay.measurements", "replay.truth", "model", "algorithm", "local")


@dataclass(frozen=True)
class Source:
    """A scenario as written. Paths in it start from `folder`; `graph` is one given in Python."""

    label: str
    document: keys.Document
    folder: Path
    graph: Topology | None = None
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        path = Path(self.label)
        return self.folder.name if path.stem == "scenario" else path.name.partition(".")[0]

    def path(self, relative: str) -> Path:
        return self.folder / Path(relative).expanduser()

    def changed(self, changes: Mapping[str, Any]) -> "Source":
        located = {key: _from_here(key, value) for key, value in changes.items()}
        return replace(self, document=keys.changed(self.document, located))


def read_source(scenario: Any) -> Source:
    """Accepts a path, a bundled name, a dict shaped like the file, or a networkx graph."""
    if isinstance(scenario, str | Path):
        return _from_name(str(scenario))
    if hasattr(scenario, "is_directed"):
        return Source("graph", {"topology": {}}, Path.cwd(), from_networkx(scenario))
    if isinstance(scenario, Mapping):
        return Source("scenario.toml", keys.plain(scenario), Path.cwd())
    raise InputError(
        f"a scenario is a file, a bundled name, a dict or a networkx graph, not {scenario!r}"
    )


def _from_name(name: str) -> Source:
    path, examples = Path(name).expanduser(), bundled.examples()
    if name in examples and not path.is_file():
        return _from_toml(name, examples[name], Path.cwd())
    if (path / "scenario.toml").is_file():
        path /= "scenario.toml"
    if not path.exists() and not path.suffix:
        raise InputError(
            f"{name} is neither a file nor a bundled example; {suggest(name, examples)}"
        )
    folder = path.absolute().parent
    if is_graph_file(path):
        return Source(str(path), {"topology": {"file": path.name}}, folder)
    return _from_toml(str(path), path, folder)


def _from_toml(label: str, path: Path, folder: Path) -> Source:
    text, notes = read_text_with_notes(path)
    try:
        return Source(label, tomllib.loads(text), folder, notes=notes)
    except tomllib.TOMLDecodeError as error:
        slashes = r"; write a Windows path with / or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{label}: is not valid TOML: {error}{slashes}") from None
    except RecursionError:
        raise InputError(f"{label}: is nested too deeply to be a topology file") from None


def _from_here(key: str, value: Any) -> Any:
    """A path typed on the command line may start from the working folder."""
    if isinstance(value, str | Path) and key.endswith(_PATH_KEYS):
        file = str(value).rpartition(":")[0] if ".py:" in str(value) else str(value)
        if Path(file).suffix and Path(file).is_file():
            return str(Path(value).absolute())
    return value
