"""The server's process. It is given the result folder, a listening socket, and on stdin a token."""

import asyncio
import gc
import logging
import os
import secrets
import socket
import sys
import threading
import time
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from consensim.common.errors import InputError
from consensim.live.feed import Feed
from consensim.live.page import Page
from consensim.live.remote import Remote
from consensim.live.viewer import ASKED, DRAWN, FAREWELL, HOST

_NAP = 0.04  # seconds
_LAST_NAPS = 12  # in which the pages show how the run ended
_closing = threading.Event()


@cache
def _tell_once(news: str) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), news.encode())


def _open_page(feed: Feed, token: str, document: Document) -> None:
    _tell_once(ASKED)
    request = getattr(document.session_context, "request", None)
    offered = request.arguments.get("token", [b""])[0] if request else b""
    trusted = secrets.compare_digest(offered, token.encode())
    Page(document, feed, Remote(feed.folder) if trusted else None)
    document.on_event(DocumentReady, lambda event: _tell_once(DRAWN))


async def _serve(feed: Feed, listener: socket.socket, token: str) -> None:
    port = listener.getsockname()[1]
    application = BokehTornado(
        {"/": Application(FunctionHandler(partial(_open_page, feed, token)))},
        extra_websocket_origins=[f"{HOST}:{port}", f"localhost:{port}"],
        secret_key=secrets.token_bytes(32),
        sign_sessions=True,
        include_cookies=[],
    )
    listener.setblocking(False)
    http = HTTPServer(application)
    http.add_sockets([listener])
    BaseServer(IOLoop.current(), application, http).start()
    while not _closing.is_set():
        feed.poll()
        await asyncio.sleep(_NAP / 8 if feed.behind else _NAP)
    for _ in range(_LAST_NAPS if application.get_sessions("/") else 0):
        feed.poll()
        await asyncio.sleep(_NAP)
    os._exit(0)


def _end_with_parent() -> None:
    sys.stdin.read()
    _closing.set()
    time.sleep(FAREWELL)
    os._exit(0)


def _awaited(folder: Path) -> Feed:
    """Wait for the first estimates, which tell what a page has to show."""
    feed = None
    while not feed:
        try:
            feed = Feed(folder)
        except InputError:  # A run that has only just been started has no journal yet.
            if _closing.wait(_NAP):
                os._exit(0)
    feed.poll()
    while feed.running and len(feed.history) <= feed.history.header["lag"]:
        if feed.history.pace["paused"] or _closing.wait(_NAP):
            break
        feed.poll()
    return feed


def main() -> None:
    folder, listener = Path(sys.argv[1]), socket.socket(fileno=int(sys.argv[2]))
    token = sys.stdin.readline().strip()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # A closed tab or a refused origin is no news for the terminal that shows the run.
    logging.basicConfig(level=logging.ERROR)
    logging.getLogger("bokeh.server.views.ws").setLevel(logging.CRITICAL)
    gc.freeze()  # Reading a journal sets off many collections, which can skip the modules.
    print("ready", flush=True)
    os.nice(5)  # On a busy machine, the run comes first.
    try:
        asyncio.run(_serve(_awaited(folder), listener, token))
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
