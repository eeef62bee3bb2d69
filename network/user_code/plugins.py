"""A user's own code, named in a topology file as "my_file.py:Name" or given from memory."""

import inspect
import os
import re
import sys
import traceback
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, partialmethod
from pathlib import Path
from types import FrameType
from typing import Any

from consensim.common.errors import USER_PREFIX
from network.user_code.pickled import Pickled
from network.user_code.snapshot import Snapshot


class PluginError(ValueError):
    """The file cannot be run, or does not define the name."""


class Breakpoint(Exception):
    """The user's code asked for a debugger, in a process that has no terminal."""


@dataclass(frozen=True)
class Plugin:
    """A name in a Python file, or an object. It carries the code, so every process runs that."""

    name: str
    code: Snapshot | Pickled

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
        return self.code.file.path if isinstance(self.code, Snapshot) else "<memory>"

    def load(self) -> Any:
        code = self.code
        found = code.copy() if isinstance(code, Pickled) else getattr(code.module(), self.name)
        return _bound(found) if isinstance(found, partial) else found

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"


def _bound(given: "partial[Any]") -> Any:
    """A partial of a class as a subclass, or of a function with its keywords off its signature."""
    if inspect.isclass(inner := given.func):
        start = partialmethod(inner.__init__, *given.args, **given.keywords)
        return type(inner.__name__, (inner,), {"__init__": start})
    with suppress(TypeError, ValueError):
        signature = inspect.signature(given)
        left = [p for p in signature.parameters.values() if p.name not in given.keywords]
        vars(given)["__signature__"] = signature.replace(parameters=left)
    return given


def _tried(path: Path) -> Snapshot:
    """Take a snapshot and run it. Take it again if the file has added modules to `sys.path`."""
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
    return ".py:" in name or name.endswith(".py") or in_memory(name)


def in_memory(name: str) -> bool:
    """Whether it stands for an object from Python, as "<MyFilter>" does."""
    return name.startswith("<") and name.endswith(">")


def is_users(frame: FrameType) -> bool:
    """Whether it runs a user's file, or a copy of their object, whose globals are no module's."""
    name = frame.f_globals.get("__name__") or ""
    copied = "__spec__" not in frame.f_globals and "__package__" in frame.f_globals
    return copied or name.startswith(USER_PREFIX)


def refuse_breakpoints(where: str, mend: str) -> None:
    """From now on `breakpoint()` is an error, unless PYTHONBREAKPOINT names another debugger."""

    def refuse(*args: Any, **kwargs: Any) -> None:
        raise Breakpoint(f"{where} has no terminal for breakpoint(); {mend}")

    if not os.environ.get("PYTHONBREAKPOINT"):
        sys.breakpointhook = refuse


def describe(error: BaseException) -> str:
    """An exception in one line, with the innermost place in a user's file that it came through."""
    text = str(error) if isinstance(error, Breakpoint) else f"{type(error).__name__}: {error}"
    text = re.sub(rf"{USER_PREFIX}\w+\.", "", text).removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if is_users(frame):
            return f"{text} ({Path(frame.f_code.co_filename).name}, line {line})"
    return text
