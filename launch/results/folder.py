"""The folder of a result: choosing it, holding it, and replacing only what consensim wrote."""

import itertools
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Self

from consensim.common.errors import InputError, RunError
from launch.results.inputs import sources, stored_files
from launch.results.lock import REPLACING, RESERVE, Lock, is_running, starting
from launch.results.manifest import MANIFEST, InTheWayError, is_plain
from launch.results.monitor import monitored
from launch.results.no_manifest import manifest_of
from launch.results.summary import SUMMARY, Summary, write_summary
from launch.scenario.loading import load
from launch.scenario.scenario import Scenario
from launch.signals import uninterrupted
from network.user_code.plugins import describe
from node.plan import LESS_MEMORY

TRACEBACK = "traceback.txt"

_BATCH = re.compile(r"\.batches-[0-9a-f]{20}(/\d+-\d+-\d+)?")
_ROOM = 1 << 15  # bytes by which a summary may grow at the end
_REFRESH, _REFRESH_COST = 1.0, 0.01  # least seconds between summaries; their share of the time


def new_folder(name: str, parent: Path = Path("results")) -> Path:
    """A fresh folder, named after the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "-", name)[:60] + f"-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (parent / (f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    return next(folder for folder in candidates if _made(folder))


class ResultFolder:
    """Locks a folder and checks that nothing is in the way. Nothing is deleted until `begin`.

    `names` are the files that the work will write.
    `stored` are those whose content is known already, such as scenario.toml.
    `inputs` are the files that the work reads, which are never replaced.
    `resumable` says, under the lock, whether a study's batches in the folder can be used.
    """

    def __init__(
        self,
        path: Path,
        *,
        overwrite: bool = False,
        names: Iterable[str] = (),
        stored: Mapping[str, bytes] | None = None,
        inputs: Iterable[Path] = (),
        resumable: Callable[[], bool] = lambda: False,
    ) -> None:
        if not _made(path) and not path.is_dir():
            raise InputError(f"{path} is a file; name a folder for the result")
        self.path, self.begun, self._due = path, False, 0.0
        self._stored = dict(stored or {})
        self._names = [SUMMARY, *self._stored, *names]
        self._inputs = {os.path.realpath(file) for file in inputs}
        with ExitStack() as self._resources, refusing(path):
            self.lock = self._resources.enter_context(closing(Lock(path)))
            self.resuming = not overwrite and resumable()
            self.replacing = bool(self._old_files())
            self._resources.callback(lambda: self.manifest.close())
            if self.replacing and not (overwrite or self.resuming):
                raise InputError(f"{path} already holds a result; name another, or add --overwrite")
            if self.replacing:
                self.lock.put(REPLACING)
            held = self._resources.pop_all()
        self._resources = held

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._resources.close()

    def begin(self, summary: Summary, *, monitor: bool = True) -> None:
        """Put the new result in the old one's place. Call it once the work has really started."""
        if self.begun:
            return
        with uninterrupted():
            self.manifest.close()
            old = self._old_files()
            self.manifest.remove(name for name in old if name != SUMMARY or not self.resuming)
            for batch in () if self.resuming else self._batches():
                (Path.rmdir if batch.is_dir() else Path.unlink)(batch)
            self.begun = True
            write_summary(self.manifest, summary)
            self.lock.drop(REPLACING)
            if monitor:
                self._resources.enter_context(monitored(self.path))
            for name, content in self._stored.items():
                if not self._is_input(name):
                    self.manifest.write(name, content)
            self._stored = {}
            with suppress(OSError):
                self.lock.put(RESERVE, (self.path / SUMMARY).stat().st_size + _ROOM)

    def refresh(self, summary: Summary, *, now: bool = False) -> None:
        """Store the summary of work in progress, if that is due. A failure to write is ignored."""
        if (began := time.monotonic()) >= self._due or now:
            with uninterrupted(), suppress(OSError):
                write_summary(self.manifest, summary)
            self._due = began + max(_REFRESH, (time.monotonic() - began) / _REFRESH_COST)

    def _keep_traceback(self, summary: Summary) -> None:
        """Move the summary's traceback to a file, if one can be written, and say where it is."""
        where = 'under "traceback" in what --json prints'
        if self.begun:
            where = f'under "traceback" in {self.path / SUMMARY}'
            with suppress(OSError):
                self.manifest.write(TRACEBACK, summary["traceback"].encode(errors="replace"))
                where = f"in {self.path / TRACEBACK}"
                del summary["traceback"]
        summary["error"] += f"\n  (the full traceback is {where})"

    def end(self, summary: Summary) -> None:
        """Store the last summary, in the room that was kept for it, and let go of the folder."""
        with self:
            if "traceback" in summary:
                self._keep_traceback(summary)
            if self.begun:
                self.lock.drop(RESERVE)
                write_summary(self.manifest, summary)
            elif self.replacing:
                kept = f"the earlier result in {self.path} has been kept"
                if "error" in summary:
                    summary["error"] += f"\n  ({kept})"
                else:
                    notice = {"code": "result-kept", "text": kept}
                    summary["notices"] = [*summary["notices"], notice]
                    summary["warnings"] = [*summary["warnings"], kept]

    def _old_files(self) -> list[str]:
        """The files of an earlier result that have to go. Raises if any file is in the way."""
        self.manifest = manifest_of(self.path)
        old = self.manifest.names
        for name in dict.fromkeys((*self._names, *old)):
            path, needed, is_input = self.path / name, name in self._names, self._is_input(name)
            if needed and is_input and path.read_bytes() != self._stored.get(name):
                raise InTheWayError(path, "is an input, and would be replaced")
            if needed or not is_input:
                self.manifest.check(name)
        self._batches()
        return [name for name in old if not self._is_input(name)]

    def _is_input(self, name: str) -> bool:
        return os.path.realpath(self.path / name) in self._inputs

    def _batches(self) -> list[Path]:
        """The checkpoints of studies that were cut short, and then their folders."""
        folders = list(self.path.glob(".batches-*"))
        files = [file for folder in folders for file in folder.glob("*")]
        for path in (*folders, *files):
            named = _BATCH.fullmatch(path.relative_to(self.path).as_posix())
            if not named or path.is_symlink() or is_plain(path) != bool(named[1]):
                raise InTheWayError(path)
        return [*files, *folders]


