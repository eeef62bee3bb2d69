"""Multi-step delays on the coordinated turn."""

import math
from dataclasses import replace
from typing import Any

from consensim.papers.base import Experiment, Paper, PaperFigure

# By the depth that the filter assumes: position (m), velocity (m/s) and turn rate (°/s).
_TABLE = {
    0: (1.19e8, 4.91e9, 90.46),
    1: (5.88e14, 4.71e15, 89.53),
    2: (599, 266, 4.53),
    3: (157, 38.2, 1.87),
}
_PARTS = {"position (m)": ["x", "y"], "velocity (m/s)": ["vx", "vy"], "turn rate (°/s)": ["omega"]}
_P0 = (100, 10, 100, 10, 1e-4)
_TENTHS = [k / 10 for k in range(1, 11)]


def _two_steps(p1: float, p2: float) -> dict[str, Any]:
    return {"links.sensing.stale.pmf": [1 - p1, p1 * (1 - p2), p1 * p2]}


def _noisier(mu: float, rule: str) -> dict[str, Any]:
    noise = {
        "target.q": 0.1 * mu,
        "target.q_turn": 1.75e-4 * mu,
        "target.P0": [mu * p for p in _P0],
    }
    return _two_steps(0.5, 0.5) | noise | {"filter.rule": rule}


def _scale(components: list[str]) -> float:
    return math.degrees(1) if components == ["omega"] else 1


def _with_other_parts(position: Experiment) -> list[Experiment]:
    """A sweep of the position's error, then the velocity's and the turn rate's in the same runs."""
    experiments = [position]
    for part, components in list(_PARTS.items())[1:]:
        name, unit = part.rsplit(" ", 1)
        rows = [replace(r, components=components, scale=_scale(components)) for r in position.rows]
        experiments.append(
            replace(
                position,
                name=f"{position.name}-{name.replace(' ', '-')}",
                title=f"{position.title} ({name})",
                rows=rows,
                quantity=f"median {name} RMSE {unit}",
                remark="",
                shares=position.name,
            )
        )
    return experiments


PAPER = Paper(
    "Zhang, Huang and Zhao (2015). A general framework solution to Gaussian filter with "
    "multiple-step randomly-delayed measurements",
    [
        Experiment(
            "depth",
            "Simulation 1: the depth that the filter assumes",
            "turn-delay3",
            250,
            [
                PaperFigure(
                    f"s = {depth}, {part}",
                    {"filter.depth": depth, "metrics.components": components},
                    "rmse_run_median",
                    paper,
                    _scale(components),
                )
                for index, (part, components) in enumerate(_PARTS.items())
                for depth, paper in ((s, figures[index]) for s, figures in _TABLE.items())
            ],
            beside=["rmse_run_mean"],
            curves=["rmse"],
            remark="The paper's are means, which a few lost targets rule. Ours are medians.",
        ),
        *_with_other_parts(
            Experiment(
                "rules",
                "Simulation 2: a factor on Q and P0, under three rules",
                "turn-delay3",
                250,
                [
                    PaperFigure(rule, _noisier(mu, rule), "rmse_run_median", at=(mu,))
                    for rule in ("taylor", "unscented", "cubature")
                    for mu in (0.01, 0.1, 0.25, 0.5, 0.75, 1.0)
                ],
                "median RMSE of a run (m)",
                axes=["factor µ"],
                remark="The paper has curves only, and its rivals are other filters than these.",
            )
        ),
        *_with_other_parts(
            Experiment(
                "probabilities",
                "Simulation 3: the probabilities of delay",
                "turn-delay3",
                250,
                [
                    PaperFigure("multistep", _two_steps(p1, p2), "rmse_run_median", at=(p1, p2))
                    for p1 in _TENTHS
                    for p2 in _TENTHS
                ],
                "median RMSE of a run (m)",
                axes=["p1", "p2"],
                remark="The paper has surfaces only. At p1 = p2 = 1 the delay is not in doubt.",
            )
        ),
    ],
)
