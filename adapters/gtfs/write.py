"""A plan as a GTFS feed."""

from __future__ import annotations

import csv
import io
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.evaluation import Evaluation
from gtfs_utndp.network import ALIGHT, BOARD, INBOUND, Network
from gtfs_utndp.result import Result

from ..city.model import City
from ..clock import format_seconds
from ..plan.drawing import Run
from ..plan.liveries import DrawnLine, readable, text_colour
from ..plan.view import Plan
from ..staging import staged
from ..text import StrPath
from .settings import FeedSettings
from .tables import WEEKDAYS
from .timetable import phases, run_seconds, series_of, trips_of

PLACEHOLDER_URL = "https://example.org"
TOP_METRES_PER_SECOND = 27.0
Rows = dict[str, list[dict[str, Any]]]


def write_gtfs(
    city: City, network: Result | Evaluation | Network, path: StrPath, settings: FeedSettings | None = None
) -> None:
    """Write a network, or a result's best, as a GTFS zip."""
    with staged([Path(path)], city.inputs) as (draft,):
        draft_gtfs(Plan(city, network), draft, settings or FeedSettings())


def draft_gtfs(plan: Plan, path: Path, settings: FeedSettings) -> None:
    rows: Rows = defaultdict(list)
    _describe_feed(rows, plan, settings)
    for number, drawn in enumerate(plan._drawn, start=1):
        _add_line(rows, plan, settings, drawn, str(number))
    stops = plan._city.tables["stops"]
    rows["stops"] = [
        {
            "stop_id": stop.stop_id,
            "stop_name": plan._stop_names[stop.stop_id],
            "stop_lat": f"{stop.lat:.7f}",
            "stop_lon": f"{stop.lon:.7f}",
        }
        for stop in stops[stops.stop_id.isin({call["stop_id"] for call in rows["stop_times"]})].itertuples()
    ]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, table in rows.items():
            text = io.StringIO()
            writer = csv.DictWriter(text, list(table[0]), lineterminator="\n")
            writer.writeheader()
            # GTFS allows no line break within a value.
            writer.writerows({key: " ".join(str(value).splitlines()) for key, value in row.items()} for row in table)
            archive.writestr(f"{name}.txt", text.getvalue())


def _describe_feed(rows: Rows, plan: Plan, settings: FeedSettings) -> None:
    about = plan._city.about
    name = settings.agency_name or f"{readable(about.name)} (proposed network)"
    url = settings.agency_url or about.agency.get("agency_url", "")
    url = url if url.startswith(("http://", "https://")) else PLACEHOLDER_URL
    start, end = (f"{day:%Y%m%d}" for day in settings._dates())
    days = {day: int(runs) for day, runs in zip(WEEKDAYS, settings._days(), strict=True)}
    rows["agency"] = [{"agency_id": "plan", "agency_name": name, "agency_url": url, "agency_timezone": about.timezone}]
    rows["calendar"] = [{"service_id": "plan", **days, "start_date": start, "end_date": end}]
    rows["feed_info"] = [
        {
            "feed_publisher_name": name,
            "feed_publisher_url": url,
            "feed_lang": about.agency.get("agency_lang") or "en",
            "feed_start_date": start,
            "feed_end_date": end,
            "feed_version": "; ".join([f"gtfs-utndp plan {start}", *plan._caveats]),
            "feed_contact_url": url,
        }
    ]


