"""Finding and reading what the user named: a TOML file, a bundled example or a bare graph."""

import glob
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from consensim.common.errors import InputError, Notice, suggest
from consensim.common.wording import naming, quoted
from launch.scenario import keys
from launch.scenario.objects import CODE_KEYS, Memory
from network.user_code.plugins import Plugin, PluginError, in_memory
from topologies import bundled, limits
from topologies.files.memory import MemoryFile
from topologies.files.text import read_text_with_notes
from topologies.readers import is_graph_file

_MAX_MATCHES = 10_000
_PATH_KEYS = ("file", "replay.measurements", "replay.truth", *CODE_KEYS)
# Found before parsing, since tomllib takes quadratic time and memory over such a key.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{limits.MAX_NESTING}}}"""
)
_HINTS = {
    r"[“”‘’]": 'use straight quotes, as in "text"',
    r"[\u00a0\u200b\u3000]": "it holds a special space, so type its spaces again",
    r"\\": "write a Windows path with / or in 'single quotes'",
    r"=\s*-?\d+,\d+\s*$": "write a decimal point, not a comma",
    r"=\s*-?\.\d": "write 0.5, not .5",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[^\W\d]": 'put text in "quotes"',
    r"^\s*[\w.]+\s*:": "write key = value",
}


@dataclass(frozen=True)
class Source:
    """A scenario as written. It keeps the files that it reads, since they may change on disk."""

    label: str
    """What messages call it: its path, or the name of a bundled example."""
    document: keys.Document
    folder: Path
    """The folder from which its relative paths start."""
    graph: Any = None
    """The networkx graph, if that is what the user gave."""
    notes: tuple[str, ...] = ()
    file: Path | None = None
    memory: Memory = field(default_factory=Memory, repr=False)
    """What the user gave as Python objects."""
    plugins: dict[str, Plugin] = field(default_factory=dict, init=False, repr=False)
    """The user's Python files that were read, by their names in the document."""
    traces: dict[str, bytes] = field(default_factory=dict, init=False, repr=False)
    """The link traces that were read, by their names in the document."""
    notices: list[Notice] = field(default_factory=list, init=False, repr=False)
    """The notices that reading its files gave."""

    @property
    def name(self) -> str:
        path = Path(self.label)
        return self.folder.name if path.stem == "scenario" else path.name.partition(".")[0]

    def path(self, relative: str) -> Path:
        if relative in self.memory.tables:
            file = MemoryFile(relative)
            file.content = self.memory.tables[relative]
            return file
        return self.folder / Path(relative).expanduser()

    def paths(self, names: str | list[str]) -> list[Path]:
        """The files that these paths or patterns name, each once."""
        found: dict[Path, Path] = {}
        for name in [names] if isinstance(names, str) else names:
            paths = [self.path(name)]
            is_pattern = name not in self.memory.tables and glob.escape(name) != name
            if is_pattern and not paths[0].exists():
                paths = [self.folder / match for match in _matches(name, self.folder)]
            if not paths:
                raise InputError(f"no file matches {self.path(name)}; mend the pattern")
            found |= {path.resolve(): path for path in paths}
        return list(found.values())

    def plugin(self, reference: str) -> Plugin:
        if in_memory(reference):
            try:
                return Plugin(reference[1:-1], self.memory.recall(reference[1:-1]))
            except InputError as error:
                raise PluginError(str(error)) from None
        if reference not in self.plugins:
            self.plugins[reference] = Plugin.read(reference, self.folder)
        return self.plugins[reference]

    def changed(self, changes: Mapping[str, Any]) -> "Source":
        memory = Memory(self.memory)
        named = {k: memory.keep(keys.parts(k), _from_here(k, v)) for k, v in changes.items()}
        document = keys.changed(self.document, named)
        memory.objects = memory.used(document)
        return replace(self, document=document, memory=memory)


def read_source(scenario: Any) -> Source:
    """Accepts a path, a bundled name, a dict shaped like the file, or a networkx graph."""
    if isinstance(scenario, str | Path):
        return _from_name(str(scenario))
    if hasattr(scenario, "is_directed"):
        return Source("graph", {"topology": {}}, Path.cwd(), scenario.copy())
    if isinstance(scenario, Mapping):
        memory = Memory()
        document = keys.plain(memory.keep((), scenario))
        return Source("scenario.toml", document, Path.cwd(), memory=memory)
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
    with naming(Path(label)):
        if _DEEP_KEY.search(text):
            raise limits.too_deep()
        try:
            document = tomllib.loads(text)
        except RecursionError:
            raise limits.too_deep() from None
        except ValueError as error:
            raise InputError(f"is not valid TOML: {error}{_hint(str(error), text)}") from None
    return Source(label, document, folder, notes=notes, file=path.absolute())


def _hint(error: str, text: str) -> str:
    """The line that the parser stopped at, and the mend if the slip is a common one."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    mends = (mend for slip, mend in _HINTS.items() if re.search(slip, line[:1000]))
    return f" in {quoted(line.strip())}; {next(mends, 'mend that line')}"


def _matches(pattern: str, folder: Path) -> list[str]:
    # Path.glob takes no absolute pattern.
    names = glob.iglob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    files = list(islice((name for name in names if (folder / name).is_file()), _MAX_MATCHES + 1))
    if len(files) > _MAX_MATCHES:
        raise InputError(
            f"{quoted(pattern)} matches more than the limit of {_MAX_MATCHES:,} files; narrow it"
        )
    # log-2 comes before log-10.
    return sorted(files, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))


def _from_here(key: str, value: Any) -> Any:
    """Make a changed key's path absolute if it names a file in the working folder."""
    place = tuple(keys.parts(key))
    if place in keys.LOGS and isinstance(value, Mapping) and "file" in value:
        return {**value, "file": _from_here(f"{key}.file", value["file"])}
    if place[:2] in keys.LOGS and place[2:] not in ((), ("file",)):
        return value
    if place[:2] in keys.LOGS and isinstance(value, list):
        return [_from_here(key, item) if isinstance(item, str | Path) else item for item in value]
    if place[:2] in keys.LOGS and isinstance(value, str) and not Path(value).is_file():
        here = Path(glob.escape(str(Path.cwd()))) / Path(value).expanduser()
        return str(here) if _matches(value, Path.cwd()) else value
    if isinstance(value, str | Path) and key.endswith(_PATH_KEYS):
        file = str(value).rpartition(":")[0] if ".py:" in str(value) else str(value)
        if Path(file).suffix and Path(file).is_file():
            return str(Path(value).absolute())
    return value
