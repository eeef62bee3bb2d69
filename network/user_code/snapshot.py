"""A user's Python file and the modules of their own that it imports, as they were when read.

A snapshot is imported as a package named after its contents. So an edit makes a new package,
like-named modules of two folders never meet, and a process needs no access to the files.
"""

import builtins
import importlib
import sys
from dataclasses import dataclass
from hashlib import blake2b
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from consensim.common.errors import USER_PREFIX
from network.user_code.imports import Imports, Module

_FILE = "_file_"


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    file: Module
    modules: dict[str, Module]
    """The user's modules that it imports, by dotted name."""
    data: dict[str, str]
    """The files that these name in quotes, by their paths from the top folder."""
    digest: str
    """Changes with the contents of any of them."""

    @staticmethod
    def take(path: Path) -> "Snapshot":
        file = Module(str(path), path.read_bytes())
        _importer.stand_in(path.parent)
        importlib.invalidate_caches()
        found = Imports(file, [path.parent, *_importer.added.get(file.path, ())])
        digest = blake2b(repr((file, sorted(found.modules.items()))).encode(), digest_size=8)
        for data in sorted(found.data.values()):
            digest.update(Path(data).read_bytes())
        return Snapshot(file, found.modules, found.data, digest.hexdigest())

    def module(self) -> ModuleType:
        """The file's own module, which is run once in each process."""
        package = USER_PREFIX + self.digest
        if package not in _importer.snapshots or f"{package}.{_FILE}" not in sys.modules:
            return _importer.run(package, self)
        return importlib.import_module(f"{package}.{_FILE}")

    def paths(self) -> list[Path]:
        code = (Path(module.path) for module in (self.file, *self.modules.values()))
        return [*(path for path in code if path.suffix), *map(Path, self.data.values())]

    def files(self) -> dict[str, bytes]:
        """The contents of a folder in which the file finds all that it needs beside it."""
        files = {name: Path(p).read_bytes() for name, p in self.data.items() if Path(p).is_file()}
        for name, module in self.modules.items():
            if Path(module.path).suffix:
                ending = "/__init__.py" if module.folder else ".py"
                files[name.replace(".", "/") + ending] = module.source
        return files | {Path(self.file.path).name: self.file.source}


class _Importer:
    """The finder of the snapshots' modules. `added` is what each file put on `sys.path`."""

    def __init__(self) -> None:
        self.snapshots: dict[str, Snapshot] = {}
        self.added: dict[str, list[Path]] = {}
        self._lent: str | None = None

    def stand_in(self, folder: Path) -> None:
        """Keep one user's folder on `sys.path`, for compiled modules and for unpickling."""
        if self._lent in sys.path:
            del sys.path[-1 - sys.path[::-1].index(self._lent)]
        self._lent = None if str(folder) in sys.path else str(folder)
        if self._lent:
            sys.path.append(self._lent)

    def run(self, package: str, snapshot: Snapshot) -> ModuleType:
        self.snapshots[package] = snapshot
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        self.stand_in(Path(snapshot.file.path).parent)
        before = list(sys.path)
        try:
            return importlib.import_module(f"{package}.{_FILE}")
        finally:
            if new := [p for p in sys.path if sys.path.count(p) > before.count(p)]:
                self.added[snapshot.file.path] = [Path(p).resolve() for p in new]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if not (snapshot := self.snapshots.get(package)):
            return None
        if not inner:
            return ModuleSpec(name, None, is_package=True)
        if not (module := snapshot.file if inner == _FILE else snapshot.modules.get(inner)):
            return None
        spec = ModuleSpec(name, _Loader(name, module, snapshot), origin=module.path)
        spec.has_location = True
        spec.submodule_search_locations = [str(module.folder)] if module.folder else None
        return spec


class _Loader(SourceFileLoader):
    """Runs a module from the snapshot, with imports that look in the snapshot first."""

    def __init__(self, name: str, module: Module, snapshot: Snapshot) -> None:
        super().__init__(name, module.path)
        self._source, self._own = module.source, snapshot.modules
        self._package = name.partition(".")[0]

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        super().exec_module(module)

    def _private(self, name: str) -> str:
        return f"{self._package}.{name}" if name.partition(".")[0] in self._own else name

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        # C code, such as pickle's, passes an empty list, and then looks for the plain name.
        if level or fromlist == []:
            return builtins.__import__(name, globals, locals, fromlist, level)
        found = builtins.__import__(self._private(name), globals, locals, fromlist)
        if found is importlib:
            return _Importlib(self)
        top = name.partition(".")[0]
        return sys.modules[self._private(top)] if top in self._own and not fromlist else found


class _Importlib:
    """importlib as a snapshot sees it, since `import_module` does not go through `__import__`."""

    def __init__(self, loader: _Loader) -> None:
        self._private = loader._private

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        return importlib.import_module(self._private(name), package and self._private(package))

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib, name)


_importer = _Importer()
