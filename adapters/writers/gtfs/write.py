"""A plan as a GTFS feed."""

from __future__ import annotations

import csv
import io
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import ALIGHT, BOARD, INBOUND, Network
from gtfs_utndp.result import Result

from ...city.city import City
from ...common.clock import format_seconds
from ...common.staging import staged
from ...common.text import StrPath, readable
from ...plan.drawn import DrawnPlan
from ...plan.street_router import DrawnPattern
from ...plan.styling import DrawnLine, text_colour
from ...readers.gtfs.tables import WEEKDAYS
from .settings import FeedSettings, service_dates, service_days, service_periods
from .shapes import fit_shape
from .timetable import call_seconds, phases, series_of, trips_of

PLACEHOLDER_URL = "https://example.org"
Rows = dict[str, list[dict[str, Any]]]


def write_gtfs(
    city: City, network: Result | Evaluation | Network, path: StrPath, settings: FeedSettings | None = None
) -> None:
    """Write a network as a GTFS feed.

    Args:
        city: What the network runs in.
        network: A `Result`, whose chosen network is taken, an `Evaluation` or a `Network`.
        path: The zip to write.
        settings: The agency, dates and periods.

    Raises:
        InputError: The network does not fit the city, or the path holds a file that this program did not write.
    """
    with staged([Path(path)], city.inputs) as (draft,):
        draft_gtfs(DrawnPlan(city, network), draft, settings or FeedSettings())


def draft_gtfs(plan: DrawnPlan, path: Path, settings: FeedSettings) -> None:
    rows: Rows = defaultdict(list)
    _describe_feed(rows, plan, settings)
    for number, drawn in enumerate(plan.drawn, start=1):
        _add_line(rows, plan, settings, drawn, str(number))
    stops = plan.city.stops.frame()
    rows["stops"] = [
        {
            "stop_id": stop.stop_id,
            "stop_name": plan.stop_names[stop.stop_id],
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


def _describe_feed(rows: Rows, plan: DrawnPlan, settings: FeedSettings) -> None:
    about = plan.city.about
    name = settings.agency_name or f"{readable(about.name)} (proposed network)"
    url = settings.agency_url or about.agency.get("agency_url", "")
    url = url if url.startswith(("http://", "https://")) else PLACEHOLDER_URL
    start, end = (f"{day:%Y%m%d}" for day in service_dates(settings))
    days = {day: int(runs) for day, runs in zip(WEEKDAYS, service_days(settings), strict=True)}
    rows["agency"] = [{"agency_id": "plan", "agency_name": name, "agency_url": url, "agency_timezone": about.timezone}]
    rows["calendar"] = [{"service_id": "plan", **days, "start_date": start, "end_date": end}]
    rows["feed_info"] = [
        {
            "feed_publisher_name": name,
            "feed_publisher_url": url,
            "feed_lang": about.agency.get("agency_lang") or "en",
            "feed_start_date": start,
            "feed_end_date": end,
            "feed_version": "; ".join([f"gtfs-utndp plan {start}", *plan.caveats]),
            "feed_contact_url": url,
        }
    ]


def _add_line(rows: Rows, plan: DrawnPlan, settings: FeedSettings, drawn: DrawnLine, key: str) -> None:
    line, model, periods = drawn.line, plan.scored.model, service_periods(settings, plan.city.about.window)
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
    calls = [_add_shape(rows, plan.city, shape_id, run) for shape_id, run in zip(shape_ids, drawn.runs, strict=True)]

    def add_trip(trip_id: str, pattern: int, start: int, **more: str) -> None:
        run = drawn.runs[pattern]
        rows["trips"].append(
            {
                "route_id": drawn.route_id,
                "service_id": "plan",
                "trip_id": trip_id,
                "trip_headsign": readable(run.headsign or plan.stop_names[run.stop_ids[-1]]),
                "direction_id": int(run.pattern.direction == INBOUND),
                "shape_id": shape_ids[pattern],
                **more,
            }
        )
        for seconds, call in calls[pattern]:
            time = format_seconds(start + seconds)
            rows["stop_times"].append({"trip_id": trip_id, "arrival_time": time, "departure_time": time, **call})

    if settings.timetable:
        for number, trip in enumerate(trips_of(line, model, periods), start=1):
            block = "" if line.fixed else f"{key}-bus{trip.block + 1}"
            add_trip(f"{key}-trip{number}", trip.pattern, trip.start, block_id=block)
        return
    for pattern, phase in enumerate(phases(line, model, linked=False)):
        series = series_of(line, pattern, periods, phase)
        add_trip(shape_ids[pattern], pattern, series[0].start)
        rows["frequencies"] += [
            {
                "trip_id": shape_ids[pattern],
                "start_time": format_seconds(part.start),
                "end_time": format_seconds(part.end),
                "headway_secs": part.headway,
                "exact_times": 0,
            }
            for part in series
        ]


def _add_shape(rows: Rows, city: City, shape_id: str, run: DrawnPattern) -> list[tuple[int, dict[str, Any]]]:
    """Return the run's calls on that shape: the seconds from its start, and the fields that all its trips share."""
    points = city.stop_points(run.stop_ids)
    shape, distances = fit_shape(run.path, run.metres, points)
    rows["shapes"] += [
        {
            "shape_id": shape_id,
            "shape_pt_lat": f"{lat:.6f}",
            "shape_pt_lon": f"{lon:.6f}",
            "shape_pt_sequence": index + 1,
            "shape_dist_traveled": f"{shape.along[index]:.1f}",
        }
        for index, (lon, lat) in enumerate(city.plane.degrees(shape.points).tolist())
    ]
    calls = [
        {
            "stop_id": stop_id,
            "stop_sequence": index + 1,
            "pickup_type": int(not run.access[index] & BOARD),
            "drop_off_type": int(not run.access[index] & ALIGHT),
            "shape_dist_traveled": f"{distances[index]:.1f}",
            "timepoint": int(index in (0, len(points) - 1)),
        }
        for index, stop_id in enumerate(run.stop_ids)
    ]
    return list(zip(call_seconds(run.minutes, points), calls, strict=True))
