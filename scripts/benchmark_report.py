"""Time the writing of a saved plan and of its city's review, and both pages in a real browser.

The folder is one that `benchmark_day.py` or `benchmark_cities.py` made.
"""

from __future__ import annotations

import argparse

from harness import peak_megabytes, row

# isort: split
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
from playwright.sync_api import Page, sync_playwright

from gtfs_utndp.adapters import read_result, write_outputs

CLICKS = 10
# A browser goes on starting for a while after it has opened its first page.
BROWSER_START_MILLISECONDS = 3000
# Clicks fall in the middle part of the map, where the lines are.
CLICKED_SHARES = (0.3, 0.7)
DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def seconds_to_answer(page: Page, shares: np.ndarray, table: str) -> float:
    """Click the trip's map, and wait until a table is there and the page has been drawn."""
    page.locator("#map-trip").scroll_into_view_if_needed()
    box = page.locator("#map-trip").bounding_box()
    started_at = perf_counter()
    page.mouse.click(box["x"] + shares[0] * box["width"], box["y"] + shares[1] * box["height"])
    page.wait_for_function(f"!document.querySelector('{table}').hidden")
    page.evaluate(DRAWN)
    return perf_counter() - started_at


def time_report(report: Path) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.wait_for_timeout(BROWSER_START_MILLISECONDS)
        started_at = perf_counter()
        page.goto(report.as_uri())
        page.wait_for_function("document.body.dataset.page")
        page.evaluate(DRAWN)
        row(f"{report.name} drawn after", f"{perf_counter() - started_at:.2f} s")
        if not page.locator("#trip").count():
            return
        page.wait_for_function("document.body.dataset.routing")
        row("ready for a click after", f"{perf_counter() - started_at:.2f} s")
        seconds: dict[str, list[float]] = {"#reach": [], "#journeys": []}
        for clicks in np.random.default_rng(1).uniform(*CLICKED_SHARES, (CLICKS, 2, 2)):
            page.click("#trip-clear")
            for shares, (table, taken) in zip(clicks, seconds.items(), strict=True):
                taken.append(seconds_to_answer(page, shares, table))
        for name, taken in zip(("a place", "a trip"), seconds.values(), strict=True):
            row(name, f"median {median(taken):.2f} s", f"most {max(taken):.2f} s")


def main(folder: Path) -> None:
    city, result = read_result(folder)
    with tempfile.TemporaryDirectory() as scratch:
        started_at = perf_counter()
        write_outputs(city, result, scratch)
        row("written", f"{perf_counter() - started_at:.1f} s", f"{peak_megabytes():.0f} MB")
        report = Path(scratch, "report.html")
        row("report", f"{report.stat().st_size / 1e6:.1f} MB")
        time_report(report)
        started_at = perf_counter()
        review = Path(scratch, "review")
        command = [sys.executable, "-m", "gtfs_utndp.adapters.cli", "review", city.saved_at]
        subprocess.run([*command, "-o", review], capture_output=True, check=True)
        row("reviewed, from a cold start", f"{perf_counter() - started_at:.1f} s")
        time_report(review / "review.html")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
