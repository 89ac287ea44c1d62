"""A plan as a GTFS feed."""

from __future__ import annotations

import csv
import io
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import chain
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import Network
from gtfs_utndp.result import Result

from ..city.city import City
from ..city.timetable import Routes, Timetable, TransferRules, TripRows
from ..common.clock import format_seconds
from ..common.geometry import Plane
from ..common.staging import staged
from ..common.text import StrPath, one_line, readable
from ..plan.drawn import DrawnPlan
from ..plan.feed_settings import FeedSettings, service_dates, service_days
from ..plan.other_days import read_other_days
from ..plan.planned_timetable import planned_timetable
from ..plan.shapes import with_fitted_shapes
from ..plan.styling import text_colour, usable_colour
from ..readers.gtfs.tables import WEEKDAYS

PLACEHOLDER_URL = "https://example.org"
Row = dict[str, Any]


def write_gtfs(
    city: City,
    network: Result | Evaluation | Network,
    path: StrPath,
    settings: FeedSettings | None = None,
) -> None:
    """Write a network as a GTFS feed.

    Args:
        city: What the network runs in.
        network: A `Result`, whose chosen network is taken, an `Evaluation` or a `Network`.
        path: The zip to write.
        settings: The agency, dates and periods.

    Raises:
        InputError: The network does not fit the city, or the path holds a file that this program
            did not write.
    """
    with staged([Path(path)], [*city.inputs, *(settings.other_days if settings else ())]) as (
        draft,
    ):
        draft_gtfs(DrawnPlan(city, network), draft, settings or FeedSettings())


