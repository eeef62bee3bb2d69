"""What a job costs in a process of its own, with this checkout or with another commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parents[1]


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    metrics: dict[str, Any]


@contextmanager
def source_at(commit: str) -> Iterator[Path]:
    """That commit's source, from this clone's history, to pass to `inline`."""
    archive = subprocess.run(["git", "archive", commit], cwd=HERE, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This part needs commit {commit}. Use a clone with the whole history.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder)
        yield Path(folder)


def inline(name: str, changes: Mapping[str, Any], runs: int | None, source: Path = HERE) -> Cost:
    """Processor time and peak memory of a study on one worker, or with no `runs`, of a run."""
    job = [str(HERE / "benchmarks/job.py"), json.dumps([name, changes, runs])]
    return Cost(*json.loads(_python(source, *job)))


def in_turns(jobs: Sequence[Callable[[], Cost]], times: int) -> list[Cost]:
    """Each job's quickest try. They take turns, so that a slow spell of the machine hits all."""
    turns = [[job() for job in jobs] for _ in range(times)]
    return [min(tries, key=lambda cost: cost.seconds) for tries in zip(*turns, strict=True)]


def _python(source: Path, *arguments: str) -> bytes:
    """With -P, the script's folder does not come before `source`. Bytecode is cached."""
    command = [sys.executable, "-P", *arguments]
    environment = {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, check=False)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return done.stdout
