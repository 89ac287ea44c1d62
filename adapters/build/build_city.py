"""`build_city`."""

from __future__ import annotations

import datetime
import logging
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import numpy as np

from gtfs_utndp.errors import some
from gtfs_utndp.evaluation.operation_text import feed_blocks_warning

from ..city.city import City
from ..city.city_tables import OSM_CREDIT, About
from ..city.tables import Counts
from ..city.zone_counts import (
    check_group,
    group_unit,
    jobs_columns,
    opportunities_of,
    people_in_group,
)
from ..common.build_log import BuildLog
from ..common.clock import MONDAY_TO_FRIDAY
from ..common.text import StrPath
from ..readers.garages import GaragePlace
from ..readers.gtfs.service import FeedService
from .assembly import Assembly
from .fitting import fit_to_counts, in_each_period, share_out_market, with_zones_following
from .request import Request
from .sources import Sources, read_sources

RUNNING_HOURS_TOLERANCE = 0.05
logger = logging.getLogger(__name__)


def build_city(
    *,
    osm: StrPath | None = None,
    place: str | None = None,
    gtfs: StrPath | Sequence[StrPath] | None = None,
    zones: StrPath | None = None,
    zone_id: str | None = None,
    zone_layer: str | None = None,
    zone_crs: str | None = None,
    population: str | None = None,
    od: StrPath | None = None,
    od_scale: float = 1.0,
    od_columns: Sequence[str] | None = None,
    od_table: str | None = None,
    decimal: str | None = None,
    gravity: Sequence[str] | None = None,
    trips: float | None = None,
    date: str | datetime.date | None = None,
    window: str = "07:00-09:00",
    stop_spacing: float = 400.0,
    timezone: str | None = None,
    drives_on_left: bool | None = None,
    od_where: Sequence[str] = (),
    counts: StrPath | None = None,
    counts_scale: float | None = None,
    counts_columns: Sequence[str] = (),
    all_modes: bool = False,
    places: int = 400,
    opportunities: str | None = None,
    groups: Sequence[str] = (),
    day: str | Sequence[str] = (),
    profile: Sequence[float] = (),
    week: bool = False,
    garage: GaragePlace | Sequence[GaragePlace] = (),
    working_days: Sequence[str] = (),
    line_routes: Sequence[str] = (),
    progress: Callable[[float], None] | None = None,
) -> City:
    """Build a city from roads, a feed and demand.

    The arguments are the flags of `gtfs-utndp build`.

    Args:
        osm: Roads, as an OpenStreetMap file or osmnx GraphML.
        place: A place whose roads to download instead.
        gtfs: Today's feed or feeds, as zips or folders.
        zones: Any vector file, or a table of points.
        zone_id: The zones' id column. By default the one that matches the matrix.
        zone_layer: The layer, if several fit.
        zone_crs: The zones' coordinate system, if the file has none.
        population: The zones' population column, if it has an unusual name.
        od: Trips in the window: CSV, Excel, OMX or Visum O-format.
        od_scale: Multiplies the trips.
        od_columns: The origin, destination and trips columns, if they have unusual names; or an OMX
            file's lookup.
        od_table: The sheet or OMX matrix, if there are several.
        decimal: `point` or `comma`, where a file leaves it in doubt.
        gravity: Two zone columns to model demand from, in place of `od`.
        trips: Bus trips in the window, for `gravity` or `all_modes`.
        date: The day to plan. By default a typical weekday.
        window: The time to plan. With `day`, the time that the matrix or `trips` is for.
        stop_spacing: Metres between nodes.
        timezone: For exported feeds. By default the feed's.
        drives_on_left: Which side new stops stand on. By default as the feed's stops show.
        od_where: The matrix's rows that count, such as `["hour=7", "hour=8", "mode=bus"]`.
        counts: Boardings by stop, by line or by both: CSV, a spreadsheet or GTFS-ride. The trips
            are fitted to them.
        counts_scale: Turns the file's figures into the window's. By default, the window's part of
            the day's service.
        counts_columns: Such as `["stop=STOP_NO", "boardings=ONS"]`, where the file leaves doubt.
        all_modes: The matrix holds everyone's trips, and the bus's share follows its service.
        places: The most analysis zones for the door-to-door model. More is finer and slower.
        opportunities: The zone column that accessibility counts. By default jobs.
        groups: Zone columns that count groups of people, whom the search protects, and who get
            figures of their own.
        day: Plan a whole day: `auto`, or its periods, such as `["05:00-09:00", "09:00-24:00"]`.
        profile: Each period's share of the day's trips, where the demand is that of `window`.
        week: Plan every type of day together. `day` is then `auto` by default.
        garage: Where the buses are kept: one or more (longitude, latitude) pairs, or files of
            points. By default, one garage central to the ends of today's lines.
        working_days: Such as `["sun-thu"]`. By default as the feed shows.
        line_routes: The route_ids of some lines, such as `["r1-out+r1-in", "r30"]`. By default,
            routes of one name on the same streets are one line.
        progress: Called with the share done.

    Returns:
        The city. Its `summary()` says what was read, repaired and left out.

    Raises:
        InputError: A file cannot be read, the inputs are not of one place, or too few are given.
    """
    options: dict[str, Any] = {
        name: value for name, value in locals().items() if name != "progress"
    }
    feeds = gtfs if isinstance(gtfs, list | tuple) else [gtfs]
    options["gtfs"] = list(feeds) if gtfs else []
    for name in ("od_where", "groups", "counts_columns", "working_days", "line_routes"):
        options[name] = [options[name]] if isinstance(options[name], str) else options[name]
    options["day"] = day.split(",") if isinstance(day, str) else day or ()
    if week and not options["day"]:
        options["day"] = ["auto"]
    is_one_garage = isinstance(garage, str | Path) or any(isinstance(one, Real) for one in garage)
    options["garage"] = [garage] if is_one_garage else garage
    request = Request(**options)
    log = BuildLog()
    report = progress or (lambda share: None)
    sources = read_sources(request, log)
    report(0.35)
    assembly = Assembly(request, sources, log)
    steps = (
        assembly.place_nodes,
        assembly.place_kerbs,
        assembly.trace_today,
        assembly.link_nodes,
        assembly.place_demand,
        assembly.make_analysis_zones,
    )
    for step, share in zip(steps, (0.45, 0.6, 0.65, 0.85, 0.9, 1.0), strict=True):
        logger.info("Building: %s", step.__name__.replace("_", " "))
        step()
        report(share)
    city = City(
        about=_about(request, sources, log),
        log=log,
        inputs=tuple(map(str, request.paths)),
        periods=sources.periods,
        **assembly.parts,
    )
    if request.zones or request.opportunities or request.groups:
        _note_zone_columns(city, is_named=bool(request.opportunities))
    if sources.counts and assembly.point_riders is not None:
        by_place = np.column_stack(
            [np.bincount(city.zone_points.place, own) for own in assembly.point_riders.T]
        ).astype(float)
        city = in_each_period(
            city, lambda own: fit_to_counts(own, by_place, all_modes=all_modes), sources.counts
        )
    elif all_modes and trips:
        # The window's riders, as a share of its trips by all modes.
        share = trips / sources.trips_in_window
        city = in_each_period(
            city,
            lambda own: share_out_market(own, share * float(own.zone_trips.sum())),
            Counts.of(),
        )
    if len(city.place_trips):
        city = with_zones_following(city, assembly.point_weights)
    _warn_of_doubts(city)
    return city


