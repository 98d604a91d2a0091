"""Fixtures that drive the machine's own Chromium, headless, for the tests marked `browser`."""

import os
import shutil

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Left to itself, Chromium calls its makers at every start.
_STAY_LOCAL = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    """Without a browser the test is skipped, or fails if ASTROPLATE_NEED_BROWSER is set."""
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        give_up = pytest.fail if os.environ.get("ASTROPLATE_NEED_BROWSER") else pytest.skip
        give_up("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        started = driver.chromium.launch(executable_path=program, args=_STAY_LOCAL)
        yield started
        started.close()


@pytest.fixture
def page(browser):
    """A page of desktop size. An error in one of its scripts fails the test."""
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    opened, errors = context.new_page(), []
    opened.on("pageerror", lambda error: errors.append(str(error)))
    yield opened
    context.close()
    assert errors == []
