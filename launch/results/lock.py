"""The lock that whoever writes a result holds, in a folder that only its user can open."""

import fcntl
import os
import re
import stat
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from consensim.common.errors import InputError
from launch.results.manifest import InTheWayError

CONTROL, _LOCK = ".control", "lock"
LISTENING = "listening"
"""A file beside the lock, which says that a run takes requests."""
REPLACING = "replacing"
"""One that says that the old result is about to be replaced."""
RESERVE = "reserve"
"""One that keeps room on the disk for the last summary."""

_OURS = re.compile(rf"{_LOCK}|{LISTENING}|{REPLACING}|{RESERVE}|\d+-[0-9a-f]{{8}}|.*\.request.*")
_PATIENCE = 0.5  # seconds; a reader holds the lock for an instant, to see whether it is free


class Lock:
    """Takes a result's lock. Raises BlockingIOError if another process holds it."""

    folder: int
    """A descriptor of the control folder, so that swapping that folder redirects no write."""

    def __init__(self, result: Path) -> None:
        self._path, deadline = result / CONTROL, time.monotonic() + _PATIENCE
        while not self._take():
            if time.monotonic() > deadline:
                raise BlockingIOError
            time.sleep(0.01)
        self._sweep()

    def open(self, name: str, mode: str) -> IO[Any]:
        return open(name, mode, opener=partial(os.open, mode=0o600, dir_fd=self.folder))

    def put(self, name: str, size: int = 0) -> None:
        with self.open(name, "wb") as file:
            file.write(os.urandom(size))  # Zeros take no room where files are compressed.

    def drop(self, name: str) -> None:
        with suppress(OSError):
            os.unlink(name, dir_fd=self.folder)

    def close(self) -> None:
        if not self._file.closed:
            self._sweep()
            self.drop(_LOCK)
            with suppress(OSError):
                self._path.rmdir()
            self._file.close()
            os.close(self.folder)

    def _take(self) -> bool:
        try:
            self._path.mkdir(mode=0o700)
        except FileExistsError:
            with suppress(FileNotFoundError):
                found = self._path.lstat()
                if not stat.S_ISDIR(found.st_mode):
                    raise InTheWayError(self._path) from None
                if found.st_uid != os.geteuid() and not is_running(self._path.parent):
                    raise InTheWayError(self._path, "belongs to another user") from None
        try:
            self.folder = os.open(self._path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        except FileNotFoundError:
            return False
        taken = False
        try:
            # The last holder may be removing the folder and the file just now.
            with suppress(FileNotFoundError):
                taken = self._lock()
        finally:
            if not taken:
                os.close(self.folder)
        return taken

    def _lock(self) -> bool:
        if foreign := [name for name in self._names() if not _OURS.fullmatch(name)]:
            raise InTheWayError(self._path / foreign[0])
        with suppress(OSError):  # Some file systems have no modes.
            os.fchmod(self.folder, 0o700)
        self._file = self.open(_LOCK, "ab")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            return False
        except OSError:  # A file system without locks can still hold a result.
            return True
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._file.fileno()), (self._path / _LOCK).stat()):
                return True
        self._file.close()
        return False

    def _names(self) -> list[str]:
        with os.scandir(self.folder) as entries:
            return [entry.name for entry in entries]

    def _sweep(self) -> None:
        with suppress(OSError):
            for name in self._names():
                if name != _LOCK and _OURS.fullmatch(name):
                    self.drop(name)


def is_running(result: Path, marked: str = _LOCK) -> bool:
    """Whether the lock is held, and the file `marked` lies beside it."""
    try:
        (result / CONTROL / marked).stat()
    except OSError as error:
        return isinstance(error, PermissionError) and marked != REPLACING
    return isinstance(_probe_lock(result), BlockingIOError | PermissionError)


def starting(result: Path) -> InputError:
    """The error for reading a folder while its result is being replaced."""
    return InputError(f"new work is starting in {result}; try again in a moment")


def has_ended(result: Path) -> bool:
    """Whether nobody is writing there. On a file system without locks that may be unknown."""
    return isinstance(_probe_lock(result), FileNotFoundError | NotADirectoryError | None)


def _probe_lock(result: Path) -> OSError | None:
    """The error that an attempt to share the lock meets; None if the lock is free."""
    try:
        with (result / CONTROL / _LOCK).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error
    return None
