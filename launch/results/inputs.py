"""The files that a scenario reads, and the copies of them that let a result stand on its own."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from launch.recordings.own_files import portable
from launch.scenario.build.faults import Fault
from launch.scenario.describe import resolved
from launch.scenario.scenario import Scenario
from launch.scenario.source import Source
from network.user_code.plugins import in_memory
from network.user_code.snapshot import Snapshot


def sources(scenario: Scenario) -> list[Path]:
    """Every file that the scenario reads, as an absolute path."""
    source, graph = scenario.source, scenario.settings.topology.file
    named = [graph, *source.traces]
    paths = [source.file, *(source.path(name) for name in named if name)]
    paths += [path for files in _logs(scenario).values() for path in files]
    paths += [path for code in _code(source).values() for path in code.paths()]
    return list(dict.fromkeys(path.absolute() for path in paths if path and path.is_file()))


def stored_files(
    scenario: Scenario, faults: Sequence[Fault] | None = None, *, others: Sequence[Scenario] = ()
) -> dict[str, bytes]:
    """The contents of scenario.toml and inputs/, by their names within the result's folder.

    With `faults`, only what an injected fault changes is returned, and no log or code.
    `others` are the further cases of a study, whose files are copied too.
    """
    copies = _Copies()
    text = copies.add(scenario, faults)
    for other in others:
        copies.add(other, None)
        if (graph := other.settings.topology.file) not in (None, scenario.settings.topology.file):
            copies.add_graph(other.source.path(str(graph)))
    return copies.files | {"scenario.toml": text.encode()}


def _code(source: Source) -> dict[str, Snapshot]:
    return {name: p.code for name, p in source.plugins.items() if isinstance(p.code, Snapshot)}


def _logs(scenario: Scenario) -> Mapping[str, Sequence[Path]]:
    tracks = {"mobility": scenario.poses.files} if scenario.poses.files else {}
    return {**(scenario.recording.files if scenario.recording else {}), **tracks}


class _Copies:
    """Gives each file a place under inputs/: its name, in a numbered folder if that is taken."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._places: dict[tuple[str, Path], str] = {}

    def add(self, scenario: Scenario, faults: Sequence[Fault] | None) -> str:
        """Copy the scenario's files, and return its TOML, which names the copies."""
        source, whole, replay = scenario.source, faults is None, {}
        for key, paths in _logs(scenario).items():
            places = []
            for path in paths:
                name = f"{key}/{path.name}" if paths[1:] else key + "".join(path.suffixes[-2:])
                places.append(place := self._place(name, path))
                if whole and place not in self.files:
                    self.files[place] = portable(path)
            replay[key] = places if paths[1:] else places[0]
        if whole and (graph := scenario.settings.topology.file) in source.memory.tables:
            self.add_graph(source.path(str(graph)))
        moved = partial(self._moved, source, whole)
        return resolved(scenario, scenario.faults if faults is None else faults, replay, moved)

    def add_graph(self, path: Path) -> None:
        self.files[self._place(f"graphs/{path.name}", path)] = path.read_bytes()

    def _moved(self, source: Source, whole: bool, name: str) -> str:
        if name in source.traces:
            place = self._place(f"traces/{Path(name).name}", source.path(name))
            self.files[place] = source.traces[name]
            return place
        if in_memory(name):
            return name
        if code := _code(source).get(name):
            path = Path(code.file.path)
            place = self._place(f"code/{path.stem}", path)
            if whole and f"{place}/{path.name}" not in self.files:
                self.files |= {f"{place}/{k}": v for k, v in code.files().items()}
            return f"{place}/{path.name}:{source.plugins[name].name}"
        return str(source.path(name))  # Named in a table that nothing uses, so never read.

    def _place(self, name: str, original: Path) -> str:
        key = name, original.resolve()
        if key not in self._places:
            # Some file systems do not tell capitals from small letters.
            taken = {place.casefold() for place in self._places.values()}
            places = (
                f"inputs/{n}/{name}" if n > 1 else f"inputs/{name}" for n in itertools.count(1)
            )
            self._places[key] = next(place for place in places if place.casefold() not in taken)
        return self._places[key]
