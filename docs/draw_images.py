"""Draw the pictures of the README and the manual: `make images`. It needs Chromium on the PATH."""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

import consensim

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs/images"
TUTORIALS = {"faults.png": "rmse.png", "track.png": "track.png", "comparison.png": "comparison.png"}
FAULTS = '[{kind="crash", node=17, at=20, until=75}, {kind="link-down", between=[14, 19], at=40}]'
FRAME_STEPS, STILL_STEP = range(6, 94, 3), 72
OFFLINE = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def draw_study() -> None:
    partition = {"kind": "partition", "nodes": list(range(1, 11)), "at": 30, "until": 60}
    protocols = {"consensus.protocol": ["metropolis", "flood"]}
    changes = {"faults": [partition], "consensus.rounds": 10}
    study = consensim.study("field25", changes, runs=200, sweep=protocols, workers=1)
    study.plot("rmse").savefig(IMAGES / "study.png", dpi=130)


def draw_tutorials() -> None:
    """The tests follow the tutorials, so take the pictures from their folders."""
    test = f"{ROOT}/tests/consensim/test_docs.py::test_a_tutorial_draws_its_picture"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "pytest", test, f"--basetemp={folder}"], check=True)
        for name, drawn in TUTORIALS.items():
            shutil.copy(next(Path(folder).rglob(drawn)), IMAGES / name)


def draw_live_page() -> None:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        sys.exit("The animation is drawn in Chromium; put chromium on the PATH.")
    with sync_playwright() as playwright, running_network() as address:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1440, "height": 840})
        page.goto(address)
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle", timeout=120_000)
        page.locator(".speed select").select_option(label="1× speed")
        frames = [frame(page, step) for step in FRAME_STEPS]
    still = frames[FRAME_STEPS.index(STILL_STEP)]
    still.save(IMAGES / "live.png", optimize=True)
    # With one palette for all frames, the GIF stores only the pixels that change.
    palette = still.quantize(255, Image.Quantize.FASTOCTREE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    first.save(IMAGES / "live.gif", save_all=True, append_images=rest, duration=300, loop=0)


@contextmanager
def running_network() -> Iterator[str]:
    """The address of its page. It starts slowly, so that the browser misses nothing."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "consensim", "run", "field25", "--out", folder]
        command += ["--set", f"faults={FAULTS}", "--watch", "--speed", "0.1"]
        no_browser = os.environ | {"BROWSER": "true"}
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=no_browser) as run:
            try:
                yield next(url[0] for line in run.stderr if (url := re.search(r"http\S+", line)))
            finally:
                run.terminate()
                run.communicate()


def frame(page: Page, step: int) -> Image.Image:
    errors = "Bokeh.documents[0].get_model_by_name('error.lines').data.error"
    page.wait_for_function(f"{errors}.length >= {step}", timeout=120_000)
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


if __name__ == "__main__":
    draw_live_page()
    draw_study()
    draw_tutorials()
