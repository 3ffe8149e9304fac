"""Time a station's page on a whole day of synthetic noise at 100 Hz."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from monitor.archive.continuous.store import ContinuousStore
from monitor.config.outputs import ContinuousSettings
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S
from tools.harness.services import daemon

_OPENINGS = 7
# Notes the time of the first frame after the helicorder has been drawn.
_WATCH = """new MutationObserver(() => {
  if (window.isDrawn || !document.getElementById("day-note")?.textContent) return;
  window.isDrawn = true;
  requestAnimationFrame(() => setTimeout(() => (window.paintedMs = performance.now())));
}).observe(document, { subtree: true, childList: true })"""


def opening_times_s() -> list[float]:
    """Return how long the page takes to open, each time in a new tab with an empty cache."""
    times_s, start = [], time.time() - DAY_S
    with tempfile.TemporaryDirectory() as name:
        store, random = ContinuousStore(Path(name), ContinuousSettings()), np.random.default_rng(0)
        for hour in range(24):
            samples = random.normal(0, 100, 360_000).astype(np.int32)
            store.write([Packet("XX.DAY..HHZ", start + 3600 * hour, 100.0, samples)])
        store.summarise()
        flags = "--data", name, "--seedlink", "127.0.0.1:1", "--set", "mqtt.embedded_port=0"
        with daemon(*flags) as live, sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            for _ in range(_OPENINGS):
                page = browser.new_page(viewport={"width": 1400, "height": 900})
                page.add_init_script(_WATCH)
                page.goto(f"{live.url}stations/XX.DAY")
                times_s.append(page.wait_for_function("() => window.paintedMs").json_value() / 1000)
                page.close()
    return times_s
