"""GAMDF, CGIF and DGIF on the growth model."""

from typing import Any

from consensim.papers.base import Experiment, Paper, PaperFigure


def _row(label: str, paper: float | None, algorithm: str, **changes: Any) -> PaperFigure:
    return PaperFigure(label, {"filter.algorithm": algorithm, **changes}, "rmse_time_mean", paper)


_ALONE = {"ukf": 8.9998, "osukf": 7.9767, "gedpf": 7.8218, "gamdf": 7.6192}
_FUSED = [
    PaperFigure(
        "ci over osukf",
        {"filter.algorithm": "ci", "filter.local": "osukf"},
        "rmse_time_mean",
        7.8563,
    ),
    _row("gcf", 7.4948, "gcf"),
    _row("dgif over dynamic", 6.8926, "dgif"),
    _row("cgif", 6.4324, "cgif"),
    _row(
        "dgif over laplacian",
        None,
        "dgif",
        consensus={"protocol": "laplacian", "epsilon": 0.1, "rounds": 50},
    ),
]

PAPER = Paper(
    "Yang, Pan, Liang, Qin and Yang (2016). Distributed estimation for nonlinear systems with "
    "correlated multiplicative noises and randomly delayed measurements",
    [
        Experiment(
            "alone",
            "Node 9 alone",
            "growth-grid9",
            10_000,
            [_row(name, paper, name, metrics={"nodes": ["9"]}) for name, paper in _ALONE.items()],
            "RMSE",
            curves=["rmse"],
        ),
        Experiment(
            "fused",
            "The nine nodes together",
            "growth-grid9",
            10_000,
            _FUSED,
            "RMSE",
            curves=["rmse"],
            remark="The paper's protocol, dynamic, does not reach the average; laplacian does.",
        ),
    ],
)
