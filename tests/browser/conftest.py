"""A real Chromium, from the PATH. `make test-browser` runs these, and leaves its screenshots in build/screens/."""

import re
import shutil
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

SCREENS = Path(__file__).parents[2] / "build/screens"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]

_JARGON = re.compile(
    r"(?<![\w-])--[a-z]|\.toml|\[input\]"
    r"|oimp (init|set|run|take|plan|posted|posts|collect|undo|status|serve|close|add)\b"
    r"|\b(max_plays|cooldown|hapax\w*|plays?|seeds?|cascades?|activations?|roster|bandit|policy|gt-ucb|grace)\b"
)

expect.set_options(timeout=20_000)


@pytest.fixture(scope="session")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "Install Chromium, and put it on the PATH."
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=path, args=_QUIET))
        browser.close()


@pytest.fixture
def page(browser):
    """Fails the test on any error of a script, any breach of the content policy, and any request to another host."""
    context, trouble = browser.new_context(viewport={"width": 1180, "height": 800}), []
    context.set_default_timeout(20_000)
    context.on("weberror", lambda error: trouble.append(error.error))
    context.on("console", lambda message: "Content Security Policy" in message.text and trouble.append(message.text))
    context.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "file:", "data:")) or trouble.append(r.url))
    context.on("dialog", lambda dialog: trouble.append(dialog.message))
    yield context.new_page()
    context.close()
    assert trouble == []


def look(page, name):
    """On a desk in daylight and on a phone in the dark: no fault of accessibility, no broken name, nothing too wide."""
    if page.locator(".top").count():  # the page itself, and no report
        assert not _JARGON.search(page.locator("body").text_content().lower())
    for device, width, scheme in (("phone", 360, "dark"), ("desk", 1180, "light")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        # Axe would fetch the style sheets, which the content policy forbids.
        found = Axe().run(page, options={"resultTypes": ["violations"], "preload": False})
        assert not found.violations_count, found.generate_report()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        broken = "all => all.filter(e => e.textContent.length < 30 && e.offsetHeight > 30).map(e => e.textContent)"
        assert page.locator(".name").evaluate_all(broken) == []
        page.screenshot(path=SCREENS / f"{name}-{device}.png", full_page=True, caret="initial")