def draft_gtfs(plan: DrawnPlan, path: Path, settings: FeedSettings) -> None:
    """Write a plan's feed straight to a path, with no staging."""
    timetable = planned_timetable(plan, settings)
    if not timetable.departures:
        raise InputError("No trip of this network leaves in the periods asked for.")
    services = {"plan": service_days(settings)}
    service_of = dict[str, str]()
    for name, (days, other) in read_other_days(plan.city, settings).items():
        other = other.apart_from(
            timetable.listed() + timetable, f"{name}:", ("trip_id", "block_id", "shape_id")
        )[0]
        other = other.listed() if settings.timetable else other
        timetable = timetable + other
        services[name] = days
        service_of |= dict.fromkeys(other.trips.trip_id, name)
    timetable = with_fitted_shapes(
        timetable.listed() if settings.timetable else timetable, plan.city.plane
    )
    colours = {drawn.route_id: drawn.colour for drawn in plan.drawn}
    tables: dict[str, Iterable[Row]] = {
        **_about_feed(plan, settings, services),
        "routes": _routes(timetable.routes, colours),
        "stops": (
            {
                "stop_id": stop.stop_id,
                "stop_code": stop.code,
                "stop_name": stop.name or f"Stop {stop.stop_id}",
                "stop_lat": f"{stop.lat:.7f}",
                "stop_lon": f"{stop.lon:.7f}",
            }
            for stop in timetable.stops.frame().itertuples()
        ),
        "trips": _trips(timetable.trips, service_of),
        "stop_times": _stop_times(timetable),
        "frequencies": _frequencies(timetable),
        "shapes": _shapes(timetable, plan.city.plane),
        "transfers": _transfers(timetable.transfers),
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, table in tables.items():
            rows = iter(table)
            if first := next(rows, None):
                with io.TextIOWrapper(
                    archive.open(f"{name}.txt", "w"), "utf-8", newline=""
                ) as text:
                    writer = csv.writer(text, lineterminator="\n")
                    writer.writerow(first)
                    values = (row.values() for row in chain([first], rows))
                    # GTFS allows no tab or line break within a value. The long tables hold only ids
                    # and numbers.
                    writer.writerows(
                        values
                        if name in ("stop_times", "shapes")
                        else (map(one_line, row) for row in values)
                    )


def _about_feed(
    plan: DrawnPlan, settings: FeedSettings, services: Mapping[str, list[bool]]
) -> dict[str, list[Row]]:
    """Make the rows of agency.txt, calendar.txt and feed_info.txt."""
    about = plan.city.about
    rows = dict[str, list[Row]]()
    name = settings.agency_name or f"{readable(about.name)} (proposed network)"
    url = settings.agency_url or about.agency.get("agency_url", "")
    url = url if url.startswith(("http://", "https://")) else PLACEHOLDER_URL
    start, end = (f"{day:%Y%m%d}" for day in service_dates(settings))
    rows["agency"] = [
        {
            "agency_id": "plan",
            "agency_name": name,
            "agency_url": url,
            "agency_timezone": about.timezone,
        }
    ]
    rows["calendar"] = [
        {
            "service_id": service,
            **dict(zip(WEEKDAYS, map(int, days), strict=True)),
            "start_date": start,
            "end_date": end,
        }
        for service, days in services.items()
    ]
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
    return rows


def _routes(routes: Routes, colours: Mapping[str, str]) -> Iterator[Row]:
    for route in routes.frame().itertuples():
        colour = colours.get(route.route_id) or usable_colour(
            route.colour, len(colours) + route.Index
        )
        yield {
            "route_id": route.route_id,
            "agency_id": "plan",
            "route_short_name": route.short_name or ("" if route.long_name else route.route_id),
            "route_long_name": route.long_name,
            "route_type": route.route_type,
            "route_color": colour,
            "route_text_color": text_colour(colour),
        }


def _trips(trips: TripRows, service_of: Mapping[str, str]) -> Iterator[Row]:
    blocks = {"block_id"} if any(trips.block_id) else set()
    for trip in trips.frame().to_dict("records"):
        row = {
            "route_id": trip["route_id"],
            "service_id": service_of.get(trip["trip_id"], "plan"),
            "trip_id": trip["trip_id"],
            "trip_headsign": trip["headsign"],
        }
        yield row | {name: trip[name] for name in ("direction_id", "shape_id", *blocks)}


def _stop_times(timetable: Timetable) -> Iterator[Row]:
    clock = cache(lambda seconds: format_seconds(max(round(seconds), 0)))
    _, first = np.unique(timetable.departures.trip, return_index=True)
    trips = timetable.trips
    starts = timetable.departures.seconds[first].tolist()
    for trip_id, number, start in zip(trips.trip_id, trips.timing.tolist(), starts, strict=True):
        timing = timetable.timings[number]
        for index, (arrival, departure) in enumerate(
            zip(timing.arrivals.tolist(), timing.departures.tolist(), strict=True)
        ):
            yield {
                "trip_id": trip_id,
                "arrival_time": "" if isnan(arrival) else clock(start + arrival),
                "departure_time": "" if isnan(departure) else clock(start + departure),
                "stop_id": timing.stop_ids[index],
                "stop_sequence": timing.sequence[index],
                "pickup_type": timing.pickup[index],
                "drop_off_type": timing.drop_off[index],
                "shape_dist_traveled": f"{timing.shape_metres[index]:.1f}",
                "timepoint": int(timing.exact[index]),
            }


def _frequencies(timetable: Timetable) -> Iterator[Row]:
    repeated = timetable.departures[timetable.departures.headway > 0].frame()
    for (trip, until, headway, exact_times), start in (
        repeated.groupby(["trip", "until", "headway", "exact_times"]).seconds.min().items()
    ):
        yield {
            "trip_id": timetable.trips.trip_id[trip],
            "start_time": format_seconds(start),
            "end_time": format_seconds(until),
            "headway_secs": headway,
            "exact_times": exact_times,
        }


def _shapes(timetable: Timetable, plane: Plane) -> Iterator[Row]:
    for shape_id, degrees in timetable.shapes.items():
        along = np.append(0, np.cumsum(np.hypot(*np.diff(plane.metres(degrees), axis=0).T)))
        for index, ((lon, lat), metres) in enumerate(
            zip(degrees.tolist(), along.tolist(), strict=True)
        ):
            yield {
                "shape_id": shape_id,
                "shape_pt_lat": f"{lat:.6f}",
                "shape_pt_lon": f"{lon:.6f}",
                "shape_pt_sequence": index + 1,
                "shape_dist_traveled": f"{metres + 1e-3:.1f}",
            }


def _transfers(transfers: TransferRules) -> Iterator[Row]:
    rules = transfers.frame()
    for row in rules.drop_duplicates([name for name in rules if name.endswith("_id")]).to_dict(
        "records"
    ):
        yield row | {
            "min_transfer_time": ""
            if isnan(row["min_transfer_time"])
            else round(row["min_transfer_time"])
        }
