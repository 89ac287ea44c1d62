"""Plan a real city's whole weekday or week, and print what the plan gains and what it costs.

If the outside judges are in the data folder, they then read the feeds. The outputs go into
out/NAME_day or out/NAME_week.
"""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from harness import DATA, ROOT, peak_megabytes, row, shared

# isort: split
import datetime
import json
import logging
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

from gtfs_utndp import MaxRuntime, Rules, solve
from gtfs_utndp.adapters import City, FeedSettings, build_city, load_city, write_city, write_gtfs
from gtfs_utndp.adapters.analysis.check import CheckSettings
from gtfs_utndp.adapters.analysis.check_text import reach_change_percent
from gtfs_utndp.adapters.analysis.feed_settings import service_dates
from gtfs_utndp.adapters.analysis.findings import summary_of
from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan
from gtfs_utndp.adapters.outputs.output_folder import write_plan
from judges import bus_blocks, notices

FIGURES = (
    "running_hours",
    "peak_buses",
    "riders_gain",
    "jobs_45_gain",
    "jobs_60_gain",
    "calls_over_1200_m",
)


def run_scorecard(
    name: str, dated_feeds: list[str], date: str | None = None, seed: int = 1
) -> list[dict[str, float]]:
    """Give the scorecard's rows for today, on a date, and for some feeds given as FILE@DATE."""
    files = CITIES[name]()
    arguments = [files["zones"], "--json", "--od", files["od"], "--seed", str(seed)]
    if "counts" in files:
        arguments += ["--counts", files["counts"].with_name("counts_stop_line.csv")]
    arguments += [f"{files['gtfs']}@{date or files['date']}", *dated_feeds]
    command = [sys.executable, shared("judges", "scorecard.py"), *arguments]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def scorecard(name: str, *feeds: Path, date: str | None = None) -> list[dict[str, float]]:
    """Give the scorecard's rows for today and for some plans' feeds.

    A `date` is one of today's feed, on which all are read. Else each runs its one day every day.
    """
    plans_date = date or service_dates(FeedSettings())[0] + datetime.timedelta(7)
    return run_scorecard(name, [f"{one}@{plans_date}" for one in feeds], date)


def planned(city: City, folder: Path, arguments: argparse.Namespace) -> MappedPlan:
    """Plan a city and write all its outputs. Print the time and memory, and the summary."""
    started_at = perf_counter()
    stop = MaxRuntime(arguments.seconds) if arguments.seconds else None
    rules = Rules(
        change=arguments.change,
        hours=arguments.hours,
        max_lines_changed=arguments.max_lines_changed,
    )
    check = CheckSettings(groups=city.about.groups)
    if arguments.no_groups:
        city = replace(city, about=replace(city.about, groups=[]))
    result = solve(city.instance, rules, stop=stop, seed=arguments.seed)
    plan = MappedPlan(city, result, check=check)
    write_plan(plan, folder, {})
    row("planned and written", f"{perf_counter() - started_at:.0f} s", f"{peak_megabytes():.0f} MB")
    print(summary_of(plan), flush=True)
    for name, own in {"everyone": plan.check, **plan.check["groups"]}.items():
        reach = (f"{reach_change_percent(own, place):+.1f}%" for place in range(len(own["reach"])))
        row(name, f"time saved {own['gain_percent']:+.1f}%", "within reach", *reach)
    return plan


def show(label: str, today: dict[str, float], figures: dict[str, float]) -> None:
    row(label, *(f"{key} {figures[key]:.1f} ({today[key]:.1f})" for key in FIGURES))


def judged(judge: str, name: str, feed: Path) -> dict[str, float]:
    """Give an outside judge's figures for a plan's feed. Print them, with any for today's."""
    files = CITIES[name]()
    plans_date = service_dates(FeedSettings())[0] + datetime.timedelta(7)
    feeds = f"{files['gtfs']}@{files['date']}", f"{feed}@{plans_date}"
    command = [sys.executable, shared("judges", judge), "--json", *feeds]
    rows = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for figures in rows:
        figures.pop("touched", None)
        row(judge, *(f"{key} {value:.1f}" for key, value in figures.items()))
    return rows[-1]