def files_to_store(folder: Path, scenario: Scenario, *others: Scenario) -> dict[str, bytes]:
    """A result that is run again in place, with no key changed, keeps its own scenario.toml."""
    files, own = stored_files(scenario, others=others), folder / "scenario.toml"
    with suppress(OSError, InputError):
        in_place = any(map(own.samefile, sources(scenario)))
        if in_place and stored_files(load(own, None), others=others) == files:
            files[own.name] = own.read_bytes()
    return files


@contextmanager
def refusing(folder: Path) -> Iterator[None]:
    """Say why a folder cannot be written in, and how to mend that."""
    try:
        yield
    except BlockingIOError:
        why = f"{folder} belongs to a run or study that is still going; name another"
        raise InputError(why) from None
    except InTheWayError as error:
        raise InputError(f"{error.strerror}; move it away, or use another folder") from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


@contextmanager
def unreplaced(folder: Path) -> Iterator[None]:
    """Raise if the result was replaced while the block read it, or is about to be."""
    # `begin` makes both files anew. While the old one is open, no new one can have its inode.
    mark = folder / (MANIFEST if os.path.lexists(folder / MANIFEST) else SUMMARY)
    with ExitStack() as opened:
        before = None
        with suppress(OSError):
            before = os.fstat(opened.enter_context(mark.open("rb")).fileno())
        try:
            yield
        finally:
            same = before is None
            with suppress(OSError):
                same = before is None or os.path.samestat(before, mark.stat())
            if not same or is_running(folder, REPLACING):
                raise starting(folder)


@contextmanager
def concluding(
    folder: ResultFolder | None, summary: Summary, conclude: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """However the block ends: note how in the summary, call `conclude`, and store the summary."""

    def failed(error: OSError | MemoryError) -> RunError:
        if isinstance(error, MemoryError):
            why = f"memory ran out; {LESS_MEMORY}"
        else:
            why = str(error.strerror or error)
            why = f"cannot write the result in {folder.path}: {why}" if folder else why
        summary.update(status="failed", error=why)
        return RunError(why)

    try:
        yield
        summary["status"] = "finished"
    except KeyboardInterrupt:
        summary["status"] = "interrupted"
        raise
    except (OSError, MemoryError) as error:
        raise failed(error) from error
    except BaseException as error:
        why = str(error) if isinstance(error, RunError) else describe(error)
        summary.update(status="failed", error=why)
        if isinstance(error, RunError) and error.traceback:
            summary["traceback"] = error.traceback
        raise
    finally:
        with uninterrupted(), folder or ExitStack():
            failure = None
            for action in (conclude, lambda: folder.end(summary) if folder else None):
                try:
                    action()
                except (OSError, MemoryError) as error:
                    if summary["status"] == "finished":
                        failure = failed(error)
            if failure:
                raise failure


def _made(folder: Path) -> bool:
    """Create the folder. False if it exists already."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        if folder.exists():
            return False
        folder.mkdir()
    except OSError as error:
        if isinstance(error, FileExistsError) and folder.exists():
            return False
        raise InputError(f"cannot create {folder}: {error.strerror}; name another") from None
    return True
