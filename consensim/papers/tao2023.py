"""Robust steady-state fusion of a moving-average signal."""

from consensim.papers.base import Experiment, Paper, PaperFigure

TABLE = {
    "1": ((1.7146, 1.2113), (0.6788, 0.4412), (0.6081, 0.3966), (0.5990, 0.3904)),
    "2": ((1.7691, 1.2627), (1.0428, 0.7509), (0.9655, 0.6978), (0.9626, 0.6961)),
    "3": ((1.7456, 1.2360), (0.8749, 0.5760), (0.7936, 0.5210), (0.7884, 0.5171)),
    "fusion_center": ((1.6849, 1.1874), (0.4886, 0.3099), (0.4249, 0.2727), (0.4113, 0.2641)),
}
"""The paper's Table 1: the guaranteed and the actual variance, for N = −1, 0, 1 and 2."""

_HUNDREDTHS = [k / 100 for k in range(1, 10)]


def _name(node: str) -> str:
    return "center" if node == "fusion_center" else f"sensor {node}"


def _fluctuating(alpha: float, beta: float) -> dict[str, object]:
    a = {f"target.a_{key}": [alpha] * 2 for key in ("variance", "bound")}
    b = {f"target.b_{key}": [beta] * 2 for key in ("variance", "bound")}
    return {**a, **b, "steps": 1, "warmup": 0}  # The design's figure needs no simulation.


PAPER = Paper(
    "Tao, Li and Liu (2023). Centralized fusion robust steady-state estimators for networked "
    "uncertain systems",
    [
        Experiment(
            "variances",
            "Table 1: the signal's error variance",
            "ma-robust3",
            500,
            [
                PaperFigure(
                    f"{_name(node)}, N = {lag}, {kind}",
                    {"filter.lag": lag, "metrics.nodes": [node]},
                    f"variance_{kind}",
                    paper,
                    cell=(f"{_name(node)}, {kind}", f"N = {lag}"),
                )
                for node, by_lag in TABLE.items()
                for lag, pair in enumerate(by_lag, -1)
                for kind, paper in zip(("guaranteed", "actual"), pair, strict=True)
            ],
            "error variance",
            beside=["variance_measured"],
            remark="Ours are computed from the model; the measured variance is that of the runs.",
        ),
        Experiment(
            "noise",
            "Figure 3: the center's guarantee as the coefficients fluctuate more",
            "ma-robust3",
            1,
            [
                PaperFigure("center", _fluctuating(a, b), "variance_guaranteed", at=(a, b))
                for a in _HUNDREDTHS
                for b in _HUNDREDTHS
            ],
            "guaranteed variance",
            axes=["variance of α", "variance of β"],
            remark="The paper has a surface only.",
        ),
    ],
)
