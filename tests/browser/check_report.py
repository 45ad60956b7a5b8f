"""Open a report in headless Chromium, at desktop and phone widths, and check that it works.

Needs `pip install playwright`, and Chromium on PATH or named by $CHROMIUM.
"""

import argparse
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Dialog, Locator, Page, Route, sync_playwright

WIDTHS = {"desktop": 1280, "phone": 360}
OFFLINE_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def watch(page: Page, report_url: str) -> list[str]:
    """Return a list that gains every request, error and dialog of the page."""
    problems: list[str] = []

    def allow_only_report(route: Route) -> None:
        if route.request.url == report_url:
            route.continue_()
        else:
            problems.append(f"request for {route.request.url}")
            route.abort()

    def dismiss(dialog: Dialog) -> None:
        problems.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    page.route("**/*", allow_only_report)
    page.on("dialog", dismiss)
    page.on("pageerror", lambda error: problems.append(f"script error: {error}"))
    page.on(
        "console",
        lambda message: problems.append(f"console error: {message.text}") if message.type == "error" else None,
    )
    return problems


def overflow_problems(page: Page) -> Iterator[str]:
    """Check the page's width, with everything that can be unfolded unfolded."""
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    excess = page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")
    if excess > 0:
        yield f"the page scrolls sideways by {excess} px"


def image_problems(page: Page) -> Iterator[str]:
    """Check every image, those at a slider's hidden stops included."""
    images = page.evaluate("[...document.images].map(i => [i.alt, i.complete && i.naturalWidth > 0])")
    if not images:
        yield "the report has no image"
    for description, loaded in images:
        if not loaded:
            yield f"the image {description!r} did not load"


def slider_problems(slider: Locator) -> Iterator[str]:
    """Move a slider by keyboard, and check that its reading and its picture follow."""
    title = slider.locator("h3").inner_text()
    control = slider.locator("input[type=range]")
    shown = slider.locator(".stop:visible")
    if control.get_attribute("max") == "0":
        return
    readings: list[str] = []
    pictures: list[bytes] = []
    for key in ["Home", "ArrowRight", "End", "Home"]:
        control.press(key)
        if shown.count() != 1:
            yield f"the slider {title!r} shows {shown.count()} stops after {key}"
            return
        readings.append(slider.locator("output").inner_text())
        pictures.append(shown.screenshot())
    if readings[0] in readings[1:3] or readings[0] != readings[3]:
        yield f"the reading of the slider {title!r} does not follow it: {readings}"
    if pictures[0] == pictures[2]:
        yield f"the slider {title!r} shows the same picture at both ends"


def check(
    browser: Browser,
    report: Path,
    width: int,
    expected_texts: list[str],
    screenshot: Path | None,
) -> list[str]:
    """Return all that is wrong with the report at one width."""
    page = browser.new_page(viewport={"width": width, "height": 900})
    url = report.resolve().as_uri()
    problems = watch(page, url)
    page.goto(url)
    visible = page.locator("body").inner_text()
    problems.extend(f"the text {text!r} is not visible" for text in expected_texts if text not in visible)
    problems.extend(image_problems(page))
    problems.extend(overflow_problems(page))
    for slider in page.locator(".slider").all():
        problems.extend(slider_problems(slider))
    if screenshot:
        page.screenshot(path=screenshot, full_page=True)
    page.close()
    return problems


def main() -> int:
    """Print each problem, and return 1 if there is any."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path, help="the report's index.html")
    parser.add_argument(
        "--expect-text",
        action="append",
        default=[],
        metavar="TEXT",
        help="text that must be visible as it is; may be repeated",
    )
    parser.add_argument("--screenshots", type=Path, metavar="DIR", help="save a picture at each width")
    args = parser.parse_args()
    if not args.report.is_file():
        parser.error(f"{args.report} is not a file")
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser"]
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        parser.error("Chromium is not on PATH: install it, or set $CHROMIUM")

    # Chromium does not start as root with its sandbox on.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    failed = False
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE_FLAGS, chromium_sandbox=not is_root)
        for name, width in WIDTHS.items():
            screenshot = args.screenshots / f"{name}.png" if args.screenshots else None
            problems = check(browser, args.report, width, args.expect_text, screenshot)
            for line in problems or ["ok"]:
                print(f"{name}: {line}")
            failed = failed or bool(problems)
        browser.close()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
