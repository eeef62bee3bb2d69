"""A run's journal boiled down to a few numbers per step."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from consensim.viewing.layout import NodePlaces
from consensim.viewing.moment import Moment
from consensim.viewing.palette import REFERENCES
from consensim.viewing.routes import NodeTracks
from consensim.viewing.series import plottable, since_start, strided
from consensim.viewing.site import Scenery
from consensim.viewing.spans import FaultSpan, fault_spans
from consensim.viewing.theory import contraction
from consensim.viewing.traffic import ARRIVALS
from launch.results.journal import FORMAT, Record
from launch.results.lock import REPLACING, is_running, starting
from launch.results.summary import SUMMARY, read_summary

_SCORES = ("step", "time", "error", "disagreement", "nees")
_DELAYS = ("delay_probability", "true_delay_probability")
_NETWORK = ("mean_age", "oldest_age", "seeing", "groups")
_TRACKS = [f"{name}{axis}" for name in ("truth", "mean", "sd", "low", "high") for axis in (0, 1)]
_COLUMNS = (*_SCORES, *REFERENCES, *_DELAYS, *_NETWORK, *_TRACKS)
_INDEX = {name: index for index, name in enumerate(_COLUMNS)}
_TRACK = 800  # points


class Event(NamedTuple):
    """A fault's beginning or end."""

    step: int
    label: str
    begins: bool


def summary_of(folder: Path) -> dict[str, Any]:
    if is_running(folder, REPLACING):
        raise starting(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} has no {SUMMARY}; name a result folder")
    with undamaged(folder):
        summary = read_summary(folder)
        if summary["format"] > FORMAT:
            raise InputError(f"{folder} was written by a newer consensim; upgrade")
    return summary


@contextmanager
def undamaged(folder: Path) -> Iterator[None]:
    """Refuse files that cannot be read, or that lack what a result has."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration) as error:
        raise InputError(f"the result in {folder} is damaged ({error!r})") from error


class History:
    """A run's series. `history[name]` has a value for each step so far, NaN where there is none.

    The series `mean0`, `sd0`, `low0` and `high0` sum up the estimates of the first drawn component.

    Attributes:
        scenario: The summary's description of the scenario.
        recent: The records of the last few steps.
        events: The beginnings and ends of faults.
    """

    def __init__(
        self, header: Record, scenario: dict[str, Any], records: Iterable[Record] = ()
    ) -> None:
        self.header, self.scenario, self.site = header, scenario, Scenery(header)
        self.events: list[Event] = []
        self.routes = NodeTracks()
        self.pace: Record = {"paused": False, "speed": None}
        self.recent: deque[Record] = deque(maxlen=ARRIVALS)
        self._table, self._length = np.empty((len(_COLUMNS), 64)), 0
        self._faults: dict[int, Record] = {}
        self._newest: dict[str, int] = {}
        self._seen: set[str] = set()
        for record in records:
            self.add(record)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> Array:
        return self._table[_INDEX[name], : self._length]

    def has(self, name: str) -> bool:
        return name in self._seen

    @cached_property
    def rate(self) -> float | None:
        site, protocol = self.site, self.scenario["protocol"]
        if site.changing:  # The rate is that of one fixed graph.
            return None
        return contraction(protocol, site.peers, site.peer_arcs, self.header["epsilon"])

    def add(self, record: Record) -> None:
        if record["kind"] == "pace":
            self.pace = record
        elif record["kind"] == "fault":
            label: str = record.get("caption", "") or record["label"]
            self.events.append(Event(record["step"], label, record["begins"]))
            fault: Record = {"label": label, "at": record["step"], "until": None}
            if record["begins"]:
                self._faults[record["index"]] = fault
            else:
                self._faults[record["index"]]["until"] = record["step"]
        elif record["kind"] == "step":
            self.recent.append(record)
            self.routes.add(record)
            self._append(self._row(record))

    @property
    def times(self) -> Array:
        """The seconds since the start, of the step that each record estimates."""
        return since_start(self["time"], self.scenario)

    def later(self, step: float, seconds: float) -> float:
        """The step, with its fraction, that comes so long after this one; at most the last."""
        steps, times = self["step"], np.maximum.accumulate(self.times)
        return float(np.interp(np.interp(step, steps, times) + seconds, times, steps))

    def track(self, steps: int) -> Array:
        """`(points, 2)`: where the target has been so far; without a truth, by the estimate."""
        name, kept = "truth" if self.has("truth0") else "mean", strided(steps, _TRACK)
        points = np.column_stack([self[f"{name}0"][kept], self[f"{name}1"][kept]])
        return np.asarray(points[np.isfinite(points).all(axis=1)])

    def spans(self, steps: int) -> list[FaultSpan]:
        """The faults, as far as they had come after so many steps."""
        return fault_spans(self._faults.values(), self.times[self.header["lag"] : steps])

    def _row(self, record: Record) -> dict[str, float]:
        row = {name: record[name] for name in _SCORES}
        row |= {name: value for name, value in record["others"].items() if name in REFERENCES}
        for name in _DELAYS:
            if values := record["details"].get(name):
                row[name] = sum(values.values()) / len(values)
        for node, stamp in record["arrivals"]:
            self._newest[node] = max(stamp, self._newest.get(node, 0))
        if stamps := self._newest.values():
            row["mean_age"] = record["step"] - sum(stamps) / len(stamps)
            row["oldest_age"] = record["step"] - min(stamps)
        if "seeing" in record:
            row["seeing"] = len(record["seeing"])
        if "out_of_range" in record and self.site.peer_arcs:
            row["groups"] = NodePlaces(self.site, record).groups()
        if record["step"] > self.header["lag"]:
            row |= self._tracks(Moment(self.site, record))
        return row

    def _tracks(self, moment: Moment) -> dict[str, float]:
        found = {"truth": moment.truth}
        if moment.nodes:
            means, variances = moment.means, moment.covariances.diagonal(0, 1, 2)
            found |= {
                "mean": means.mean(axis=0),
                "sd": np.sqrt(np.abs(variances.mean(axis=0))),
                "low": means.min(axis=0),
                "high": means.max(axis=0),
            }
        return {f"{k}{i}": v for k, values in found.items() for i, v in enumerate(values.tolist())}

    def _append(self, row: dict[str, float]) -> None:
        if self._length == self._table.shape[1]:
            self._table = np.hstack([self._table, np.empty_like(self._table)])
        self._table[:, self._length] = plottable([row.get(name, np.nan) for name in _COLUMNS])
        self._seen.update(
            name for name, value in row.items() if value == value or name in REFERENCES
        )
        self._length += 1
