"""The list of what consensim wrote in a folder. Nothing else there is ever replaced or deleted.

Each line is a state in which a file may be found. A line is written before the change that it
describes, so the list is true whenever the writer is killed.
"""

import errno
import hashlib
import json
import os
import secrets
from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

MANIFEST = ".consensim-manifest"
_HEADING = b"# consensim wrote these files: SHA-256 of the first N bytes, N, largest size, name"
_CHUNK = 1 << 20  # bytes
_quoted = lru_cache(json.dumps)


class FileDigest(NamedTuple):
    """A state in which a file may be found."""

    digest: str
    """The SHA-256 of the first `size` bytes."""
    size: int
    limit: int
    """The largest size of the file. It exceeds `size` while a write is under way."""

    @classmethod
    def of(cls, data: bytes) -> "FileDigest":
        return cls(hashlib.sha256(data).hexdigest(), len(data), len(data))

    @classmethod
    def of_file(cls, path: Path) -> "FileDigest":
        size = path.stat().st_size
        return cls(_digest(path, size), size, size)

    def describes(self, path: Path) -> bool:
        sized = self.size <= path.stat().st_size <= self.limit
        return sized and _digest(path, self.size) == self.digest


class InTheWayError(FileExistsError):
    """A file that is not ours to replace or delete."""

    def __init__(self, path: Path, why: str = "was not written by consensim") -> None:
        super().__init__(errno.EEXIST, f"{path} {why}")


class Manifest:
    """The list of one folder, with names relative to it. If it has none, `adopted` is used."""

    def __init__(self, folder: Path, adopted: dict[str, list[FileDigest]] | None = None) -> None:
        self.folder, self._path = folder, folder / MANIFEST
        self._stored = os.path.lexists(self._path)
        self._states = self._read() if self._stored else adopted or {}
        self._offsets: dict[Hashable, int] = {}
        self._turns: dict[str, bool] = {}
        self._draft = f".draft-{secrets.token_hex(8)}"
        self._file: int | None = None

    @property
    def names(self) -> list[str]:
        """Of the listed files, those that are still there."""
        return [name for name in self._states if os.path.lexists(self.folder / name)]

    def check(self, name: str) -> None:
        """Raise unless the name is free, or that of a file that is as consensim left it."""
        path = self.folder / name
        for parent in (self.folder / part for part in PurePosixPath(name).parents[:-1]):
            if parent.is_symlink() or (parent.exists() and not parent.is_dir()):
                raise InTheWayError(parent, "is a link or a file, where consensim needs a folder")
        if not os.path.lexists(path):
            return
        if name not in self._states:
            raise InTheWayError(path)
        if not is_plain(path) or not any(state.describes(path) for state in self._states[name]):
            raise InTheWayError(path, "has been changed since consensim wrote it")

    def write(self, name: str, data: bytes) -> None:
        """Write a file atomically: it holds the old content or the new, even if the disk fills."""
        self.check(name)
        path, state, turn = self.folder / name, FileDigest.of(data), self._turns.get(name, False)
        # Two lines take turns, so that one always describes the file as it is.
        self._note((name, turn), name, state)
        self._note(self._draft, self._draft, FileDigest.of(b"")._replace(limit=len(data)))
        self._states[name] = [state, *self._states.get(name, ())]
        path.parent.mkdir(parents=True, exist_ok=True)
        self._replace(path, data)
        self._states[name], self._turns[name] = [state], not turn

    def amend(self, name: str, state: FileDigest) -> None:
        """Update the line of a file that `write` made and that is growing."""
        self._note((name, not self._turns[name]), name, state)
        self._states[name] = [state]

    def remove(self, names: Iterable[str]) -> None:
        """Delete files that have passed `check`, and the folders that this empties."""
        for name in names:
            (self.folder / name).unlink(missing_ok=True)
            for parent in PurePosixPath(name).parents[:-1]:
                with suppress(OSError):
                    (self.folder / parent).rmdir()
        self._states = {name: self._states[name] for name in self.names}
        self._store()

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
        self._file, self._offsets = None, {}

    def _note(self, line: Hashable, name: str, state: FileDigest) -> None:
        """Add a line. If one was added under this key, overwrite it, which needs no disk space."""
        if not self._stored:
            self._store()
        if self._file is None:
            self._file = os.open(self._path, os.O_WRONLY | os.O_NOFOLLOW)
        text = _line(name, state)
        if line in self._offsets:
            os.pwrite(self._file, text, self._offsets[line])
            return
        # Appending keeps apart the lines of a run and of a report that is made meanwhile.
        with self._path.open("ab") as file:
            file.write(text)
            file.flush()
            self._offsets[line] = file.tell() - len(text)

    def _store(self) -> None:
        self.close()
        lines = (_line(name, state) for name, states in self._states.items() for state in states)
        self._replace(self._path, _HEADING + b"".join(lines))
        self._stored = True

    def _replace(self, path: Path, data: bytes) -> None:
        draft = self.folder / self._draft
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def _read(self) -> dict[str, list[FileDigest]]:
        heading, *lines = self._path.read_bytes().split(b"\n") if is_plain(self._path) else [b""]
        if heading.rstrip() != _HEADING:
            raise InTheWayError(self._path)
        states: dict[str, list[FileDigest]] = {}
        for line in lines:
            with suppress(ValueError, TypeError):  # A full disk may have cut a line short.
                digest, size, limit, quoted = line.decode().split(" ", 3)
                name = PurePosixPath(json.loads(quoted))
                if name.parts and not name.is_absolute() and ".." not in name.parts:
                    states.setdefault(str(name), []).insert(
                        0, FileDigest(digest, int(size), int(limit))
                    )
        return states


class GrowingFile:
    """A file that is appended to, with its line of the manifest kept in step."""

    def __init__(self, manifest: Manifest, name: str) -> None:
        self._manifest, self._name = manifest, name
        manifest.write(name, b"")
        self._file = (manifest.folder / name).open("ab", buffering=0)
        self._hash = hashlib.sha256()
        self._note(FileDigest.of(b""))

    def append(self, data: bytes) -> None:
        """Write all of the data or, if the disk is full, none, so that no row is cut short."""
        before, written = self._state, 0
        size = before.size + len(data)
        self._note(FileDigest(before.digest, before.size, size))
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            self._file.truncate(before.size)
            self._note(before)
            raise
        self._hash.update(data)
        self._note(FileDigest(self._hash.hexdigest(), size, size))

    def close(self) -> None:
        self._file.close()

    def _note(self, state: FileDigest) -> None:
        self._state = state
        self._manifest.amend(self._name, state)


def is_plain(path: Path) -> bool:
    """Whether it is a file, and no link to one."""
    return path.is_file() and not path.is_symlink()


def _line(name: str, state: FileDigest) -> bytes:
    return f"\n{state.digest} {state.size:015} {state.limit:015} {_quoted(name)}".encode()


def _digest(path: Path, size: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while size and (chunk := file.read(min(size, _CHUNK))):
            digest.update(chunk)
            size -= len(chunk)
    return digest.hexdigest()
