"""What the live page and a run's figures draw."""

import io
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect
from rich.console import Console

from consensim.live.feed import Feed
from consensim.live.player import Player
from consensim.terminal.dashboard import Dashboard
from consensim.viewing import palette
from consensim.viewing.spans import FaultSpan, captions
from launch.results.journal import records
from tests.consensim import test_live
from tests.consensim.test_live import MODEL, PIXEL, column, opened, served, slide
from tests.support.commands import until
from tests.support.scenarios import field, inline, rows

browser, in_a_browser = test_live.browser, test_live.pytestmark
EPOCH = 1.7e9
FAULTS = [
    {"kind": "crash", "node": "4", "at": 5, "until": 12},
    {"kind": "link-down", "between": ["1", "2"], "at": 8, "until": 36},
    {"kind": "crash", "node": "3", "at": 30},
]
SPANS = [("crash 4", 2.5, 6), ("cut link 1, 2", 4, 18), ("crash 3", 15, 20)]


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Faults on perfect links, two sensors of which one is unheard, and a target that leaves."""
    target = {"model": "constant-velocity", "q": 1e-6, "x0": [50, 50, 200, 0], "P0": 1e-4}
    sensor = {"sensor": {"model": "position", "R": 1}}
    deaf = {"kind": "link-change", "links": "sensing", "node": "2", "loss": 1, "at": 1}
    scenario = field(steps=40, dt=0.5, target=target, sensor="none", faults=[*FAULTS, deaf])
    out = tmp_path_factory.mktemp("flight")
    return inline(scenario | {"nodes": {"1": sensor, "2": sensor}}, out=out), out


@pytest.fixture(scope="module")
def bursts(tmp_path_factory):
    """A log in epoch seconds. Each second, three anchors range a tag within two milliseconds."""
    folder, anchors = tmp_path_factory.mktemp("bursts"), {"a": [0, 0], "b": [9, 0], "c": [0, 9]}
    lines = [
        f"{EPOCH + second + k / 1000},{id},{np.hypot(3 - x, 4 - y)}"
        for second in range(100)
        for k, (id, (x, y)) in enumerate(anchors.items())
    ]
    (folder / "log.csv").write_text("\n".join(["time,node,range", *lines]))
    scenario = {
        "topology": {"edges": [["a", "b"], ["b", "c"]]},
        "nodes": {id: {"position": place} for id, place in anchors.items()},
        "target": {"model": "constant-velocity", "q": 0.01, "x0": [3, 4, 0, 0], "P0": 1},
        "sensor": {"model": "range", "R": 0.01},
        "filter": {"algorithm": "centralized"},
        "replay": {"measurements": str(folder / "log.csv")},
    }
    return inline(scenario, out=folder / "out"), folder / "out"


def table(page, source, *names):
    """Read at once, so that the columns are of one frame."""
    columns = page.evaluate(f"{list(names)}.map(n => Array.from({MODEL}({source!r}).data[n]))")
    return list(zip(*columns, strict=True))


def tooltip(page, place, text):
    page.mouse.move(*page.evaluate(PIXEL, place))
    expect(page.get_by_text(text, exact=True)).to_be_visible()


@in_a_browser
@pytest.mark.long
def test_the_page_shows_faults_sensors_and_a_target_that_has_left(browser, flight):
    with served("watch", flight[1]) as url, opened(browser, url) as page:
        slide(page, "time", 0.995)
        until(lambda: table(page, "error.faults", "label", "x0", "x1")[1:] == SPANS)
        labels = {label for label, *_ in SPANS}
        until(lambda: labels <= set(column(page, "error.labels", "text")))

        until(lambda: column(page, "map.arrow", "text") == ["target\n4,000 m"])
        assert column(page, "map.arrow", "angle") == pytest.approx([0], abs=0.01)
        left, right = (page.evaluate(PIXEL, [x, 0])[0] for x in (0, 100))
        assert right - left > 40

        tooltip(page, [0, 50], "1 – 3: a node is dead")
        tooltip(page, [50, 0], "1 – 2: 0% lost, 0% delayed")  # It was cut until four steps ago.

        states = [("1", "perfect"), ("2", "100% lost, 0% delayed")]
        assert table(page, "map.sensors", "name", "state") == states
        assert column(page, "map.nodes", "colour") == 2 * [palette.SENSOR] + 2 * [palette.NODE]
        expect(page.locator("#map p")).to_contain_text("2 of the 4 nodes")
        expect(page.locator("#values h2")).not_to_contain_text("come to agree")

        slide(page, "time", 0.25)
        so_far = [("crash 4", 2.5, 5), ("cut link 1, 2", 4, 5)]
        until(lambda: table(page, "error.faults", "label", "x0", "x1")[1:] == so_far)


def test_a_figure_labels_each_fault_over_its_span(flight):
    (axes,) = flight[0].plot("error").axes
    assert {label for label, *_ in SPANS} <= {text.get_text() for text in axes.texts}
    shaded = [(box.get_x(), box.get_x() + box.get_width()) for box in axes.patches]
    assert shaded[1:] == [(start, end) for _, start, end in SPANS]


def test_labels_do_not_cover_each_other_and_those_left_out_are_counted():
    spans = [FaultSpan("crash 1", start, start + 1) for start in (0, 2, 4, 50, 99, 200)]
    placed, left_out = captions(spans, (0, 100), letters=50, rows=2)
    places = [(0, "left", 0), (2, "left", 1), (50, "left", 0), (100, "right", 0)]
    assert ([(c.time, c.align, c.row) for c in placed], left_out) == (places, 1)


def test_severed_and_repeated_packets_are_not_lost(tmp_path):
    result = inline(field(faults=FAULTS[:2], links={"peer": {"duplicate": 0.5}}), out=tmp_path)
    links = rows(tmp_path / "links.csv")
    severed, repeats = (sum(int(link[name]) for link in links) for name in ("severed", "repeats"))
    assert min(severed, repeats) > 0
    dashboard, screen = Dashboard(), io.StringIO()
    for record in records(tmp_path):
        dashboard.add(record)
    Console(file=screen, width=100).print(dashboard)
    assert f" 0% lost, 0% delayed, {severed} packets severed" in screen.getvalue()
    assert not [axes for axes in result.plot("track").axes if "lost" in axes.get_xlabel()]


def test_a_long_track_leaves_the_network_a_figure_of_its_own_with_the_sensors(flight):
    axes = flight[0].plot("network").axes[0]
    (sensors,) = (line for line in axes.lines if line.get_label() == "sensor")
    assert sensors.get_xydata().tolist() == [[0, 0], [100, 0]]


@in_a_browser
@pytest.mark.long
def test_each_packet_shows_its_delay_and_whether_it_was_overtaken(browser, tmp_path):
    slow = {"kind": "link-change", "links": "uplink", "node": "2", "delay": 3, "at": 4, "until": 5}
    result = inline(
        "cv-oose4", {"steps": 10, "links.uplink.delay": 0, "faults": [slow]}, out=tmp_path
    )
    with served("watch", tmp_path) as url, opened(browser, url) as page:
        slide(page, "time", 0.995)
        until(lambda: len(column(page, "arrivals.lines", "fate")) == 40)
        cells = table(page, "arrivals.lines", "node", "sent", "delay", "fate")
    assert [cell for cell in cells if cell[3] != "on time"] == [("2", 4, "3", "overtaken")]
    texts = result.plot("arrivals").axes[0].texts
    assert [text.get_position() for text in texts if text.get_text() == "3"] == [(4, 1)]


@in_a_browser
@pytest.mark.long
def test_a_log_plays_from_zero_with_only_the_scored_estimate(browser, bursts):
    result, out = bursts
    with served("watch", out) as url, opened(browser, url) as page:
        # 300 steps in 99 s, played in about 40 s.
        expect(page.locator(".speed select")).to_have_value("2.5× speed")
        expect(page.locator(".figures")).to_contain_text("error")
        expect(page.locator(".figures")).not_to_contain_text("disagreement")
        slide(page, "time", 0.999)
        until(lambda: column(page, "map.beliefs", "x") == [result.means[-1, -1, 0]])
        until(lambda: column(page, "ages.lines", "mean_age_time")[-1] == pytest.approx(99.002))


def test_playback_keeps_to_the_clock_of_a_log(bursts):
    with closing(Feed(bursts[1])) as feed:
        until(lambda: feed.poll() or not feed.behind)
        player = Player(feed, None)
        player.set_speed(2)
        steps = [player.advance(seconds) or player.step for seconds in (0.25, 5, 500)]
    assert steps == [3, 33, 300]


def test_a_logs_figures_start_at_zero_and_draw_only_the_scored_estimate(bursts):
    assert bursts[0].plot("arrivals").axes[1].get_xlim() == pytest.approx((0, 99.002))
    assert len(bursts[0].plot("track").axes[1].patches) == 1
