"""Makes docs/demo.png from the demo's report: `python -m benchmarks.picture`. It needs Chromium."""

import tempfile
from pathlib import Path

from connectors.cli.main import main
from tests.report.browser import chromium

PICTURE = Path(__file__).parents[1] / "docs" / "demo.png"


def draw(path: Path = PICTURE) -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        report = Path(folder, "demo.html")
        main(["demo", "--report", str(report)])
        page = browser.new_page(viewport={"width": 1240, "height": 1200}, device_scale_factor=1.25)
        page.goto(report.as_uri())
        # From the link's name down to its distribution: the rush hour, then all its trips together.
        link, last = page.locator(".link").bounding_box(), page.locator(".grid figure").first.bounding_box()
        page.screenshot(path=path, full_page=True, clip=link | {"height": last["y"] + last["height"] + 10 - link["y"]})


if __name__ == "__main__":
    draw()
