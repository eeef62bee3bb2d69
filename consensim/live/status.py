"""The figures at the top of the page, and the news and notices under the controls."""

import math
import time
from html import escape

from bokeh.models import Div

from consensim.common.wording import counted, printable
from consensim.live.clicks import PENDING
from consensim.live.feed import Feed
from consensim.live.player import Player
from consensim.live.remote import Remote
from consensim.terminal.summaries import has_disagreement
from consensim.terminal.text import number
from consensim.viewing import palette
from launch.results.journal import Record

_REFUSAL = 5.0  # seconds for which one is shown
_LISTED = 4  # pending orders
_STYLE = f"""
:host {{ font: 13px system-ui, sans-serif; color: {palette.MUTED}; margin: 0; }}
.bk-clearfix {{ display: flex !important; align-items: center; white-space: nowrap; }}
span + span {{ margin-left: 22px; }}
b {{ display: block; min-width: 68px; font-size: 18px; color: {palette.INK};
    font-variant-numeric: tabular-nums; }}
.mode {{ padding: 4px 12px; border-radius: 12px; color: white; background: {palette.MUTED}; }}
.live {{ background: {palette.GREEN}; }}
.failed, .cut {{ background: {palette.FAULT}; }}
.live, .paused, .starting, .running {{ display: var(--while-open, inline); }}
.news, .pending, .run {{ font-weight: 600; color: {palette.INK}; }}
.news {{ color: {palette.FAULT}; }}
.pending {{ padding: 0 6px; border-radius: 4px; background: {PENDING}8c; }}
.advice {{ display: var(--while-open, inline); }}
.line {{ display: flex; flex-wrap: wrap; gap: 0 18px; white-space: normal; }}
.line span {{ margin: 0; }}
details {{ white-space: normal; max-height: 120px; overflow-y: auto; }}
summary {{ cursor: pointer; color: {palette.INK}; }}
ul {{ margin: 0; }}
"""


class Status:
    def __init__(self, feed: Feed, player: Player, remote: Remote | None) -> None:
        self._feed, self._player, self._remote = feed, player, remote
        self.figures, self.news, self.notices = (
            Div(name=name, css_classes=[name], disable_math=True, stylesheets=[_STYLE])
            for name in ("figures", "notice", "notices")
        )
        self._refusal, self._refused = "", 0.0

    def update(self, record: Record | None) -> None:
        mode = self._mode()
        parts = [f'<span class="mode {mode}">{mode}</span>']
        parts += [f"<span><b>{_text(v)}</b>{k}</span>" for k, v in self._figures(record).items()]
        self.figures.text = "".join(parts)
        line = {
            "run running" if self._feed.running else "run": self._run(),
            "advice": self._advice(),
            "pending running": self._pending(),
            "news": self._news(),
        }
        spans = (
            f'<span class="{name}">{_text(text)}</span>' for name, text in line.items() if text
        )
        self.news.text = f"<div class=line>{''.join(spans)}</div>"
        self.notices.update(text=_notices(self._feed.notices), visible=bool(self._feed.notices))

    def _mode(self) -> str:
        player, feed = self._player, self._feed
        if player.live:
            return "starting" if not player.step else "paused" if player.paused else "live"
        if feed.running:
            return "looking back"
        return _text(feed.status) if self._at_the_end() else "playback"

    def _at_the_end(self) -> bool:
        return self._player.step == len(self._feed.history) and not self._feed.behind

    def _figures(self, record: Record | None) -> dict[str, str]:
        if not record:
            return {}
        history = self._feed.history
        nodes, unit = len(history.site.nodes), history.scenario["unit"]
        return {
            "step": f"{record['step']:,} / {history.header['steps']:,}",
            **{
                name: f"{number(record[name], 3)} {unit}" if math.isfinite(record[name]) else "-"
                for name in ("error", "disagreement")
                if name == "error" or has_disagreement(history.scenario)
            },
            "alive"
            if self._player.live
            else "were alive": f"{nodes - len(record['dead'])} / {nodes}",
        }

    def _run(self) -> str:
        """What has become of the run, unless the page is following it."""
        feed, history = self._feed, self._feed.history
        if feed.running:
            doing = "is paused" if history.pace["paused"] else "goes on, now"
            return "" if self._player.live else f"The run {doing} at step {len(history):,}."
        if feed.behind:
            return "The run has ended."
        how = {"interrupted": "was interrupted", "cut short": "is cut short"}.get(feed.status)
        steps = f"{len(history):,} of {counted(history.header['steps'], 'step')}"
        return f"The run {how or feed.status} after {steps}{feed.why and ': '}{feed.why}."

    def _advice(self) -> str:
        if self._player.remote:
            if self._feed.pending:
                return "Click a marked node or link to take that back."
            return "Click a node to crash or restart it, or a link to cut or mend it."
        if self._player.live:
            return "View only. To change the run, open the whole address that consensim printed."
        return "Drag the slider to any step."

    def _pending(self) -> str:
        orders, coming = self._feed.pending, len(self._feed.history) + 1
        texts = [
            ("" if order["begins"] else "end of ")
            + order["caption"]
            + ("" if order["step"] == coming else f" at step {order['step']:,}")
            for order in orders[:_LISTED]
        ]
        if len(orders) > _LISTED:
            texts.append(f"{len(orders) - _LISTED} more")
        return f"Pending: {'; '.join(texts)}" if texts else ""

    def _news(self) -> str:
        """Why this page's last order was refused, or else the latest fault."""
        step = self._player.step
        if self._remote and self._remote.refusal != self._refusal:
            self._refusal, self._refused = self._remote.refusal, time.monotonic()
        if self._refusal and self._player.live and time.monotonic() < self._refused + _REFUSAL:
            return self._refusal
        event = next((e for e in reversed(self._feed.history.events) if e.step <= step), None)
        if not event:
            return ""
        return f"Step {event.step:,}: {event.label}{'' if event.begins else ' is over'}"


def _notices(texts: list[str]) -> str:
    items = "".join(f"<li>{_text(text)}</li>" for text in texts)
    title = f"⚠ {counted(len(texts), 'notice')} about this run"
    return f"<details open><summary>{title}</summary><ul>{items}</ul></details>"


def _text(value: str) -> str:
    return escape(printable(value))
