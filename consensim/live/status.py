"""The figures at the top of the page, and the line of news under the controls."""

import math
import time
from html import escape

from bokeh.models import Div

from consensim.common.wording import printable
from consensim.live.feed import Feed
from consensim.live.player import Player
from consensim.live.remote import Remote
from consensim.terminal.text import number
from consensim.viewing import palette
from launch.results.journal import Record

_NOTICE = 3.0  # seconds
_STYLE = f"""
:host {{ font: 13px system-ui, sans-serif; color: {palette.MUTED}; margin: 0; }}
.bk-clearfix {{ display: flex !important; align-items: center; white-space: nowrap; }}
span + span {{ margin-left: 22px; }}
b {{ display: block; min-width: 68px; font-size: 18px; color: {palette.INK};
    font-variant-numeric: tabular-nums; }}
.mode {{ padding: 4px 12px; border-radius: 12px; color: white; background: {palette.MUTED}; }}
.live {{ background: {palette.GREEN}; }}
.news {{ color: {palette.FAULT}; font-weight: 600; overflow: hidden; text-overflow: ellipsis; }}
"""


class Status:
    def __init__(self, feed: Feed, player: Player, remote: Remote | None) -> None:
        self._feed, self._player, self._remote = feed, player, remote
        self.figures, self.news = (
            Div(name=name, css_classes=[name], disable_math=True, stylesheets=[_STYLE])
            for name in ("figures", "notice")
        )
        self._notice, self._noticed, self._expires = "", 0, 0.0

    def update(self, record: Record | None) -> None:
        mode = self._mode()
        parts = [f'<span class="mode {mode}">{mode}</span>']
        parts += [f"<span><b>{_text(v)}</b>{k}</span>" for k, v in self._figures(record).items()]
        self.figures.text = "".join(parts)
        news = self._news()
        self.news.text = f"<span>{self._advice()}</span><span class=news>{_text(news)}</span>"

    def _mode(self) -> str:
        player, feed = self._player, self._feed
        if player.live:
            return "starting" if not player.step else "paused" if player.paused else "live"
        at_the_end = player.step == len(feed.history) and not feed.running and not feed.behind
        return _text(feed.status) if at_the_end else "playback"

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
            },
            "alive": f"{nodes - len(record['dead'])} / {nodes}",
        }

    def _advice(self) -> str:
        if self._player.remote:
            return "Click a node to crash or restart it. Click a link to cut or mend it."
        if self._player.live:
            return "View only. To change the run, open the whole address that consensim printed."
        return "Drag the slider to any step."

    def _news(self) -> str:
        """What became of this page's last order and, a little later, the latest fault."""
        step = self._player.step
        if self._remote and self._remote.notice != self._notice:
            self._notice, self._noticed = self._remote.notice, step
            self._expires = time.monotonic() + _NOTICE
        fresh = step == self._noticed or time.monotonic() < self._expires
        if self._notice and self._player.live and fresh:
            return self._notice
        event = next((e for e in reversed(self._feed.history.events) if e.step <= step), None)
        if not event:
            return ""
        return f"Step {event.step:,}: {event.label}{'' if event.begins else ' is over'}"


def _text(value: str) -> str:
    return escape(printable(value))
