"""How others reach a running launcher: small JSON files, in a folder that only its user can open.

The launcher holds a lock there for as long as it lives, and answers between steps.
"""

import json
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from consensim.common.errors import InputError
from launch.results.lock import CONTROL, LISTENING, Lock, is_running

Message = dict[str, Any]

_TIMEOUT = 60.0  # seconds


class ControlChannel:
    def __init__(self, lock: Lock) -> None:
        self._folder, self._open = lock.folder, lock.open
        lock.put(LISTENING)

    def answer(self, handle: Callable[[Message], Message]) -> None:
        with os.scandir(self._folder) as entries:
            names = sorted(entry.name for entry in entries if entry.name.endswith(".request"))
        for name in names:
            try:
                with self._open(name, "rb") as file:
                    os.unlink(name, dir_fd=self._folder)
                    if os.fstat(file.fileno()).st_uid != os.fstat(self._folder).st_uid:
                        raise InputError("only the user who started a run can change it")
                    request = json.load(file)
                answer = handle(request)
            except FileNotFoundError:
                continue
            except (ValueError, TypeError, KeyError, PermissionError) as error:
                answer = {"error": str(error)}
            with self._open(draft := name + ".draft", "w") as file:
                json.dump(answer, file)
            os.rename(draft, name + ".answer", src_dir_fd=self._folder, dst_dir_fd=self._folder)


def ask(result: Path, request: Message) -> Message:
    """Send a request and wait for its answer. A refusal is raised as `InputError`."""
    ended = InputError(f"{result} is not the folder of a running network")
    if not is_running(result, LISTENING):
        raise ended
    stem = result / CONTROL / f"{time.time_ns()}-{secrets.token_hex(4)}"
    posted, answer = stem.with_suffix(".request"), stem.with_suffix(".request.answer")
    try:
        stem.write_text(json.dumps(request, default=str), encoding="utf-8")
        stem.rename(posted)
        deadline = time.monotonic() + _TIMEOUT
        while not answer.exists():
            if not is_running(result, LISTENING):
                raise ended
            if time.monotonic() > deadline:
                raise InputError(f"the run in {result} did not answer within {_TIMEOUT:g} s")
            time.sleep(0.01)
        reply: Message = json.loads(answer.read_text(encoding="utf-8"))
    except PermissionError:
        raise InputError(f"only the user who started the run in {result} can change it") from None
    except FileNotFoundError:
        raise ended from None
    finally:
        for leftover in (posted, answer):
            with suppress(OSError):
                leftover.unlink()
    if "error" in reply:
        raise InputError(reply["error"])
    return reply
