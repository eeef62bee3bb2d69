"""A user's own code, named in a topology file as "my_file.py:Name"."""

import sys
import traceback
from dataclasses import dataclass, field
from hashlib import blake2b
from pathlib import Path
from types import ModuleType
from typing import Any

_PREFIX = "consensim_user_"


class PluginError(ValueError):
    """The file cannot be run, or does not define the name."""


@dataclass(frozen=True)
class Plugin:
    """A name in a Python file. It carries the source, so every process runs the same code."""

    path: str
    name: str
    source: bytes = field(repr=False)

    @staticmethod
    def read(reference: str, folder: Path) -> "Plugin":
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise PluginError(f'name a function or class in the file, as in "{file or name}:Name"')
        path = (folder / Path(file).expanduser()).resolve()
        try:
            plugin = Plugin(str(path), name, path.read_bytes())
        except OSError as error:
            raise PluginError(f"cannot read {path}: {error.strerror}") from None
        try:
            module = plugin._module()
        except (Exception, SystemExit) as error:
            raise PluginError(f"running the file raised {describe(error)}") from error
        if not callable(getattr(module, name, None)):
            own = [k for k, v in vars(module).items() if getattr(v, "__module__", 0) == plugin._id]
            defined = ", ".join(own) or "none"
            raise PluginError(f"{path.name} has no function or class {name}; it defines {defined}")
        return plugin

    def load(self) -> Any:
        return getattr(self._module(), self.name)

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"

    @property
    def _id(self) -> str:
        return _PREFIX + blake2b(self.path.encode() + self.source, digest_size=8).hexdigest()

    def _module(self) -> ModuleType:
        name = self._id
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = self.path
            if (folder := str(Path(self.path).parent)) not in sys.path:
                sys.path.append(folder)  # So that the file can import the ones beside it.
            try:
                exec(compile(self.source, self.path, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def is_plugin(name: str) -> bool:
    return ".py:" in name or name.endswith(".py")


def describe(error: BaseException) -> str:
    """An exception in one line, with the innermost place in a user's file that it came through."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(_PREFIX):
            return f"{text} ({Path(frame.f_code.co_filename).name}, line {line})"
    return text
