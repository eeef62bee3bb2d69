"""A user's own code, named in a topology file as "my_file.py:Name"."""

import os
import re
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from network.snapshot import PREFIX, Snapshot


class PluginError(ValueError):
    """The file cannot be run, or does not define the name."""


class Breakpoint(Exception):
    """The user's code asked for a debugger, in a process that has no terminal."""


@dataclass(frozen=True)
class Plugin:
    """A name in a Python file. It carries the source, so every process runs the same code."""

    name: str
    code: Snapshot

    @staticmethod
    def read(reference: str, folder: Path) -> "Plugin":
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise PluginError(f'name a function or class in the file, as in "{file or name}:Name"')
        path = (folder / Path(file).expanduser()).resolve()
        code = _tried(path)
        module = code.module()
        if not callable(getattr(module, name, None)):
            items = vars(module).items()
            own = [k for k, v in items if getattr(v, "__module__", 0) == module.__name__]
            defined = ", ".join(own) or "none"
            raise PluginError(f"{path.name} has no function or class {name}; it defines {defined}")
        return Plugin(name, code)

    @property
    def path(self) -> str:
        return self.code.file.path

    def load(self) -> Any:
        return getattr(self.code.module(), self.name)

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"


def _tried(path: Path) -> Snapshot:
    """A snapshot that runs. A file that extends `sys.path` shows its modules only once it has."""
    code = _taken(path)
    while True:
        failure = None
        try:
            code.module()
        except (Exception, SystemExit) as error:
            failure = error
        tried, code = code, _taken(path)
        if code.modules.items() <= tried.modules.items():
            if failure:
                raise PluginError(f"running the file raised {describe(failure)}") from failure
            return tried


def _taken(path: Path) -> Snapshot:
    try:
        return Snapshot.take(path)
    except OSError as error:
        raise PluginError(f"cannot read {error.filename or path}: {error.strerror}") from None


def is_plugin(name: str) -> bool:
    return ".py:" in name or name.endswith(".py")


def refuse_breakpoints(where: str, mend: str) -> None:
    """From now on `breakpoint()` is an error, unless PYTHONBREAKPOINT names another debugger."""

    def refuse(*args: Any, **kwargs: Any) -> None:
        raise Breakpoint(f"{where} has no terminal for breakpoint(); {mend}")

    if not os.environ.get("PYTHONBREAKPOINT"):
        sys.breakpointhook = refuse


def describe(error: BaseException) -> str:
    """An exception in one line, with the innermost place in a user's file that it came through."""
    text = str(error) if isinstance(error, Breakpoint) else f"{type(error).__name__}: {error}"
    text = re.sub(rf"{PREFIX}\w+\.", "", text).removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(PREFIX):
            return f"{text} ({Path(frame.f_code.co_filename).name}, line {line})"
    return text
