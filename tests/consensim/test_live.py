"""The live page, in a real browser."""

import http.client
import os
import re
import shutil
import signal
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import consensim
from launch.results.journal import JOURNAL, records
from tests.support.commands import alive, saved, started, steps_done, summary, until
from tests.support.scenarios import field, inline

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH")

OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
MARKUP, TEX = "<script>alert(1)</script>", "$$x^$$"
PLACES = {MARKUP: [0, 0], TEX: [100, 0], "c": [100, 100], "d": [0, 100]}
SQUARE = {
    "description": f"{MARKUP} {TEX}",
    "topology": {"edges": [[MARKUP, TEX], [TEX, "c"], ["c", "d"], ["d", MARKUP]]},
    "nodes": {id: {"position": place} for id, place in PLACES.items()},
}
MODEL = "Bokeh.documents[0].get_model_by_name"
PIXEL = f"""([x, y]) => {{
    const view = Bokeh.index.find_one({MODEL}("map")), box = view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}}"""
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE.split())


def address(process):
    return next(found[0] for line in process.stderr if (found := re.search(r"http\S+", line)))


@contextmanager
def served(*arguments):
    with started(*arguments, env=os.environ | {"BROWSER": "true"}) as process:
        yield address(process)


@contextmanager
def opened(browser, url):
    """A page that must log no error, open no dialog and ask nothing of any other host."""
    trouble, addresses = [], []
    with closing(browser.new_page(viewport={"width": 1280, "height": 720})) as page:
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog.message))
        page.on("request", lambda request: addresses.append(request.url))
        page.on("websocket", lambda socket: addresses.append(socket.url))
        page.goto(url)
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle", timeout=60_000)
        yield page
    assert [each for each in trouble if "not connected" not in str(each)] == []  # once it is closed
    assert {urlsplit(each).netloc for each in addresses} == {urlsplit(url).netloc}


def column(page, source, name):
    """A frame's plots arrive one by one, so wait for a value rather than assert it at once."""
    return page.evaluate(f"Array.from({MODEL}({source!r}).data[{name!r}])")