def _note_zone_columns(city: City, *, is_named: bool) -> None:
    """Check the columns of the opportunities and the groups, and say what each is taken for."""
    log = city.log
    if not city.residents:
        log.note(
            "warning",
            "The zones have no column that is known for their population, so the trips that start "
            "in a zone stand for its people. --population names one.",
        )
    column, opportunities = opportunities_of(city)
    rivals = [] if is_named else jobs_columns(city.zone_columns)[1:]
    if city.about.opportunities:
        log.note(
            "warning" if rivals else "read",
            f"What residents can reach is counted by the column {column}, "
            f"{opportunities.sum():,.0f} in all{f', and not by {some(rivals)}' if rivals else ''}. "
            "--opportunities names another.",
        )
    else:
        log.note(
            "read",
            "The zones have no column that is known for their jobs, so what residents can reach is "
            "counted by the trips that end there. --opportunities names one.",
        )
    for group in city.about.groups:
        doubt = check_group(city, group)
        size = people_in_group(city, group).sum()
        unit = group_unit(city, group)
        read = f"The group {group} is read as a {unit}, and has {size:,.0f} people."
        log.note("warning" if doubt else "read", doubt or read)


def _warn_of_doubts(city: City) -> None:
    log = city.log
    if city.fit.warning:
        log.note("warning", city.fit.warning)
    figures = city.figures()
    if warning := city.operation_today and feed_blocks_warning(city.operation_today):
        log.note("warning", warning)
    if figures["trips_out_of_reach"] > 0.5 * figures["trips_read"]:
        log.note(
            "warning",
            "Most trips have an end that is too far from every node. A plan can do little for "
            "them.",
        )
    if (
        abs(figures["running_hours_model"] - figures["running_hours_feed"])
        > RUNNING_HOURS_TOLERANCE * figures["running_hours_feed"]
    ):
        log.note(
            "warning",
            f"By its headways the feed runs {figures['running_hours_model']:.1f} hours an hour, "
            f"and by its departures in the window {figures['running_hours_feed']:.1f}.",
        )