def judge_day(name: str, feed: Path) -> None:
    """Ask all three judges, and print the plan's row of the README's table."""
    today, gains = scorecard(name, feed)
    show("scorecard", today, gains)
    cost = judged("costing.py", name, feed)
    timetable = judged("schedules.py", name, feed)
    blocks, faults = bus_blocks(feed)
    row("blocks", blocks, "that overlap or jump", faults)
    row(
        name,
        f"{cost['platform_share']:.1f}% of today's",
        f"{timetable['lines_touched']:.0f} of {timetable['lines_today']:.0f}",
        f"{gains['riders_gain']:.1f}%",
        f"{gains['jobs_60_gain']:.1f}%",
    )


def judge_week(name: str, city: City, feed: Path) -> None:
    """Judge each type of day on its own date, and count the running hours of a week."""
    hours = np.zeros(2)
    for day in city.about.days:
        rows = scorecard(name, feed, date=day.date)
        show(day.name, *rows)
        hours += [len(day.weekdays) * one["running_hours"] for one in rows]
        blocks, faults = bus_blocks(feed, datetime.date.fromisoformat(day.date))
        row(day.name, "blocks", blocks, "that overlap or jump", faults)
    row("running hours a week", f"{hours[1]:.1f} ({hours[0]:.1f})")


def judge_curve(name: str, plan: MappedPlan, folder: Path) -> None:
    """Judge each level's plan, and the network that changes every headway alike."""
    result = plan.searched()
    feeds = []
    for level in result.budget_curve.levels:
        for label, scored in (("plan", level.plan), ("alike", level.all_alike)):
            feeds.append(folder / f"{label}-{level.percent:.0f}.zip")
            write_gtfs(plan.city, replace(result, best=scored), feeds[-1])
    today, *rows = scorecard(name, *feeds)
    for feed, figures in zip(feeds, rows, strict=True):
        show(feed.stem, today, figures)


def main(arguments: argparse.Namespace) -> None:
    if arguments.verbose:
        logging.basicConfig(format="%(message)s")
        logging.getLogger("gtfs_utndp.search").setLevel(logging.INFO)
    name = arguments.city
    folder = ROOT / "out" / f"{name}_{'week' if arguments.week else 'day'}"
    started_at = perf_counter()
    write_city(build_city(**CITIES[name](), day="auto", week=arguments.week), folder / "city.gpkg")
    city = load_city(folder / "city.gpkg")
    row("built", f"{perf_counter() - started_at:.0f} s")
    output = folder / (arguments.hours or "").replace("%", "")
    if arguments.no_groups:
        output /= "no_groups"
    plan = planned(city, output, arguments)
    if not (DATA / "judges").is_dir():
        return
    if arguments.week:
        judge_week(name, city, output / "gtfs.zip")
    elif plan.budget_curve:
        judge_curve(name, plan, output)
    else:
        judge_day(name, output / "gtfs.zip")
    if not arguments.no_validators:
        row("validators' errors", notices(output / "gtfs.zip", errors_only=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--change", default="routes")
    parser.add_argument("--seconds", type=float, help="Default: the product's own.")
    parser.add_argument("--hours", help="A share of today's, such as 85%%, or a range.")
    parser.add_argument("--max-lines-changed", type=int)
    parser.add_argument("--no-groups", action="store_true", help="Report on them, unprotected.")
    parser.add_argument("--week", action="store_true")
    parser.add_argument("--no-validators", action="store_true", help="They take minutes.")
    parser.add_argument("--verbose", action="store_true", help="Log the score in each round.")
    main(parser.parse_args())
