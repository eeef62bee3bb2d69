"""Finite-time consensus on six radars."""

from consensim.papers.base import Experiment, Paper, PaperFigure


def _experiment(name: str, scenario: str, rounds: int, hankel: int) -> Experiment:
    cases: dict[str, dict[str, object]] = {
        "ukf, one radar": {"filter.algorithm": "ukf"},
        "wacukf, 2 rounds": {"filter.algorithm": "wacukf", "consensus.rounds": 2},
        f"wacukf, {rounds} rounds": {"filter.algorithm": "wacukf", "consensus.rounds": rounds},
        "fcukf over hankel": {"filter.algorithm": "fcukf"},
        **{
            f"dgif over {protocol}": {"filter.algorithm": "dgif", "consensus.protocol": protocol}
            for protocol in ("hankel", "tree", "flood")
        },
    }
    return Experiment(
        name,
        f"The {name} graph",
        scenario,
        200,
        [
            PaperFigure(k, case | {"metrics.reference": True}, "rmse_time_mean")
            for k, case in cases.items()
        ],
        beside=["reference_distance", "messages", "bytes"],
        curves=["rmse", "distance"],
        remark=f"The paper has curves only, and allows fcukf {hankel} rounds. The reference is "
        "the centralized UKF.",
    )


PAPER = Paper(
    "Liu, Tian and Zhang (2020). Finite-time consensus based unscented Kalman filter",
    [
        _experiment("undirected", "radar-ring6", 36, 36),
        _experiment("directed", "radar-directed6", 25, 12),
    ],
)
