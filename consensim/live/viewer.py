"""Starting and ending the page's server, from the command's own process."""

import os
import secrets
import select
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from consensim.common.errors import InputError

HOST = "127.0.0.1"
ASKED, DRAWN = "a", "d"
"""What the server prints when a browser first asks for the page, and when it has drawn it."""
FAREWELL = 3.0
"""The most seconds that the server may take to tell its pages how the run ended."""

_UNTIL_ASKED, _UNTIL_DRAWN = 5.0, 20.0  # seconds


class Viewer(NamedTuple):
    """A running server of the live page."""

    url: str
    """The page's address, with the token that allows changes to the run."""
    doorway: str
    """An address that leads there and is safe to pass as a command's argument."""
    process: "subprocess.Popen[bytes]"


class Welcome:
    """The short wait for a first page, so that it misses no step."""

    def __init__(self, server: Viewer) -> None:
        self._news: Any = server.process.stdout
        self._deadline: float | None = None

    def awaited(self) -> bool:
        now = time.monotonic()
        self._deadline = self._deadline or now + _UNTIL_ASKED
        if now < self._deadline and select.select([self._news], [], [], 0)[0]:
            self._deadline = now + _UNTIL_DRAWN * (self._news.read(1) == ASKED.encode())
        return now < self._deadline


def listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((HOST, port or 0))
    except OSError as error:
        why = os.strerror(error.errno or 0)
        raise InputError(f"cannot serve on port {port or 0}: {why}; give another --port") from None


@contextmanager
def serving(folder: Path, listener: socket.socket) -> Iterator[Viewer]:
    """The server ends when its input closes: with the block, or if this process is killed."""
    token, port = secrets.token_urlsafe(16), listener.getsockname()[1]
    # -P keeps a user's own node.py or network.py in the current folder from being imported.
    command = [sys.executable, "-P", "-m", "consensim.live.server"]
    # Bokeh's variables could send the page to a CDN, or let other origins in.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("BOKEH_")}
    with subprocess.Popen(
        [*command, folder, str(listener.fileno())],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        pass_fds=[listener.fileno()],
        start_new_session=True,
    ) as process:
        try:
            listener.close()
            assert process.stdin
            assert process.stdout
            with suppress(BrokenPipeError):
                process.stdin.write(f"{token}\n".encode())  # Unlike an argument, this is private.
            if not process.stdout.readline():
                raise InputError("the server of the live page could not start")
            url = f"http://{HOST}:{port}/?token={token}"
            with _doorway(folder, url) as doorway:
                yield Viewer(url, doorway, process)
        finally:
            with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                process.communicate(timeout=FAREWELL)
            process.kill()


@contextmanager
def _doorway(folder: Path, url: str) -> Iterator[str]:
    """An address to give the browser. Any user can read its arguments, so not the token's own."""
    with ExitStack() as files:
        try:
            # Not in the temporary folder, which a sandboxed browser cannot see.
            page = files.enter_context(
                tempfile.NamedTemporaryFile("w", prefix="live-", suffix=".html", dir=folder)
            )
            print(f'<meta http-equiv="refresh" content="0; url={url}">', file=page, flush=True)
            address = Path(page.name).absolute().as_uri()
        except OSError:
            address = url.partition("?")[0]
        yield address


def open_browser(address: str) -> None:
    """Only where there is a screen: a text browser would take over the terminal."""
    screens = map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    if sys.platform == "darwin" or any(screens):
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", "webbrowser", "-t", address]
        subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
