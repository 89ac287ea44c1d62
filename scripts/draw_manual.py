"""Draw the manual's pictures.

`guides` runs the guides as they are written, in out/manual, and draws what they made. `madison`
draws the plan that `benchmark_day.py madison` left in a folder, and photographs its report.
"""

from __future__ import annotations

import argparse
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from playwright.sync_api import Page, sync_playwright

from gtfs_utndp.adapters import Plan, read_result, write_review
from harness import ROOT
from judges import departures_of
from manual import GUIDES, follow

PICTURES = ROOT / "docs" / "pictures"
FOLDER = ROOT / "out" / "manual"
# These can be told apart by readers who are colour-blind.
GREY = "#8c8c8c"
BLUE = "#0072b2"
ORANGE = "#e69f00"
STREET_COLOUR = "#e8e8e8"
MORNING_HOURS = (7, 9)
MARGIN_METRES = 400
DRAWING_MILLISECONDS = 300
PAGE_SIZE = {"width": 1000, "height": 1000}
# Two places in Madison, as shares of the map's width and height.
CLICKS = ((0.33, 0.56), (0.66, 0.4))


def save(figure: Figure, name: str) -> None:
    figure.savefig(PICTURES / f"{name}.png", dpi=100)


def side_by_side(folder: Path, title: str) -> Figure:
    """Map today's lines beside those of the plan in a folder."""
    city, result = read_result(folder)
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    for ax, network, name in zip(axes, (result.today, result), ("Today", title), strict=True):
        Plan(city, network).plot("map", ax=ax).set_title(name)
    return figure


def drawn_line() -> Figure:
    """Map the scenario, with its new line picked out."""
    folder = FOLDER / "out/new-line"
    figure = side_by_side(folder, "With line X, in orange")
    streets = gpd.read_file(FOLDER / "town/plan/city.gpkg", layer="streets")
    lines = gpd.read_file(folder / "network.gpkg", layer="lines").to_crs(streets.crs)
    lines[lines.line == "X"].plot(ax=figure.axes[1], color=ORANGE, linewidth=7, zorder=1)
    return figure


def departure_times() -> Figure:
    """Mark each morning departure, today and after retiming."""
    figure, ax = plt.subplots(figsize=(9, 3.8), layout="constrained")
    feeds = {"Today": (FOLDER / "town/gtfs", "o"), "Retimed": (FOLDER / "out/times/gtfs.zip", "x")}
    for (name, (feed, marker)), colour in zip(feeds.items(), (GREY, BLUE), strict=True):
        trips = departures_of(feed).sort_values(["route_id", "direction_id"], ascending=False)
        ways = trips.direction_id.astype(int).map({0: "out", 1: "back"})
        rows = "Line " + trips.route_id.str.removeprefix("r") + ", " + ways
        ax.plot(trips.start / 3600, rows, marker, color=colour, fillstyle="none", label=name)
    hours = range(MORNING_HOURS[0], MORNING_HOURS[1] + 1)
    ax.set_xticks(hours, [f"{hour:02}:00" for hour in hours])
    ax.set(xlim=(hours[0] - 0.05, hours[-1] + 0.05), xlabel="Departure from the first stop")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def time_against_hours() -> Figure:
    """Plot the average trip against the cost, for today and for each level of budget."""
    curve = pd.read_csv(FOLDER / "out/budgets/budget_curve.csv")
    figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
    for network, label, style, colour in (
        ("plan", "Plans", "o-", BLUE),
        ("every headway alike", "Every headway changed alike", ".--", GREY),
        ("today", "Today", "s", ORANGE),
    ):
        rows = curve[curve.network == network]
        ax.plot(rows.vehicle_hours, rows.minutes, style, color=colour, label=label)
    ax.set(xlabel="Vehicle-hours a day", ylabel="Minutes from door to door")
    ax.legend(frameon=False)
    return figure


def photograph(page: Page, selector: str, name: str) -> None:
    page.locator(selector).first.scroll_into_view_if_needed()
    page.wait_for_timeout(DRAWING_MILLISECONDS)
    page.locator(selector).first.screenshot(path=PICTURES / f"report-{name}.png")


