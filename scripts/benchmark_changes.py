"""Lists of changes on a real city's weekday: one question's time, elasticities, and round trips.

It needs the city and the plan that benchmark_day.py wrote into out/NAME_day.
"""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from benchmark_day import judge_day
from harness import DATA, ROOT, row

# isort: split
import shutil
import subprocess
import sys
import tomllib
from math import log
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
import tomli_w
from timetables import trips_of

from gtfs_utndp import solve
from gtfs_utndp.adapters import (
    City,
    evaluate_changes,
    load_city,
    read_network,
    read_result,
    write_outputs,
)
from gtfs_utndp.adapters.scenarios.changes.context import EditContext
from qgis_launch import in_qgis

HALF_HOURLY_MINUTES = (27, 33)
DAYTIME = "07:00-18:00"
COLD_RUNS = 3


def written(path: Path, changes: list[dict]) -> Path:
    path.write_text(tomli_w.dumps({"change": changes}), "utf-8")
    return path


def doubling(name: str) -> dict:
    return {"kind": "headway", "line": name, "minutes": 15, "during": DAYTIME}


def half_hourly_lines(city: City) -> dict[str, float]:
    """Give the counted boardings in the daytime of each line that is half-hourly all through it."""
    periods = {
        number: period
        for number, period in enumerate(city.periods)
        if period.window[0] >= 7 * 3600 and period.window[1] <= 18 * 3600
    }
    least, most = HALF_HOURLY_MINUTES
    found = {}
    for name, line in EditContext(city).lines_today.items():
        services = [line.services[number] for number in periods]
        if all(one and least <= one.headway_minutes <= most for one in services):
            route_id = city.today_by_name[name].route_id
            counts = (one.counts[one.counts.route_id == route_id] for one in periods.values())
            found[name] = sum(float(own.boardings.sum()) for own in counts)
    return found


def elasticities(city: City, folder: Path) -> None:
    """Double each such line's frequency, and set the city's new riders against its boardings."""
    for name, boardings in half_hourly_lines(city).items():
        answer = evaluate_changes(city, written(folder / "question.toml", [doubling(name)]))
        added = answer.to_dict()["year"]["difference"]
        riders_a_day = np.array(added["riders"]) / city.about.times_a_year
        least, most = np.log1p(riders_a_day / boardings) / log(2)
        hours = f"{added['platform_hours']:+,.0f} platform hours"
        row(f"line {name}", f"{boardings:,.0f} boardings", hours, f"{least:.2f} to {most:.2f}")


def questions_about(city: City) -> list[dict]:
    """Ask three kinds of question about each half-hourly line."""
    questions = []
    for name in half_hourly_lines(city):
        stop_ids = city.today_by_name[name].timed[0].stop_ids
        ends = {"from_stop": stop_ids[2], "to_stop": stop_ids[len(stop_ids) // 2]}
        speed = {"kind": "speed", "percent_quicker": 15, **ends}
        questions += [doubling(name), speed, {"kind": "reroute", "line": name, **ends}]
    return questions


def in_panel(city: City, folder: Path) -> None:
    """Time real QGIS, from saving each question to the panel's figures."""
    shutil.rmtree(folder := folder / "panel", ignore_errors=True)
    folder.mkdir()
    texts = [tomli_w.dumps({"change": [one]}) for one in questions_about(city)]
    first, *later = in_qgis("time_questions", folder, city=city.saved_at, questions=texts)
    row(
        f"first figures {first:.1f} s",
        f"{len(later)} questions",
        f"median {median(later):.2f} s",
        f"most {max(later):.2f} s",
    )


def cold_start(city: City, folder: Path) -> None:
    """Time the command on the first question of each kind."""
    for question in questions_about(city)[:3]:
        path = written(folder / "question.toml", [question])
        command = [sys.executable, "-m", "gtfs_utndp.adapters.cli", "evaluate", city.saved_at, path]
        seconds = []
        for _ in range(COLD_RUNS):
            started_at = perf_counter()
            subprocess.run(command, capture_output=True, check=True)
            seconds.append(perf_counter() - started_at)
        row(question["kind"], f"median {median(seconds):.1f} s", f"most {max(seconds):.1f} s")


def round_trips(name: str, folder: Path, seed: int) -> None:
    """Accept all of a plan's changes, then none, and then a random half and plan the rest again."""
    city, result = read_result(folder)
    changes = tomllib.loads((folder / "changes.toml").read_text("utf-8"))["change"]

    def accepting(numbers: list[int]) -> Path:
        chosen = [one | {"accept": number in numbers} for number, one in enumerate(changes)]
        return written(folder / "chosen.toml", chosen)

    def differing(numbers: list[int], other: object) -> int:
        return len(trips_of(city, read_network(city, accepting(numbers))) ^ trips_of(city, other))

    row("all accepted", "trips unlike the plan's", differing(list(range(len(changes))), result))
    row("none accepted", "trips unlike today's", differing([], city.instance.today))
    half = np.random.default_rng(seed).permutation(len(changes))[: len(changes) // 2].tolist()
    start = evaluate_changes(city, accepting(half))
    added = start.to_dict()["year"]["difference"]
    row(
        f"{len(half)} of {len(changes)} accepted",
        *(f"{key} {added[key]:+,.0f}" for key in ("platform_hours", "peak_buses")),
    )
    again = solve(city.instance, start=start.network, seed=seed)
    write_outputs(city, again, output := folder / f"half_{seed}")
    accepted = start.network.decisions.accepted_lines
    altered = trips_of(city, start.network) ^ trips_of(city, again)
    lost = [trip for trip in altered if trip.line in accepted]
    row("planned again", "accepted trips altered", len(lost), "rules broken", again.best.violations)
    row("defaults that gave way", dict(again.best.conceded))
    for rejection in again.limits.rejected:
        row(
            f"line {rejection.name}",
            f"rejected: {rejection.kind}",
            f"now: {again.best.changes.get(rejection.name)}",
        )
    listed = read_network(city, output / "changes.toml")
    row(
        "its own list",
        "trips unlike its plan's",
        len(trips_of(city, listed) ^ trips_of(city, again)),
    )
    if (DATA / "judges").is_dir():
        judge_day(name, output / "gtfs.zip")


def main(arguments: argparse.Namespace) -> None:
    folder = ROOT / "out" / f"{arguments.city}_day"
    if arguments.what == "round-trips":
        round_trips(arguments.city, folder, arguments.seed)
    else:
        measure = {"command": cold_start, "panel": in_panel, "elasticities": elasticities}[
            arguments.what
        ]
        measure(load_city(folder / "city.gpkg"), folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("what", choices=["command", "panel", "elasticities", "round-trips"])
    parser.add_argument(
        "--seed", type=int, default=1, help="Chooses the half, and seeds the search."
    )
    main(parser.parse_args())
