"""Where a sensor stands in each step, and what a log says of its single readings."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consensim.common.arrays import Array


class SensorPose(NamedTuple):
    """All that a reading depends on besides the state."""

    position: tuple[float, ...]
    heading: float
    reference: tuple[float, ...]
    """The position of the sensor that it measures against, if there is one."""
    step: int
    time: float


class Logged(NamedTuple):
    """What a log says of each of a sensor's rows, sorted by step."""

    steps: NDArray[np.int64]
    poses: Array
    """x, y, z and heading."""
    covs: Array | None
    """The noise's covariance, if the log gives standard deviations."""
    written: Array
    """The pose and each component's sd as the log gave them, with NaN for the rest."""

    def find(self, step: int, row: int) -> int | None:
        """The index of a row of the step's reading; None if the step has no reading."""
        start, end = self.steps.searchsorted((step, step + 1)).tolist()
        return min(start + row, end - 1) if start < end else None


@dataclass(frozen=True, eq=False)
class Course:
    """A sensor's poses over a run. Steps before the first count as the first."""

    times: Array
    """The time of each step."""
    poses: Array
    """x, y, z and heading, for each step or once for all steps."""
    size: int
    """How many coordinates a position has."""
    reference: Array | None = None
    """The poses of the sensor that it measures against, in the same form."""
    logged: Logged | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Course":
        return self

    def at(self, step: int, row: int) -> tuple[SensorPose, Array | None]:
        """For this row of the step's reading: the pose, and the covariance if it has its own."""
        step = min(max(step, 1), len(self.times))
        pose, cov = _of_step(self.poses, step), None
        if (logged := self.logged) and (index := logged.find(step, row)) is not None:
            pose = logged.poses[index].tolist()
            cov = None if logged.covs is None else logged.covs[index]
        other = () if self.reference is None else tuple(_of_step(self.reference, step)[:3])
        position, heading = tuple(pose[: self.size]), pose[3]
        return SensorPose(position, heading, other, step, self.times.item(step - 1)), cov

    def corners(self) -> list[tuple[float, ...]]:
        """Opposite corners of the boxes within which the sensor and its reference stay."""
        own = self.logged.poses if self.logged else self.poses
        tracks = [track[:, :3] for track in (own, self.reference) if track is not None]
        return [tuple(end) for track in tracks for end in (track.min(axis=0), track.max(axis=0))]


def _of_step(poses: Array, step: int) -> list[float]:
    return list(poses[min(step, len(poses)) - 1].tolist())