def _add_line(rows: Rows, plan: Plan, settings: FeedSettings, drawn: DrawnLine, key: str) -> None:
    line, model, periods = drawn.line, plan._scored.model, settings._periods(plan._city.about.window)
    rows["routes"].append(
        {
            "route_id": drawn.route_id,
            "agency_id": "plan",
            "route_short_name": drawn.short_name or ("" if drawn.long_name else line.name),
            "route_long_name": drawn.long_name,
            "route_type": drawn.route_type,
            "route_color": drawn.colour,
            "route_text_color": text_colour(drawn.colour),
        }
    )
    shape_ids = [f"{key}-{index + 1}" for index in range(len(drawn.runs))]
    for shape_id, run in zip(shape_ids, drawn.runs, strict=True):
        rows["shapes"] += _shape(plan._city, shape_id, run)
    if settings.timetable:
        for number, trip in enumerate(trips_of(line, model, periods), start=1):
            block = "" if line.fixed else f"{key}-bus{trip.block + 1}"
            _add_trip(
                rows,
                plan,
                drawn,
                drawn.runs[trip.pattern],
                f"{key}-trip{number}",
                shape_ids[trip.pattern],
                trip.start,
                {"block_id": block},
            )
        return
    for index, phase in enumerate(phases(line, model, linked=False)):
        series, trip_id = series_of(line, index, periods, phase), shape_ids[index]
        _add_trip(rows, plan, drawn, drawn.runs[index], trip_id, trip_id, series[0].start, {})
        rows["frequencies"] += [
            {
                "trip_id": trip_id,
                "start_time": format_seconds(part.start),
                "end_time": format_seconds(part.end),
                "headway_secs": part.headway,
                "exact_times": 0,
            }
            for part in series
        ]


def _shape(city: City, shape_id: str, run: Run) -> list[dict[str, Any]]:
    """Points a metre or more apart, so that rounding leaves them distinct."""
    along = run.path.along
    kept = [0]
    for point in range(1, len(along) - 1):
        if along[point] - along[kept[-1]] >= 1 and along[-1] - along[point] >= 1:
            kept.append(point)
    kept.append(len(along) - 1)
    distances = np.append(along[kept][:-1], max(along[-1], run.metres[-1]) + 0.1)
    return [
        {
            "shape_id": shape_id,
            "shape_pt_lat": f"{lat:.6f}",
            "shape_pt_lon": f"{lon:.6f}",
            "shape_pt_sequence": sequence,
            "shape_dist_traveled": f"{metres:.2f}",
        }
        for sequence, ((lon, lat), metres) in enumerate(
            zip(city.plane.degrees(run.path.points[kept]).tolist(), distances, strict=True), start=1
        )
    ]


def _strictly_rising(metres: Floats) -> Any:
    """Two stops at one place get distances a little apart, none beyond the end."""
    steps = 0.02 * np.arange(len(metres))
    rising = np.maximum.accumulate(metres - steps) + steps
    return np.minimum(rising, metres[-1] + 0.1 - steps[::-1]).clip(steps)


def _call_seconds(city: City, run: Run) -> list[int]:
    """Whole seconds from the first stop. Rounding must not make two close stops look like a sprint."""
    last = run_seconds(run.minutes[-1])
    seconds = np.rint(run.minutes / max(run.minutes[-1], 1e-9) * last)
    metres = np.hypot(*np.diff(city.stop_points(run.stop_ids), axis=0).T)
    earliest = np.append(0, np.cumsum(np.ceil(metres / TOP_METRES_PER_SECOND)))
    if earliest[-1] <= last:
        seconds = earliest + np.clip(np.maximum.accumulate(seconds - earliest), 0, last - earliest[-1])
    return list(seconds.astype(int).tolist())


def _add_trip(
    rows: Rows, plan: Plan, drawn: DrawnLine, run: Run, trip_id: str, shape_id: str, start: int, extra: dict[str, str]
) -> None:
    rows["trips"].append(
        {
            "route_id": drawn.route_id,
            "service_id": "plan",
            "trip_id": trip_id,
            "trip_headsign": readable(run.headsign or plan._stop_names[run.stop_ids[-1]]),
            "direction_id": int(run.pattern.direction == INBOUND),
            "shape_id": shape_id,
            **extra,
        }
    )
    seconds = _call_seconds(plan._city, run)
    for sequence, (stop_id, second, metres, access) in enumerate(
        zip(run.stop_ids, seconds, _strictly_rising(run.metres), run.access, strict=True), start=1
    ):
        time = format_seconds(start + second)
        rows["stop_times"].append(
            {
                "trip_id": trip_id,
                "arrival_time": time,
                "departure_time": time,
                "stop_id": stop_id,
                "stop_sequence": sequence,
                "pickup_type": int(not access & BOARD),
                "drop_off_type": int(not access & ALIGHT),
                "shape_dist_traveled": f"{metres:.2f}",
                "timepoint": int(sequence in (1, len(seconds))),
            }
        )
