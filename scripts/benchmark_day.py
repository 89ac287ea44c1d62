"""Plan a real city's whole weekday, into out/NAME_day, and have the outside scorecard judge the two
feeds.
"""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from harness import ROOT, peak_megabytes, row, shared

# isort: split
import datetime
import json
import subprocess
import sys
from pathlib import Path
from time import perf_counter

from gtfs_utndp import MaxRuntime, Rules, solve
from gtfs_utndp.adapters import FeedSettings, build_city, write_city
from gtfs_utndp.adapters.plan.feed_settings import service_dates
from gtfs_utndp.adapters.plan.findings import summary_of
from gtfs_utndp.adapters.plan.layers import MappedPlan
from gtfs_utndp.adapters.storage.output_folder import plan_writers, result_writers, write_files
from judges import bus_blocks, notices

FIGURES = (
    "running_hours",
    "peak_buses",
    "riders_gain",
    "jobs_45_gain",
    "jobs_60_gain",
    "calls_over_1200_m",
)


def scorecard(name: str, feed: Path) -> list[dict[str, float]]:
    """Give the scorecard's rows for today and for a plan's feed."""
    files = CITIES[name]()
    date = service_dates(FeedSettings())[0] + datetime.timedelta(7)
    arguments = [files["zones"], "--json", "--od", files["od"]]
    if "counts" in files:
        arguments += ["--counts", files["counts"].with_name("counts_stop_line.csv")]
    arguments += [f"{files['gtfs']}@{files['date']}", f"{feed}@{date}"]
    command = [sys.executable, shared("judges", "scorecard.py"), *arguments]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def main(name: str, seed: int, change: str, seconds: float | None) -> None:
    started_at = perf_counter()
    folder = ROOT / "out" / f"{name}_day"
    city = build_city(**CITIES[name](), day="auto")
    write_city(city, folder / "city.gpkg")
    stop = MaxRuntime(seconds) if seconds else None
    plan = MappedPlan(city, solve(city.instance, Rules(change=change), stop=stop, seed=seed))
    write_files(folder, result_writers(plan, folder, {}) | plan_writers(plan, {}), [])
    row(
        "built, planned and written",
        f"{perf_counter() - started_at:.0f} s",
        f"{peak_megabytes():.0f} MB",
    )
    print(summary_of(plan), flush=True)
    feed = folder / "gtfs.zip"
    today, planned = scorecard(name, feed)
    row("scorecard", *(f"{key} {planned[key]:.1f} ({today[key]:.1f})" for key in FIGURES))
    blocks, faults = bus_blocks(feed)
    row(
        "blocks",
        blocks,
        "that overlap or jump",
        faults,
        "validators' errors",
        notices(feed, errors_only=True),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--change", default="routes")
    parser.add_argument("--seconds", type=float, help="Default: the product's own.")
    arguments = parser.parse_args()
    main(arguments.city, arguments.seed, arguments.change, arguments.seconds)
