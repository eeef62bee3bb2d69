"""Finding the modules of a user's own that a Python file imports, without running any of them."""

import ast
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import NamedTuple

_PRODUCT = ("consensim", "launch", "fusion_center", "node", "network", "topologies")
_IMPORTERS = ("import_module", "__import__")


class Module(NamedTuple):
    path: str
    """A Python file, or the folder of a package that has no __init__.py."""
    source: bytes

    @property
    def folder(self) -> Path | None:
        """Where its submodules are, if it is a package."""
        path = Path(self.path)
        return path.parent if path.name == "__init__.py" else None if path.suffix else path


class Imports:
    """Follows every import in a file, wherever it stands, and in the modules that these name.

    `folders` are searched first, and what is installed is left out.
    """

    def __init__(self, file: Module, folders: Sequence[Path]) -> None:
        self.modules: dict[str, Module] = {}  # by dotted name
        self.data: dict[str, str] = {}  # files that they name in quotes, by path from the top
        self._folders, self._seen = folders, set[str]()
        self._pending = [("", file)]
        while self._pending:
            self._scan(*self._pending.pop())

    def _scan(self, package: str, module: Module) -> None:
        try:
            tree = ast.parse(module.source)
        except (SyntaxError, ValueError):
            return  # Importing it will say so, with the line.
        for node in _run_on_import(tree):
            for name in self._imported(node, package):
                self._add(name)
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                self._add_data(package, Path(module.path).parent, Path(node.value))

    def _imported(self, node: ast.AST, package: str) -> Iterator[str]:
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                parts = package.split(".") if package and level else []
                base = ".".join(parts[: len(parts) + 1 - level] + ([module] if module else []))
                yield from (f"{base}.{alias.name}".lstrip(".") for alias in names)
            case ast.Call(ast.Name(called) | ast.Attribute(_, called), args) if (
                called in _IMPORTERS
            ):
                match args:
                    case [ast.Constant(str(name)), *_] if not name.startswith("."):
                        yield name
                    case [ast.JoinedStr([ast.Constant(str(start)), *_]), *_] if "." in start[1:]:
                        yield start.rpartition(".")[0] + ".*"
                    case _:  # The name is computed, so it may be that of any neighbour.
                        yield from _members(self._folders[0])
                        yield from (f"{name}.*" for name in (package, *_members(self._folders[0])))

    def _add(self, name: str) -> None:
        if not name or name in self._seen:
            return
        self._seen.add(name)
        parent, _, last = name.rpartition(".")
        self._add(parent)
        if not parent:
            path = _top_level(name, self._folders) if name.isidentifier() else None
        elif parent not in self.modules or not (folder := self.modules[parent].folder):
            return
        elif last == "*":
            for member in _members(folder):
                self._add(f"{parent}.{member}")
            return
        else:
            path = _within([folder], last)
        if path:
            with suppress(OSError):
                module = Module(str(path), path.read_bytes() if path.suffix else b"")
                self.modules[name] = module
                self._pending.append((name if module.folder else parent, module))

    def _add_data(self, package: str, folder: Path, file: Path) -> None:
        with suppress(OSError, ValueError):
            if not file.is_absolute() and ".." not in file.parts and (folder / file).is_file():
                self.data[str(Path(*package.split("."), file))] = str(folder / file)


def is_installed(name: str, file: str) -> bool:
    """Whether a module belongs to Python, to consensim or to an installed package."""
    top = name.partition(".")[0]
    packaged = {"site-packages", "dist-packages"} & {*Path(file).parts}
    return top in sys.stdlib_module_names or top in _PRODUCT or bool(packaged)


def _run_on_import(tree: ast.Module) -> Iterator[ast.AST]:
    for statement in tree.body:
        match statement:
            case ast.If(test, _, []) if ast.unparse(test) == "__name__ == '__main__'":
                continue
        yield from ast.walk(statement)


def _members(folder: Path) -> list[str]:
    found = [*folder.glob("*.py"), *(init.parent for init in folder.glob("*/__init__.py"))]
    return sorted(path.stem for path in found if path.stem != "__init__")


def _within(folders: Sequence[Path], name: str) -> Path | None:
    files = (f / file for f in folders for file in (f"{name}/__init__.py", f"{name}.py"))
    bare = (folder / name for folder in folders if (folder / name).is_dir())
    return next((file for file in files if file.is_file()), None) or next(bare, None)


def _top_level(name: str, folders: Sequence[Path]) -> Path | None:
    if name in sys.stdlib_module_names or name in _PRODUCT:
        return None
    elsewhere = _on_the_path(name)
    if elsewhere and is_installed(name, str(elsewhere)):
        return None
    path = _within(folders, name)
    if elsewhere and (not path or (elsewhere.suffix and not path.suffix)):
        path = elsewhere
    # Compiled code can be neither loaded twice nor carried to another machine.
    package = path and Module(str(path), b"").folder
    compiled = path and (path.suffix not in ("", ".py") or (package and any(package.rglob("*.so"))))
    return None if compiled else path


def _on_the_path(name: str) -> Path | None:
    """Where Python would find it now, whatever it has imported before."""
    for finder in sys.meta_path:
        spec: ModuleSpec | None = finder.find_spec(name, None)
        if spec:
            where = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
            return Path(where).absolute() if where else None
    return None
