"""The live page's main path in Firefox, driven through its built-in Marionette server."""

import json
import os
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.support.commands import alive, saved, started, steps_done, summary, until
from tests.support.scenarios import field

FIREFOX = shutil.which("firefox-esr")
pytestmark = pytest.mark.skipif(not FIREFOX, reason="there is no firefox-esr on the PATH")

PLACES = {"a": [0, 0], "b": [100, 0], "c": [100, 100], "d": [0, 100]}
SQUARE = {
    "topology": {"edges": [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]]},
    "nodes": {id: {"position": place} for id, place in PLACES.items()},
}
# Port 0 picks a free one. Without name lookups, Firefox's own services reach no other host.
PREFERENCES = 'user_pref("marionette.port", 0);\nuser_pref("network.dns.disabled", true);\n'
MODEL = "Bokeh.documents[0].get_model_by_name"
MAP = f"const view = Bokeh.index.find_one({MODEL}('map'));"
PIXEL = f"""{MAP} const [x, y] = arguments, box = view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]"""
COLOURS = f"""{MAP} const canvas = view.export().canvas
    const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    return new Set(new Uint32Array(image.data.buffer)).size"""


class Marionette:
    """A message is its length, a colon, and JSON."""

    def __init__(self, stream):
        self._stream = stream
        self._receive()  # the greeting
        self.ask("NewSession")

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1).strip(b":"), b""))
        return json.loads(self._stream.read(int(length)))

    def ask(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error
        return result

    def evaluate(self, script, *arguments):
        return self.ask("ExecuteScript", script=script, args=arguments)["value"]

    def column(self, source, name):
        return self.evaluate(f"return Array.from({MODEL}({source!r}).data[{name!r}])")

    def click(self, x, y):
        moves = [{"type": "pointerMove", "x": round(x), "y": round(y)}]
        moves += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self.ask("PerformActions", actions=[{"type": "pointer", "id": "mouse", "actions": moves}])


@contextmanager
def firefox(profile):
    profile.mkdir()
    (profile / "user.js").write_text(PREFERENCES)
    command = [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", profile]
    environment = os.environ | {"HOME": str(profile)}
    with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            port = int(until((profile / "MarionetteActivePort").read_text))
            with socket.create_connection(("127.0.0.1", port), 90) as connection:
                yield Marionette(connection.makefile("rwb"))
        finally:
            for each in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()


@pytest.mark.long
def test_the_page_draws_and_follows_a_run_and_a_click_crashes_a_node(tmp_path):
    file, out = saved(field(steps=5000, **SQUARE), tmp_path), tmp_path / "out"
    arguments = ("run", file, "--out", out, "--watch", "--speed", 2)
    with (
        started(*arguments, env=os.environ | {"BROWSER": "true"}) as run,
        firefox(tmp_path / "profile") as page,
    ):
        url = next(found[0] for line in run.stderr if (found := re.search(r"http\S+", line)))
        page.ask("SetWindowRect", width=1280, height=800)
        page.ask("Navigate", url=url)
        until(lambda: page.evaluate("return window.Bokeh?.documents[0]?.is_idle"))
        first = len(until(lambda: page.column("error.lines", "error")))
        until(lambda: len(page.column("error.lines", "error")) > first)
        assert page.evaluate(COLOURS) > 100

        pids = summary(out)["processes"]
        assert all(map(alive, pids.values()))

        def crashed():
            """A busy machine can hold the button so long that the page sees no click."""
            page.click(*page.evaluate(PIXEL, *PLACES["c"]))
            clicked = steps_done(out)
            until(lambda: not alive(pids["c"]) or steps_done(out) > clicked + 16)
            return not alive(pids["c"])

        assert any(crashed() for _ in range(5))
        until(lambda: page.column("map.dead", "name") == ["c"])
        until(lambda: [id for id, pid in pids.items() if not alive(pid)] == ["c"])
