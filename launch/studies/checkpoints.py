"""A study's finished batches, kept on disk until it ends so that it can resume."""

import shutil
from collections.abc import Sequence
from hashlib import blake2b
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgpack

from launch.results.inputs import stored_files
from launch.results.summary import SUMMARY
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from launch.studies.batches import Job
from network.frames import pack_array, unpack_array


class Checkpoints:
    """They are filed under a digest of the study's cases, files and runs, and of this version."""

    def __init__(self, folder: Path, scenarios: Sequence[Scenario], runs: int) -> None:
        digest = blake2b(f"{version('consensim')} {runs}".encode(), digest_size=10)
        for scenario in scenarios:
            for name, content in sorted(stored_files(scenario).items()):
                digest.update(f"{name} {len(content)}".encode())
                digest.update(content)
            for name, kept in scenario.source.memory.objects.items():
                digest.update(f"{name} {kept.digest}".encode())
        self._folder, self._path = folder, folder / f".batches-{digest.hexdigest()}"

    @property
    def resumable(self) -> bool:
        return self._path.is_dir() and (self._folder / SUMMARY).exists()

    def open(self) -> None:
        """Unless this study can resume, delete all checkpoints in the folder and start afresh."""
        if not self.resumable:
            for other in self._folder.glob(".batches-*"):
                shutil.rmtree(other)
            self._path.mkdir()

    def load(self, job: Job) -> Sums | None:
        """A batch's sums; None if its file is missing or incomplete."""
        try:
            return _unpacked(msgpack.unpackb(self._file(job).read_bytes()))
        except (OSError, ValueError, TypeError, msgpack.UnpackException):
            return None

    def save(self, job: Job, sums: Sums) -> None:
        self._file(job).write_bytes(msgpack.packb(_packed(sums)))

    def discard(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)

    def _file(self, job: Job) -> Path:
        return self._path / f"{job.case}-{job.batch.first}-{job.batch.runs}"


def _packed(sums: Sums) -> list[Any]:
    arrays = [{name: pack_array(a) for name, a in part.items()} for part in (sums.runs, sums.steps)]
    return [*arrays, {name: _packed(other) for name, other in sums.others.items()}, sums.seconds]


def _unpacked(packed: list[Any]) -> Sums:
    runs, steps = ({name: unpack_array(a) for name, a in part.items()} for part in packed[:2])
    return Sums(
        runs, steps, {name: _unpacked(other) for name, other in packed[2].items()}, packed[3]
    )
