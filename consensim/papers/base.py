"""How a paper's experiments are written down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class PaperFigure:
    """One number of an experiment."""

    label: str
    """Its name; in a sweep, the name of its curve."""
    changes: Mapping[str, Any]
    """The keys that it changes in the experiment's scenario."""
    metric: str = "rmse"
    """The metric that it is."""
    paper: float | None = None
    """The paper's value, if the paper states one."""
    scale: float = 1.0
    """What the metric is multiplied by, to have the paper's unit."""
    at: tuple[float, ...] = ()
    """In a sweep, the swept value or pair of values."""
    components: Sequence[str] = ()
    """If any are given, the number is the median run's RMSE in these state components."""
    cell: tuple[str, ...] = ()
    """Its row and column, if the paper prints its figures as a grid."""


@dataclass(frozen=True)
class Experiment:
    """A table or a figure of a paper."""

    name: str
    title: str
    scenario: str
    runs: int
    """The number of runs that the paper took."""
    rows: Sequence[PaperFigure]
    quantity: str = "RMSE (m)"
    """What the numbers measure, for an axis."""
    beside: Sequence[str] = ()
    """Other metrics to show."""
    axes: Sequence[str] = ()
    """The names of what is swept."""
    curves: Sequence[Literal["rmse", "distance"]] = field(default_factory=tuple)
    """The series over time that its figures show."""
    remark: str = ""
    shares: str = ""
    """The name of an earlier experiment whose runs it scores again, in place of its own."""


@dataclass(frozen=True)
class Paper:
    citation: str
    experiments: Sequence[Experiment]
