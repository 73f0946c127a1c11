"""Headless Chromium, as installed on the system."""

import os
import shutil
from contextlib import contextmanager

NAMES = ("chromium", "chromium-browser", "google-chrome")


def find_chromium():
    return next(filter(None, map(shutil.which, NAMES)), None)


def require_chromium():
    import pytest

    if not find_chromium():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("install Chromium: apt-get install chromium")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # Playwright turns Chromium's background networking off.
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=["--disable-gpu", "--disable-quic"])
        yield browser
        browser.close()