def _about(request: Request, sources: Sources, log: BuildLog) -> About:
    service = sources.service
    agency = service.agency if service else {}
    timezone = request.timezone or agency.get("agency_timezone", "")
    if timezone not in available_timezones():
        log.note(
            "warning",
            "No valid time zone is known, so exported feeds will say UTC. Give --timezone.",
        )
        timezone = "Etc/UTC"
    credits = [OSM_CREDIT] if request.osm or request.place else []
    if service:
        credits.append(f"Today's service: {agency.get('agency_name') or 'its GTFS feed'}")
    credits += [
        f"{kind}: {Path(path).name}"
        for kind, path in (
            ("Zones", request.zones),
            ("Trips", request.od),
            ("Counts", request.counts),
        )
        if path
    ]
    zone_columns = sources.demand.columns if sources.demand else {}
    return About(
        name=request.place or agency.get("agency_name") or request.paths[0].name.split(".")[0],
        crs=sources.plane.crs.to_string(),
        window=sources.window,
        date=service.date.isoformat() if service else None,
        timezone=timezone,
        agency=agency,
        credits=credits,
        demand_modelled=request.gravity is not None and not request.counts,
        stop_spacing_metres=request.stop_spacing,
        departures=service.bus_departures if service else 0,
        feed_running_hours=service.bus_running_hours if service else 0.0,
        opportunities=request.opportunities or next(iter(jobs_columns(zone_columns)), None),
        groups=list(request.groups),
        clock_face=True,
        plans_for_access=True,
        schedules_buses=True,
        garages=sources.garages,
        days=service.days if service else (),
        days_a_year=sources.days_a_year,
        working_days=service.working_days if service else MONDAY_TO_FRIDAY,
        line_routes=service.line_routes if service else (),
        operators=_operators(service) if service else {},
        unmapped_trips=sources.demand.unmapped_trips if sources.demand else 0.0,
    )


def _operators(service: FeedService) -> dict[str, list[str]]:
    """List the route_ids of each agency's bus lines, by its name, if several run buses."""
    buses = service.routes[service.routes["mode"] == "bus"]
    by_agency = {name: own.index.tolist() for name, own in buses.groupby("agency_name")}
    return by_agency if len(by_agency) > 1 else {}
