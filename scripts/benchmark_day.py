"""Plan a real city's whole weekday, into out/NAME_day, and count what the two feeds alone say of it."""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from harness import ROOT, peak_megabytes, row

# isort: split
import datetime
from time import perf_counter

import numpy as np

from gtfs_utndp import Rules, evaluate, solve
from gtfs_utndp.adapters import build_city, write_city
from gtfs_utndp.adapters.plan.check import CheckSettings, check_timetable
from gtfs_utndp.adapters.plan.findings import summary_of
from gtfs_utndp.adapters.plan.layers import MappedPlan
from gtfs_utndp.adapters.storage.output_folder import plan_writers, result_writers, write_files
from gtfs_utndp.timetabling.minutes import at_random_minutes
from judge_cities import FIGURES, from_door_to_door
from judges import bus_blocks, day_counts, notices

RANDOM_DRAWS = 3


def main(name: str, seed: int, headways: list[float], python: str | None) -> None:
    began, folder, files = perf_counter(), ROOT / "out" / f"{name}_day", CITIES[name]()
    write_city(city := build_city(**files, day="auto"), folder / "city.gpkg")
    plan = MappedPlan(city, result := solve(city.instance, Rules(headways_minutes=tuple(headways)), seed=seed))
    write_files(folder, result_writers(plan, folder, {}) | plan_writers(plan, {}), [])
    row("built, planned and written", f"{perf_counter() - began:.0f} s", f"{peak_megabytes():.0f} MB")
    print(summary_of(plan), flush=True)
    feed, (blocks, faults) = folder / "gtfs.zip", bus_blocks(folder / "gtfs.zip")
    row("running hours and peak, today", *day_counts(files["gtfs"], datetime.date.fromisoformat(files["date"])))
    row("running hours and peak, the plan", *day_counts(feed))
    row("blocks", blocks, "that overlap or jump", faults, "validators' errors", notices(feed, errors_only=True))
    rng = np.random.default_rng(seed)
    drawn = [evaluate(city.instance, at_random_minutes(result.best.network, rng)) for _ in range(RANDOM_DRAWS)]
    checks = [one.check or {} for one in (plan, *(MappedPlan(city, scored) for scored in drawn))]
    row("by period", *(f"{one['gain_percent']:.2f} ± {one['gain_error_percent']:.2f}" for one in checks[0]["periods"]))
    for key in ("transfer_wait_minutes_plan", "gain_percent"):
        row(key, f"chosen {checks[0][key]:.3f}", "at random minutes", *(f"{one[key]:.3f}" for one in checks[1:]))
    if python:
        judged = from_door_to_door(name, python, folder / "city.gpkg", feed, seed)
        own = check_timetable(city, plan.whole_day, CheckSettings(), window=(7 * 3600, 8 * 3600))
        row("07:00-08:00", *(f"{key} {judged[key]:.2f} (ours {own[ours]:.2f})" for key, ours in FIGURES.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--headways", type=float, nargs="+", default=[])
    parser.add_argument("--python", help="One that has cafein, which then judges the morning. The city needs roads.")
    arguments = parser.parse_args()
    main(arguments.city, arguments.seed, arguments.headways, arguments.python)
