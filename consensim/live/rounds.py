"""Consensus within one step."""

import numpy as np
from bokeh.palettes import viridis

from consensim.live.card import Card, Key, canvas, fit, fit_log, span
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.moment import Moment
from consensim.viewing.series import strided
from consensim.viewing.theory import convergence, goal
from consensim.viewing.wording import about_rounds
from launch.results.journal import Record

_POINTS = 3_000  # in all the lines together
_LINES = 60
_ROUNDS = "consensus round"


class Values(Card):
    def __init__(self, history: History) -> None:
        peers = history.site.peers
        hint = "A line per node." if peers <= _LINES else f"{_LINES} of the {peers:,} nodes."
        hint += " Lines that meet agree."
        super().__init__("values", "Consensus within this step", hint, canvas(_ROUNDS, "value"))
        self._site, self._lines = history.site, self.source("lines", "x y colour")
        self.plot.multi_line(
            "x", "y", color="colour", source=self._lines, line_width=1.4, alpha=0.8
        )
        self._goal = self.source("goal", "y")
        self.plot.hspan("y", source=self._goal, line_color=palette.INK, line_dash=[5, 4])
        self.plot.xaxis[0].ticker.min_interval = 1
        self.keys.append(Key("dash", palette.INK, "the true average"))

    def show(self, record: Record) -> None:
        values = Moment(self._site, record).rounds
        self._goal.data = {"y": np.array([goal(values)])}
        if len(values) > _LINES and values.size:  # By rank, so that the extremes are among them.
            values = values[np.sort(values[:, 0].argsort()[strided(len(values), _LINES)])]
        rounds = strided(values.shape[1], _POINTS // max(1, len(values)))
        self._lines.data = {
            "x": [rounds.tolist()] * len(values),
            "y": list(values[:, rounds].copy()),
            "colour": list(viridis(len(values) * 8 // 7 + 1)[: len(values)]),
        }
        span(self.plot.x_range, 0, max(1, values.shape[1] - 1))
        fit(self.plot, values)


class Spread(Card):
    def __init__(self, history: History) -> None:
        plot = canvas(_ROUNDS, "spread", log=True)
        hint = about_rounds(history.scenario["protocol"], history.site.changing)
        super().__init__("spread", "How fast disagreement shrinks", hint, plot)
        self._history, self._lines = history, self.source("lines", "round spread predicted")
        plot.line("round", "spread", source=self._lines, color=palette.ESTIMATE, line_width=2)
        plot.line("round", "predicted", source=self._lines, color=palette.INK, line_dash=[5, 4])
        plot.xaxis[0].ticker.min_interval = 1
        self.keys.append(Key("line", palette.ESTIMATE, "measured"))
        if history.rate is not None:
            predicted = f"theory: ×{history.rate:.3g} a round"
            self.keys.append(Key("dash", palette.INK, predicted))

    def show(self, record: Record) -> None:
        history = self._history
        spread, predicted = convergence(Moment(history.site, record).rounds, history.rate)
        kept = strided(len(spread), _POINTS // 4)
        self._lines.data = {"round": kept, "spread": spread[kept], "predicted": predicted[kept]}
        span(self.plot.x_range, 0, max(1, len(spread) - 1))
        fit_log(self.plot, spread, predicted)
