"""One open page: its cards, and the loop that refreshes them."""

import shlex
import time
from importlib.resources import files

from bokeh.core.property.validation import validate
from bokeh.core.templates import get_env
from bokeh.document import Document
from bokeh.events import ConnectionLost, DocumentReady
from bokeh.models import CustomJS

from consensim.common.wording import printable
from consensim.live import timelines
from consensim.live.card import Card
from consensim.live.controls import Controls
from consensim.live.feed import Feed
from consensim.live.maps import CloseUp, NetworkMap
from consensim.live.player import Player
from consensim.live.remote import Remote
from consensim.live.rounds import Spread, Values
from consensim.live.status import Status
from consensim.terminal.summaries import headline
from launch.results.journal import Record

_PERIOD = 50  # milliseconds between refreshes
_PATIENCE = 5.0  # seconds to wait for a browser to say that it has drawn a frame
_DRAWN = "const [frame] = cb_obj.tags; requestAnimationFrame(() => { receipt.tags = [frame] })"
_CLOSED = 'document.body.classList.add("closed")'


class Page:
    """Without a `remote`, it can watch and play back but not change the run.

    A frame is sent only once the browser has drawn the one before. So a slow or hidden page skips
    steps, and nothing piles up for it.
    """

    def __init__(self, document: Document, feed: Feed, remote: Remote | None) -> None:
        self._feed, self._player = feed, Player(feed, remote)
        self._map = NetworkMap(feed, self._player)
        self._cards = _cards(feed, self._map)
        self._controls = Controls(feed, self._player)
        self._status = Status(feed, self._player, remote)
        self._record: Record | None = None
        self._state = feed.status
        self._refreshed = self._sent = time.monotonic()
        self._frame, self._receipt = self._status.figures, self._status.news
        self._frame.js_on_change("tags", CustomJS(args={"receipt": self._receipt}, code=_DRAWN))
        self._show()
        roots = [self._controls.root, self._status.figures, self._status.news, self._status.notices]
        for root in [*roots, *(card.plot for card in self._cards)]:
            document.add_root(root)
        history = feed.history
        document.title = printable(f"{history.header['name']} · consensim")
        template = files("consensim.live").joinpath("page.html").read_text(encoding="utf-8")
        document.template = get_env().from_string(template)
        document.template_variables.update(
            cards=self._cards,
            folder=printable(shlex.quote(str(feed.folder))),
            headline=printable(headline(history.scenario)),
            description=printable(history.header["description"] or ""),
        )
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.js_on_event(ConnectionLost, CustomJS(code=_CLOSED))
        document.on_event(DocumentReady, lambda event: self._start(document))

    def _start(self, document: Document) -> None:
        self._refreshed = time.monotonic()
        document.add_periodic_callback(self._refresh, _PERIOD)

    def _refresh(self) -> None:
        now = time.monotonic()
        self._player.advance(now - self._refreshed)
        self._refreshed = now
        ended = self._feed.status != self._state  # The server may be about to close.
        if ended or self._receipt.tags == self._frame.tags or now > self._sent + _PATIENCE:
            before, self._state = self._record, self._feed.status
            with validate(False):  # Bokeh would check every element of every column.
                self._show()
            if self._record is not before:
                self._frame.tags, self._sent = [self._player.step], now

    def _show(self) -> None:
        step = self._player.step
        if step and (not self._record or self._record["step"] != step):
            self._record = self._feed.step(step)
            for card in self._cards:
                card.show(self._record)
        self._map.clicks.mark_pending(self._feed)
        self._controls.update()
        self._status.update(self._record)


def _cards(feed: Feed, network: NetworkMap) -> list[Card]:
    """The first is the large one."""
    history = feed.history
    main, second = (
        (network, CloseUp(history))
        if history.site.planar
        else (timelines.StatePlot(history), network)
    )
    cards: list[Card] = [main]
    if history.scenario["protocol"] and history.site.peers > 1:
        cards += [Values(history), Spread(history)]
    if history.scenario["center"]:
        cards += [timelines.Arrivals(feed), timelines.ages(history)]
    cards.append(second)
    if history.header["known"]:
        cards.append(timelines.nees(history))
    if history.has("delay_probability"):
        cards.append(timelines.delays(history))
    return [*cards, timelines.error(history)]
