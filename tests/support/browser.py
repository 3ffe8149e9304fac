"""The page in headless Chromium."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.programs import program
from tools.harness.processes import wait_for

expect.set_options(timeout=90_000)

# Counts the solid pixels of a canvas that have one of the style sheet's colours.
PAINTED = """([id, name]) => {
  const canvas = document.getElementById(id) ?? document.querySelector(id);
  if (!canvas?.width) return 0;
  const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    count += data[i + 3] > 120 && wanted.every((value, n) => Math.abs(data[i + n] - value) < 12);
  }
  return count;
}"""


@pytest.fixture
def browse():
    """Opens pages, which may raise no error and ask nothing of another address."""
    chromium, errors, strays = program("chromium"), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def open_page(url, elsewhere=(), **options):
            page = browser.new_page(**options)
            page.on("pageerror", lambda error: errors.append(error))
            page.on("console", lambda line: "Security Policy" in line.text and errors.append(line))
            if url is None:
                return page
            root = re.match(r"http://[^/]+/", url)[0], *elsewhere
            page.on("request", lambda asked: asked.url.startswith(root) or strays.append(asked.url))
            page.goto(url)
            return page

        yield open_page
    assert (errors, strays) == ([], [])


def shows(page, canvas, *colours, least=20):
    for name in colours:
        wait_for(lambda n=name: page.evaluate(PAINTED, [canvas, n]) >= least, f"{name} in {canvas}")
