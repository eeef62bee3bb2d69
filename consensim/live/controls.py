"""The buttons and sliders."""

from typing import Any

from bokeh.models import Button, Row, Select, Slider

from consensim.live.feed import Feed
from consensim.live.pace import choices
from consensim.live.player import Player

_LINKS = {"peer": "links", "uplink": "uplinks", "sensing": "readings"}
_STYLE = """
:host { font-family: system-ui, sans-serif; font-size: 13px; align-self: center; }
.bk-btn, .bk-input { border-radius: 6px; font-size: 13px; }
.bk-btn-primary { background: #0072b2; border-color: #0072b2; }
.noUi-connect { background: #0072b2; }
"""


class Controls:
    def __init__(self, feed: Feed, player: Player) -> None:
        self._feed, self._player, self._updating = feed, player, False
        self._interrupted = False
        header, scenario = feed.history.header, feed.history.scenario
        self._speeds = choices(header["steps"], header["dt"])
        self._links = (
            "peer"
            if scenario["protocol"] or scenario["rounds"]
            else "uplink"
            if scenario["center"]
            else "sensing"
        )
        self._play = Button(label="Pause", button_type="primary", width=72)
        self._step = Button(label="Step", width=60)
        self._speed = Select(width=116, css_classes=["speed"])
        self._time = Slider(start=0, end=1, value=0, title="Step", format="0,0", name="time")
        self._time.update(sizing_mode="stretch_width", css_classes=["time"], margin=(0, 16))
        self._live = Button(label="Back to live")
        self._loss = Slider(start=0, end=1, step=0.05, value=_loss(scenario, self._links))
        self._loss.update(title=f"Loss on all {_LINKS[self._links]}", format="0%", width=190)
        self._loss.update(css_classes=["loss"], margin=(0, 16))
        self._mend = Button(label="Mend all")
        self._play.on_click(player.toggle)
        self._step.on_click(player.single_step)
        self._live.on_click(player.follow)
        self._mend.on_click(self._mend_all)
        self._speed.on_change("value", self._speed_chosen)
        self._time.on_change("value", self._time_chosen)
        self._loss.on_change("value_throttled", self._loss_chosen)
        row = [self._play, self._step, self._speed, self._time, self._live, self._loss, self._mend]
        for widget in row:
            widget.stylesheets = [_STYLE]
        self.root = Row(children=[*row], sizing_mode="stretch_width", name="controls")

    def update(self) -> None:
        player, running = self._player, self._feed.running
        self._updating = True
        self._play.label = "Play" if player.paused else "Pause"
        for widget in (self._play, self._step, self._speed):
            widget.disabled = player.live and not player.remote
        for widget in (self._loss, self._mend):
            widget.update(disabled=not player.remote, visible=running)
        self._live.update(disabled=player.live, visible=running)
        speeds = sorted({*self._speeds, player.speed or self._speeds[0]})
        self._speed.options = [*((repr(s), f"{s:g}× speed") for s in speeds), ("None", "flat out")]
        self._speed.value = repr(player.speed)
        end = self._feed.history.header["steps"] if running else len(self._feed.history)
        # A value that was on its way as the user took hold has moved the handle. Only a changed
        # value is sent again, hence the fraction.
        if self._interrupted or round(self._time.value) != player.step:
            self._time.value = player.step - 1e-3 * self._interrupted
        self._time.end = max(1, end)
        self._updating = self._interrupted = False

    def _mend_all(self) -> None:
        if remote := self._player.remote:
            remote.mend()
            self._loss.value = _loss(self._feed.history.scenario, self._links)

    def _speed_chosen(self, attr: str, old: str, new: str) -> None:
        if not self._updating:
            self._player.set_speed(None if new == "None" else float(new))

    def _time_chosen(self, attr: str, old: float, new: float) -> None:
        if not self._updating:
            self._interrupted |= not self._player.paused
            self._player.seek(round(new))

    def _loss_chosen(self, attr: str, old: float, new: float) -> None:
        if remote := self._player.remote:
            fault = {"kind": "link-change", "links": self._links, "loss": round(new, 2)}
            remote.inject(f"Losing {new:.0%} on all {_LINKS[self._links]}", fault)


def _loss(scenario: dict[str, Any], links: str) -> float:
    """The rate that the scenario states."""
    loss = scenario["links"].get(links, {}).get("loss", 0)
    return float(loss.get("rate", 0) if isinstance(loss, dict) else loss)