def shown(page):
    """The number of steps in the plot of the error."""
    return len(column(page, "error.lines", "error"))


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def slide(page, name, share):
    expect(page.locator(".noUi-state-tap")).to_have_count(0)  # A gliding slider ignores clicks.
    box = page.locator(f".{name} .noUi-base").bounding_box()
    page.mouse.click(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def click(page, place):
    page.mouse.click(*page.evaluate(PIXEL, place))


def single_step(page, pending=None):
    if pending:
        expect(page.locator(".pending")).to_contain_text(pending)
    before = shown(page)
    press(page, "Step")
    until(lambda: shown(page) == before + 1)


def noted(folder, kind):
    return [record for record in records(folder) if record["kind"] == kind]


@pytest.fixture
def network(tmp_path):
    file, out = saved(field(steps=5000, **SQUARE), tmp_path), tmp_path / "out"
    with served("run", file, "--out", out, "--watch", "--speed", 2) as url:
        yield url, out


def test_the_page_follows_a_run_and_its_controls_change_it(browser, network):
    url, out = network
    with opened(browser, url) as page:
        first, values = shown(page), column(page, "spread.lines", "spread")
        until(lambda: shown(page) > first)
        until(lambda: column(page, "spread.lines", "spread") != values)

        press(page, "Pause")
        expect(page.locator(".mode")).to_have_text("paused")
        until(lambda: shown(page) == steps_done(out))
        means = consensim.read_result(out).means
        until(lambda: column(page, "map.beliefs", "x") == means[-1, :, 0].tolist())

        pid = summary(out)["processes"][MARKUP]
        assert alive(pid)
        click(page, PLACES[MARKUP])
        single_step(page, MARKUP)
        until(lambda: not alive(pid))
        expect(page.locator(".figures")).to_contain_text("3 / 4")
        until(lambda: column(page, "map.dead", "name") == [MARKUP])
        until(lambda: len(column(page, "error.faults", "x0")) == 1)

        click(page, PLACES[MARKUP])
        single_step(page, "end of")
        expect(page.locator(".figures")).to_contain_text("4 / 4")
        until(lambda: alive(summary(out)["processes"][MARKUP]))

        click(page, [100, 50])
        single_step(page, TEX)
        until(lambda: column(page, "map.cuts", "x0") == [100])
        assert len(noted(out, "step")[-1]["down"]) == 2

        slide(page, "loss", 0.995)
        single_step(page, "100% loss on all links")
        before, after = (np.sum(step["links"], axis=0) for step in noted(out, "step")[-2:])
        assert after[0] - before[0] == after[1] - before[1] > 0

        press(page, "Mend all")
        single_step(page, "end of")
        until(lambda: column(page, "map.cuts", "x0") == [])

        page.locator(".speed select").select_option(label="4× speed")
        until(lambda: noted(out, "pace")[-1]["speed"] == 4)

        expect(page.locator("header p")).to_have_text(SQUARE["description"])
        page.mouse.move(*page.evaluate(PIXEL, PLACES[MARKUP]))
        expect(page.get_by_text(f"node {MARKUP}", exact=True)).to_be_visible()
        assert page.locator("mjx-container").count() == 0


def loss_shown(page, text, value):
    expect(page.locator(".loss-text")).to_have_text(f"Loss on links: {text}")
    handle = page.locator(".loss .noUi-handle")
    until(lambda: float(handle.get_attribute("aria-valuenow")) == pytest.approx(value, abs=0.051))


@pytest.mark.long
def test_every_tab_shows_the_runs_own_state_from_its_first_step_to_its_end(browser, tmp_path):
    file, out = saved(field(steps=500, **SQUARE), tmp_path), tmp_path / "out"
    arguments = "run", file, "--out", out, "--watch", "--speed", 2, "--engine", "inline"
    with (
        started(*arguments, env=os.environ | {"BROWSER": "true"}) as run,
        opened(browser, url := address(run)) as page,
    ):
        until(lambda: shown(page) >= 3)
        press(page, "Pause")
        expect(page.locator(".mode")).to_have_text("paused")
        until(lambda: shown(page) == steps_done(out))
        size = "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
        assert page.evaluate(size) == [1280, 720]

        click(page, PLACES["c"])
        until(lambda: column(page, "map.pending-nodes", "name") == ["c"])
        click(page, PLACES["c"])
        until(lambda: column(page, "map.pending-nodes", "name") == [])
        until(lambda: noted(out, "outlook")[-1]["pending"] == [])

        slide(page, "loss", 0.5)
        loss_shown(page, "0% → 50%", 0.5)
        single_step(page)
        assert noted(out, "step")[-1]["dead"] == []
        press(page, "Mend all")
        single_step(page, "end of")
        loss_shown(page, "0%", 0)
        slide(page, "loss", 0.5)
        single_step(page, "50% loss on all links")
        loss_shown(page, "50%", 0.5)

        consensim.inject(out, {"kind": "partition", "node": "c"})
        single_step(page, "Pending")
        until(lambda: len(column(page, "map.cuts", "x0")) == 2)
        for marked in (2, 0, 2):
            click(page, [100, 50])
            until(lambda marked=marked: len(column(page, "map.pending-links", "x0")) == marked)
        consensim.inject(out, {"kind": "link-change", "loss": 0.2})
        with opened(browser, url) as second:
            loss_shown(second, "50% → 20%", 0.2)
            until(lambda: len(column(second, "map.pending-links", "x0")) == 2)
        single_step(page)
        assert noted(out, "step")[-1]["down"] == []

        # The handle covers the first steps, so a click on them may miss the slider's track.
        page.locator(".time .noUi-handle").drag_to(page.get_by_role("button", name="Step"))
        loss_shown(page, "0%", 0)
        expect(page.locator(".mode")).to_have_text("looking back")
        expect(page.locator(".run")).to_have_text(f"The run is paused at step {steps_done(out)}.")
        press(page, "Back to live")
        loss_shown(page, "20%", 0.2)

        run.send_signal(signal.SIGINT)
        expect(page.locator(".farewell")).to_be_visible()
        expect(page.locator(".mode")).to_have_text("interrupted")
        expect(page.locator(".run")).to_contain_text(f"was interrupted after {steps_done(out)} of")
        expect(page.get_by_role("button")).to_have_count(0)


@pytest.mark.long
def test_a_run_waits_for_its_page_and_tells_it_why_it_failed(browser, tmp_path):
    (tmp_path / "bad.py").write_text("def bad(message):\n    raise ValueError('on purpose')\n")
    faults = [{"kind": "tamper", "node": "c", "model": "bad.py:bad", "at": 30}]
    file, out = saved(field(steps=50, faults=faults, **SQUARE), tmp_path), tmp_path / "out"
    arguments = "run", file, "--out", out, "--watch", "--speed", 1000, "--engine", "inline"
    with served(*arguments) as url, closing(browser.new_page()) as page:
        page.goto(url)  # Without the wait, the run and its server are over by now.
        expect(page.locator(".mode")).to_have_text("failed")
        expect(page.locator(".run")).to_contain_text("on purpose")


@pytest.mark.long
def test_playback_shows_notices_and_a_cut_journal_and_keeps_its_slider_at_the_step(
    browser, tmp_path
):
    notices = inline("cv-oose4", {"consensus.rounds": 3}, out=tmp_path).summary["warnings"]
    journal = tmp_path / JOURNAL
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size // 2])
    steps = len(noted(tmp_path, "step"))
    with served("watch", tmp_path) as url, opened(browser, url) as page:
        expect(page.locator(".notices")).to_contain_text(notices[0])
        for share, step in ((0.995, steps), (0.003, 1), (0.995, steps), (0.9, steps)):
            slide(page, "time", share)
            expect(page.locator(".figures")).to_contain_text(f"{step} / 100")
            expect(page.locator(".time .noUi-handle")).to_have_attribute(
                "aria-valuenow", f"{step}.0"
            )
        expect(page.locator(".mode")).to_have_text("cut short")
        expect(page.locator(".run")).to_contain_text(f"only {steps} of the 100 steps")


def handshake(url, origin):
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Origin": origin}
    keys = {"Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==", "Sec-WebSocket-Version": "13"}
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET", "/ws", headers=upgrade | keys)
        return connection.getresponse().status


@pytest.mark.long
def test_controls_need_the_token_and_the_pages_own_origin(browser, network):
    url, out = network
    port = urlsplit(url).port
    assert handshake(url, f"http://127.0.0.1:{port}") == 101
    assert handshake(url, f"http://127.0.0.1:{port + 1}") == 403
    assert handshake(url, f"http://elsewhere.invalid:{port}") == 403
    with opened(browser, url + "wrong") as page:
        expect(page.locator(".notice")).to_contain_text("View only")
        click(page, PLACES["c"])
        # The server must refuse, whatever the page does with its own buttons.
        pause = page.get_by_role("button", name="Pause")
        pause.evaluate("button => { button.disabled = false; button.click() }")
        later = steps_done(out) + 3
        until(lambda: shown(page) >= later)
    assert (noted(out, "injection"), len(noted(out, "pace"))) == ([], 1)


@pytest.mark.long
def test_a_finished_run_plays_back_and_seeks(browser, tmp_path):
    crash = [{"kind": "crash", "node": "2", "at": 40}]
    truth = inline("cv-oose4", {"faults": crash}, out=tmp_path).truth
    with served("watch", tmp_path) as url, opened(browser, url) as page:
        until(lambda: shown(page) > 2)
        slide(page, "time", 0.5)
        expect(page.locator(".figures")).to_contain_text("50 / 100")
        until(lambda: column(page, "state.lines", "truth0") == truth[:50, 0].tolist())
        until(lambda: column(page, "map.dead", "name") == ["2"])
        until(lambda: max(column(page, "arrivals.lines", "arrived")) <= 50)

        slide(page, "time", 0.2)
        until(lambda: shown(page) == 20)
        until(lambda: column(page, "map.dead", "name") == [])
        single_step(page)

        page.locator(".speed select").select_option(label="full speed")
        press(page, "Play")
        expect(page.locator(".mode")).to_have_text("finished")
        until(lambda: shown(page) == 100)


@pytest.mark.long
def test_a_node_moves_and_takes_its_link_and_its_sight_of_the_target_away(browser, tmp_path):
    (tracks := tmp_path / "tracks.csv").write_text(
        "time,node,x,y\n0,b,50,0\n10,b,50,0\n20,b,250,0\n"
    )
    scenario = {
        "steps": 20,
        "topology": {"edges": [["a", "b"]]},
        "nodes": {"a": {"position": [0, 0]}, "b": {"position": [50, 0]}},
        "mobility": {"file": str(tracks), "radius": 100},
        "target": {"model": "constant-velocity", "q": 1e-4, "x0": [25, 20, 0, 0], "P0": 1e-2},
        "sensor": {"model": "position", "R": 1, "reach": 60},
        "consensus": {"protocol": "flood"},
    }
    inline(scenario, out=tmp_path / "out")
    with served("watch", tmp_path / "out") as url, opened(browser, url) as page:
        for share, x, links, seeing in ((0.995, 250, 0, ["a"]), (0.25, 50, 1, ["a", "b"])):
            slide(page, "time", share)
            until(lambda x=x: column(page, "map.nodes", "x") == [0, x])
            until(lambda links=links: np.isfinite(column(page, "map.links", "x0")).sum() == links)
            until(lambda seeing=seeing: column(page, "map.seeing", "name") == seeing)

        click(page, [150, 20])
        expect(page.locator("#map .bk-events")).to_be_focused()
        expect(page.locator("#map .bk-events")).to_have_css("outline-style", "none")
