"""Results that draw themselves and turn into tables. matplotlib and pandas load on first use."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from consensim.common.errors import InputError
from consensim.viewing.history import History, summary_of, undamaged
from consensim.viewing.stored import stored_cases
from launch.engines.garbage import collecting_seldom
from launch.results.journal import records
from launch.results.measurements import as_columns, read_measurements
from launch.results.run_arrays import RunArrays, arrays_of
from launch.scenario.validation import chosen
from launch.studies import differences, outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_STEP_SERIES = ("time", "error", "disagreement", "nees", "reference", "limit")


@dataclass(frozen=True)
class Result(RunArrays):
    """The steps that a run completed. NaN stands for a missing truth or estimate.

    Attributes:
        times: The time of each step, `(steps,)`.
        truth: The true state, `(steps, n)`.
        means: The estimates, `(steps, nodes, n)`.
        covariances: Their covariances, `(steps, nodes, n, n)`.
        details: What the programs recorded, by name, each `(steps, nodes)`.
    """

    _history: History = field(repr=False, compare=False)
    _measured: str = field(default="", repr=False, compare=False)

    @property
    def measurements(self) -> dict[str, Any]:
        """The readings that the nodes received, by column. `replay.measurements` takes them."""
        if not self._measured:
            raise InputError(f"measurements.csv in {self.folder} is missing or damaged")
        return as_columns(self._measured)

    def plot(self, name: str | None = None) -> "Figure":
        """A figure of the report: "track" (the default), "error", "nees", "consensus" and so on."""
        from consensim.figures import runs, sheet

        return sheet.drawn(runs.charts(self._history), name)

    def to_pandas(self, table: str = "estimates") -> "DataFrame":
        """A row per step and node ("estimates"), step ("steps") or reading ("measurements")."""
        tables = {"estimates": self._estimates, "steps": self._steps}
        return _frame(
            chosen("table", table, tables | {"measurements": lambda: self.measurements})()
        )

    def _estimates(self) -> dict[str, Any]:
        step, node = np.nonzero(~np.isnan(self.means).all(axis=2))
        deviations = np.sqrt(np.abs(self.covariances.diagonal(0, 2, 3)))
        parts = {"": self.means[step, node], "sd_": deviations[step, node]}
        columns = {
            "step": step + 1,
            "time": self.times[step],
            "node": np.array(self.nodes)[node],
            **{
                prefix + name: values[:, i]
                for prefix, values in (parts | {"true_": self.truth[step]}).items()
                for i, name in enumerate(self.state)
            },
        }
        for name, values in self.details.items():
            columns[f"detail_{name}" if name in columns else name] = values[step, node]
        return columns

    def _steps(self) -> dict[str, Any]:
        history, lag = self._history, self._history.header["lag"]
        series = {name: history[name][lag:] for name in _STEP_SERIES if history.has(name)}
        return {"step": np.arange(1, len(self.times) + 1), **series}

    def _repr_html_(self) -> str:
        from consensim.figures import pages, runs

        return pages.cell(runs.section(self.summary, self._history))


@dataclass(frozen=True)
class StudyResult:
    """What a study found."""

    runs: int
    """The number of runs of each case."""
    cases: list[outcome.Case]
    folder: Path | None
    """Where its files are, if it wrote any."""
    summary: dict[str, Any] = field(repr=False)
    """What `study --json` prints."""

    @property
    def metrics(self) -> dict[str, Any]:
        """The metrics of a study that sweeps nothing."""
        if len(self.cases) != 1:
            raise ValueError(f"this study has {len(self.cases)} cases; use cases[i].metrics")
        return self.cases[0].metrics

    def compare(
        self, a: str | int, b: str | int, metric: str = "rmse"
    ) -> tuple[float, float, float]:
        """Case `a`'s metric minus case `b`'s, and the ends of that difference's 95% interval.

        Give a case by its label or index. The interval comes from the paired runs. Its ends are
        NaN if a few runs dominate the metric, if there is one run, or if chance plays no part.
        """
        first, second = (differences.find(self.cases, which) for which in (a, b))
        return differences.difference(first, second, metric)

    def plot(self, name: str | None = None, width: float | None = None) -> "Figure":
        """A figure of the report: "rmse", "anees", "sweep", "bytes" and so on, `width` inches wide.

        The default is "sweep" if the cases have labels, and else "rmse".
        """
        from consensim.figures import sheet, studies

        figure = sheet.drawn(studies.charts(self.summary, self.cases), name)
        return figure if width is None else sheet.narrowed(figure, width)

    def to_latex(self, metrics: Sequence[str] | None = None, digits: int = 3) -> str:
        """A booktabs table of the cases, with 95% intervals. By default: RMSE, ANEES and bytes."""
        from consensim.figures.latex import latex_table

        return latex_table(self.cases, self.summary["scenario"]["unit"], metrics, digits)

    def to_pandas(self, table: str = "cases") -> "DataFrame":
        """A row per case ("cases"), per case and step ("steps") or per case and run ("runs")."""
        part = chosen("table", table, {"cases": "", "steps": "by_step", "runs": "by_run"})
        if not part:
            return _frame([outcome.flat(case) for case in self.cases])
        frames = [_frame(outcome.identity(case) | getattr(case, part)) for case in self.cases]
        whole = {"step": int} if table == "steps" else {"run": int, "diverged": bool}
        return _pandas().concat(frames, ignore_index=True).astype(whole)

    def _repr_html_(self) -> str:
        from consensim.figures import pages, studies

        return pages.cell(studies.section(self.summary, self.cases))


@collecting_seldom()
def read_result(folder: str | Path) -> Result:
    """Read a run's folder, also while it runs or after it was cut short."""
    folder = Path(folder)
    with undamaged(folder):
        journal = list(records(folder))
        found = arrays_of(folder, journal)
        history = History(journal[0], found.summary["scenario"], journal)
    return Result(**vars(found), _history=history, _measured=read_measurements(folder))


def read_study(folder: str | Path) -> StudyResult:
    """Read a study's folder."""
    folder = Path(folder)
    if "cases" not in (summary := summary_of(folder)):
        raise InputError(f"{folder} does not hold a study; for a run, use read_result")
    with undamaged(folder):
        return StudyResult(summary["runs"], stored_cases(folder, summary), folder, summary)


def _frame(data: Any) -> "DataFrame":
    return _pandas().DataFrame(data)


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas") from None
    return pandas