@contextmanager
def opened(report: Path) -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport=PAGE_SIZE)
        page.goto(report.resolve().as_uri())
        page.wait_for_function("document.body.dataset.routing || !document.getElementById('trip')")
        page.wait_for_selector("body[data-page]", state="attached")
        yield page


def photograph_maps(report: Path) -> None:
    """Photograph a report's maps, with a place and then a trip chosen."""
    with opened(report) as page:
        photograph(page, "#frequency .maps", "frequency")
        photograph(page, "#access", "access")
        photograph(page, "#changes article >> nth=1", "change")
        photograph(page, "#change-list .pair", "running-total")
        photograph(page, "#change-list article >> nth=1", "listed-change")
        box = page.locator("#map-trip").bounding_box()
        for (across, down), table in zip(CLICKS, ("#reach", "#journeys"), strict=True):
            page.click(
                "#map-trip", position={"x": across * box["width"], "y": down * box["height"]}
            )
            page.wait_for_selector(f"{table}:visible")
            if table == "#reach":
                photograph(page, "#trip .maps", "reach")
        photograph(page, "#journeys", "trip")


def run_command(arguments: str) -> None:
    print(f"$ gtfs-utndp {arguments}", flush=True)
    program = Path(sys.executable).with_name("gtfs-utndp")
    subprocess.run([program, *shlex.split(arguments)], check=True)


def guides() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with chdir(FOLDER):
        for page in [ROOT / "README.md", *GUIDES]:
            follow(page, run_command)
    save(side_by_side(FOLDER / "out/plan", "The plan"), "redesign")
    save(drawn_line(), "score-a-scenario")
    save(departure_times(), "retime")
    save(time_against_hours(), "cut-or-grow")
    with opened(FOLDER / "out/board/report.html") as page:
        photograph(page, "#summary", "summary")
        photograph(page, "#equity", "equity")


def _map_changes(ax: Axes, lines: gpd.GeoDataFrame, kept: set[str], colour: str) -> None:
    """Draw the lines that keep their streets in grey, and the others in a colour."""
    is_kept = lines.line.isin(kept)
    lines[is_kept].plot(ax=ax, color=GREY, linewidth=0.8)
    lines[~is_kept].plot(ax=ax, color=colour, linewidth=1.7)


def madison(folder: Path) -> None:
    streets = gpd.read_file(folder / "city.gpkg", layer="streets")
    today = gpd.read_file(folder / "network.gpkg", layer="lines_today").to_crs(streets.crs)
    plan = gpd.read_file(folder / "network.gpkg", layer="lines").to_crs(streets.crs)
    city, result = read_result(folder)
    kept = {line.name for line in result.best.network.lines if line.on_todays_streets}
    west, south, east, north = today.buffer(MARGIN_METRES).total_bounds
    figure, axes = plt.subplots(1, 2, figsize=(12, 5.3), layout="constrained")
    panels = (("Madison today", today, ORANGE), ("The plan, at the same cost", plan, BLUE))
    for ax, (title, lines, colour) in zip(axes, panels, strict=True):
        streets.plot(ax=ax, color=STREET_COLOUR, linewidth=0.4)
        _map_changes(ax, lines, kept, colour)
        ax.set(title=title, xlim=(west, east), ylim=(south, north))
        ax.set_axis_off()
    key = {
        "Keeps its streets, and may get new times": GREY,
        "To be redrawn or dropped": ORANGE,
        "As redrawn": BLUE,
    }
    handles = [Line2D([], [], color=colour, label=label) for label, colour in key.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(key), frameon=False)
    save(figure, "madison")
    photograph_maps(folder / "report.html")
    write_review(city, review := folder.with_name(f"{folder.name}_review"))
    with opened(review / "review.html") as page:
        photograph(page, "#summary", "review")
        photograph(page, "#slow .with-map", "slow-running")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["guides", "madison"])
    parser.add_argument("folder", type=Path, nargs="?", default=ROOT / "out" / "madison_day")
    options = parser.parse_args()
    if options.part == "guides":
        guides()
    else:
        madison(options.folder)
