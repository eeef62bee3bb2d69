"""Out-of-sequence estimates from four Kalman filters."""

from consensim.papers.base import Experiment, Paper, PaperFigure

_LOSSES = (0.0, 0.2, 0.4, 0.6, 0.8)

PAPER = Paper(
    'Ge and Wen (2010). Distributed information fusion with "out-of-sequence" estimates for '
    "multisensor network system",
    [
        Experiment(
            "methods",
            "Estimates against measurements",
            "cv-oose4",
            200,
            [
                PaperFigure("oose, sequential", {"filter.fusion": "sequential"}, "mae", 5.9116),
                PaperFigure("oose, batch", {}, "mae"),
                PaperFigure("oose, one step smoothed", {"filter.lag": 1}, "mae"),
                PaperFigure("oosm", {"filter.algorithm": "oosm"}, "mae", 16.8403),
                PaperFigure("ci", {"filter.algorithm": "ci"}, "mae"),
            ],
            "mean absolute error (m)",
            beside=["anees"],
            curves=["rmse"],
            remark="The paper's figures do not reproduce: the exact methods are better than both.",
        ),
        Experiment(
            "loss",
            "The same as the uplinks lose more",
            "cv-oose4",
            200,
            [
                PaperFigure(
                    name, {"filter.algorithm": name, "links.uplink.loss": loss}, "mae", at=(loss,)
                )
                for name in ("oose", "oosm", "ci")
                for loss in _LOSSES
            ],
            "mean absolute error (m)",
            axes=["uplink loss"],
            remark="Not in the paper. An estimate that arrives makes up for those that were lost.",
        ),
    ],
)
