"""How a paper's experiments are written down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class PaperFigure:
    """One figure: the `metric` of the scenario with these `changes`, times `scale`.

    In a sweep, `at` is the swept value or pair of values, and `label` names the curve. With
    `components`, the figure is the median run's RMSE in those components of the state.
    """

    label: str
    changes: Mapping[str, Any]
    metric: str = "rmse"
    paper: float | None = None
    scale: float = 1.0
    at: tuple[float, ...] = ()
    components: Sequence[str] = ()


@dataclass(frozen=True)
class Experiment:
    """`beside` are other metrics to show, and `axes` the names of what is swept.

    `curves` are the series over time that its figures show. An experiment that `shares` the
    runs of an earlier one names it, and needs no computing or folder of its own.
    """

    name: str
    title: str
    scenario: str
    runs: int
    rows: Sequence[PaperFigure]
    quantity: str = "RMSE (m)"
    beside: Sequence[str] = ()
    axes: Sequence[str] = ()
    curves: Sequence[Literal["rmse", "distance"]] = field(default_factory=tuple)
    remark: str = ""
    shares: str = ""


@dataclass(frozen=True)
class Paper:
    citation: str
    experiments: Sequence[Experiment]
