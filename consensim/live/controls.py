"""The buttons and sliders."""

import math
import time
from typing import Any

from bokeh.models import Button, Column, CustomJS, Div, Row, Select, Slider

from consensim.live.feed import Feed
from consensim.live.pace import choices
from consensim.live.player import Player

_LINKS = {"peer": "Loss on links", "uplink": "Loss on uplinks", "sensing": "Loss of readings"}
_ANSWER = 0.5  # seconds for an order to show in the journal
# Bokeh reports a release only at a new value. This reports each one, in the slider's tags.
_RELEASED = """
if (cb_obj.value_throttled >= 0) {
    cb_obj.tags = [cb_obj.value_throttled, Date.now()]
    cb_obj.setv({value_throttled: -1}, {sync: false})
}
"""
_STYLE = """
:host { font-family: system-ui, sans-serif; font-size: 13px; align-self: center; }
.bk-btn, .bk-input { border-radius: 6px; font-size: 13px; }
.bk-btn-primary { background: #0072b2; border-color: #0072b2; }
.noUi-connect { background: #0072b2 !important; }
"""


class Controls:
    def __init__(self, feed: Feed, player: Player) -> None:
        self._feed, self._player, self._updating = feed, player, False
        self._held_until = 0.0  # Till then, the loss slider stays where the user put it.
        self._displaced: set[Slider] = set()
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
        self._speed = Select(width=124, css_classes=["speed"])
        self._time = Slider(start=0, end=header["steps"], value=0, css_classes=["time"])
        self._live = Button(label="Back to live")
        self._loss = Slider(start=0, end=1, step=0.05, value=0, css_classes=["loss"])
        # A slider's own title would give the handle's value, and these give the run's.
        self._time_text, self._loss_text = Div(), Div(css_classes=["loss-text"])
        timeline = _titled(self._time, self._time_text, sizing_mode="stretch_width")
        self._loss_box = _titled(self._loss, self._loss_text, width=220)
        self._mend = Button(label="Mend all")
        self._play.on_click(player.toggle)
        self._step.on_click(player.single_step)
        self._live.on_click(player.follow)
        self._mend.on_click(self._mend_all)
        self._speed.on_change("value", self._speed_chosen)
        self._time.on_change("value", self._time_chosen)
        self._loss.on_change("value", self._loss_dragged)
        self._loss.on_change("tags", self._loss_chosen)
        self._time.on_change("tags", self._time_released)
        row = [
            self._play,
            self._step,
            self._speed,
            timeline,
            self._live,
            self._loss_box,
            self._mend,
        ]
        for widget in row:
            widget.stylesheets = [_STYLE]
        self.root = Row(children=[*row], sizing_mode="stretch_width", name="controls")

    def update(self) -> None:
        player, running = self._player, self._feed.running
        self._updating = True
        self._play.label = "Play" if player.paused else "Pause"
        for widget in (self._play, self._step, self._speed):
            widget.disabled = player.live and not player.remote
        self._mend.update(disabled=not player.remote, visible=running)
        self._loss.disabled = not player.remote
        self._live.update(disabled=player.live, visible=running)
        speeds = sorted({*self._speeds, player.speed or self._speeds[0]})
        self._speed.options = [
            *((repr(s), f"{s:g}× speed") for s in speeds),
            ("None", "full speed"),
        ]
        self._speed.value = repr(player.speed)
        self._time_text.text = f"Step {player.step:,}"
        self._place(self._time, player.step)
        self._show_loss()
        self._updating = False

    def _place(self, slider: Slider, value: float) -> None:
        # A drag can leave the handle elsewhere than the server thinks. Only a changed value is
        # sent again, hence the fraction.
        if slider in self._displaced or abs(slider.value - value) > 1e-5:
            slider.value = value + 1e-6 * (slider.value == value)
        self._displaced.discard(slider)

    def _show_loss(self) -> None:
        """The loss at the step shown, and what it is about to become."""
        step = max(1, self._player.step)
        outlook = self._feed.outlook(step)
        self._loss_box.visible = bool(outlook and self._links in outlook["loss"])
        if not outlook or not self._loss_box.visible:
            return
        coming = self._player.live and self._feed.outlook(step + 1)
        now, then = (each["loss"][self._links] for each in (outlook, coming or outlook))
        text = _percent(now) if now == then else f"{_percent(now)} → {_percent(then)}"
        if time.monotonic() > self._held_until or not self._player.remote:
            self._place(self._loss, then[1] if then else 0)
        else:
            text = f"{_percent(now)} → {self._loss.value:.0%}"
        self._loss_text.text = f"{_LINKS[self._links]}: {text}"

    def _mend_all(self) -> None:
        if remote := self._player.remote:
            remote.mend()

    def _speed_chosen(self, attr: str, old: str, new: str) -> None:
        if not self._updating:
            self._player.set_speed(None if new == "None" else float(new))

    def _time_chosen(self, attr: str, old: float, new: float) -> None:
        if not self._updating:
            if not self._player.paused:  # A value may be on its way to the handle.
                self._displaced.add(self._time)
            self._player.seek(round(new))

    def _time_released(self, attr: str, old: list[float], new: list[float]) -> None:
        self._player.seek(round(new[0]))
        self._displaced.add(self._time)

    def _loss_dragged(self, attr: str, old: float, new: float) -> None:
        if not self._updating and [new] != self._loss.tags[:1]:
            self._held_until = math.inf

    def _loss_chosen(self, attr: str, old: list[float], new: list[float]) -> None:
        self._held_until = time.monotonic() + _ANSWER
        self._displaced.add(self._loss)
        if remote := self._player.remote:
            remote.order({"links": self._links, "loss": round(new[0], 2)})


def _titled(slider: Slider, title: Div, **size: Any) -> Column:
    slider.update(title=None, show_value=False, tooltips=False, sizing_mode="stretch_width")
    slider.js_on_change("value_throttled", CustomJS(code=_RELEASED))
    for part in (title, slider):
        part.update(margin=0, stylesheets=[_STYLE, ":host { align-self: stretch; }"])
    return Column(children=[title, slider], margin=(0, 16), **size)


def _percent(rates: list[float] | None) -> str:
    return " to ".join(dict.fromkeys(f"{100 * r:.3g}%" for r in rates)) if rates else "varies"
