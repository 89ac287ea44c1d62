"""Reading a city's files, and checking that they are of one place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.garages import Garage

from ..city.city_tables import CityPeriod
from ..city.demand_profile import through_the_day
from ..city.tables import Counts, Landmarks
from ..common.build_log import BuildLog
from ..common.clock import Window, format_window, parse_date, parse_window
from ..common.geometry import Box, Plane, box_of, not_one_place, overlap, widen
from ..readers.counts.plausibility import check_plausible
from ..readers.demand.join import Demand, id_candidates, join_matrix, model_demand
from ..readers.demand.matrix import read_matrix
from ..readers.demand.zones import place_zones, read_zones
from ..readers.garages import read_garages
from ..readers.gtfs.service import FeedService, read_service
from ..readers.gtfs.week import joined_week
from ..readers.osm.conditions import SpanOfService
from ..readers.osm.graphs import download_place, read_graphml
from ..readers.osm.landmarks import read_landmarks
from ..readers.osm.roads import Roads, make_roads, no_roads
from ..readers.osm.ways import read_osm
from .planned_days import WholeDay, read_whole_days
from .request import DECIMAL_MARKS, Request
from .stop_riders import catchment_zones, stop_riders, with_trip_ends
from .week_demand import matched_counts, other_days_periods

# Roads this far beyond the study area may still carry a quick way between two places in it.
ROAD_MARGIN_METRES = 2500.0
ZONE_MARGIN_METRES = 500
TUESDAY = 1


@dataclass(frozen=True, eq=False)
class Sources:
    """The inputs, read and on one plane."""

    plane: Plane
    service: FeedService | None
    demand: Demand | None
    roads: Roads
    landmarks: Landmarks
    counts: Counts | None
    stop_riders: pd.DataFrame | None
    window: Window
    """What is planned: for a whole day, all its periods; and for a week, those of its first day."""
    periods: tuple[CityPeriod, ...]
    trips_in_window: float
    """Of the request's window."""
    days_a_year: float | None
    """For a whole day: how often the feed runs one like it."""
    garages: tuple[Garage, ...]


def read_sources(request: Request, log: BuildLog) -> Sources:
    """Read the feed, the zones, the counts, the demand and the roads.

    Each is read in the light of those before it.
    """
    day = parse_date(request.date) if request.date else None
    window = parse_window(request.window)
    whole_days = read_whole_days(request, log) if request.day else []
    periods = whole_days[0].periods if whole_days else {}
    service = None
    if whole_days:
        service = whole_days[0].service
        window = service.window
    elif request.gtfs:
        service = read_service(request.gtfs, day, window, log, request.feed_settings)
    stops = service.stops[["lon", "lat"]].to_numpy() if service else None
    extents: dict[str, Box] = (
        {} if stops is None else {", ".join(map(str, request.gtfs)): box_of(stops)}
    )
    rows = None
    if request.zones:
        rows = _read_zones(request, Path(request.zones).expanduser(), extents, log)
    if rows is None:
        assert stops is not None
        plane = Plane.around(*np.median(stops, axis=0))
    else:
        west, south, east, north = next(iter(extents.values()))
        plane = Plane.around((west + east) / 2, (south + north) / 2)
    garages = () if stops is None else read_garages(request.garage, stops, plane, log)
    counts = None
    ends = None
    period_counts = [Counts.of()] * len(periods)
    if request.counts and service:
        path = Path(request.counts).expanduser()
        matched = matched_counts(request, service, log)
        counts = matched.in_window(window, None if periods else request.counts_scale, log)
        check_plausible(counts, path, service.timetable, window, log)
        period_counts = [matched.in_window(own, None, BuildLog()) for own in periods.values()]
        ends = stop_riders(service, counts, plane)
        rows = catchment_zones(ends, plane) if rows is None else rows
    demand = None if rows is None else _read_demand(request, rows, ends, plane, log, periods)
    in_window = float(demand.trips.sum()) if demand else 0.0
    if periods and demand and service:
        if demand.by_period:
            start, last = parse_window(request.window)
            parts_in = []
            for period_start, period_end in periods.values():
                overlap_seconds = max(min(last, period_end) - max(start, period_start), 0)
                parts_in.append(overlap_seconds / (period_end - period_start))
            in_window = (
                float(np.dot(parts_in, [own.sum() for own in demand.by_period])) or in_window
            )
        demand = _through_the_day(request, demand, periods, service, log)
    corners = stops
    if demand:
        envelopes = shapely.envelope(demand.zones.geometry.to_numpy())
        corners = plane.degrees(shapely.get_coordinates(envelopes))
    assert corners is not None
    area = widen(box_of(corners), ROAD_MARGIN_METRES)
    hours = _span_of_service(whole_days, service.date if service else day, window, request.week)
    roads = _read_roads(request, area, hours, plane, extents, log)
    landmarks = Landmarks.of()
    if request.osm and not _is_graph(osm_path := Path(request.osm).expanduser()):
        landmarks = read_landmarks(osm_path, area, plane, log)
    parts = zip(periods.values(), demand.by_period if demand else (), period_counts, strict=True)
    by_period = tuple(
        CityPeriod(window=own, zone_trips=trips, counts=counted) for own, trips, counted in parts
    )
    days_a_year = whole_days[0].day.days_a_year if whole_days else None
    sources = Sources(
        plane,
        service,
        demand,
        roads,
        landmarks,
        counts,
        ends,
        window,
        by_period,
        in_window,
        days_a_year,
        garages,
    )
    return _as_week(request, sources, whole_days, log) if request.week else sources


def _as_week(
    request: Request, first: Sources, whole_days: list[WholeDay], log: BuildLog
) -> Sources:
    """Add the other types of day to the first's sources. The demand is then a year's."""
    demand = first.demand
    assert demand is not None
    days = [one.day for one in whole_days]
    periods = (*first.periods, *other_days_periods(request, whole_days, demand.trips, log))
    times_counted = [one.day.days_a_year for one in whole_days for _ in one.periods]
    trips = np.tensordot(times_counted, [one.zone_trips for one in periods], axes=1)
    unmapped = demand.unmapped_trips * trips.sum() / (demand.trips.sum() or 1.0)
    return replace(
        first,
        service=joined_week(days, [one.service for one in whole_days]),
        demand=replace(demand, trips=trips, unmapped_trips=unmapped),
        periods=periods,
        days_a_year=None,
    )


def _through_the_day(
    request: Request,
    demand: Demand,
    periods: Mapping[str, Window],
    service: FeedService,
    log: BuildLog,
) -> Demand:
    """Give the demand a matrix for each period, and check that every period has buses and trips."""
    windows = list(periods.values())
    today = service.timetable
    if request.profile and (
        len(request.profile) != len(periods) or demand.by_period or request.counts
    ):
        raise InputError(
            f"--profile takes a share for each of the {len(periods)} periods, "
            "and is not for counts or for a matrix that has times."
        )
    if not demand.by_period:
        by_period = through_the_day(
            demand.trips, parse_window(request.window), windows, request.profile
        )
        trips = np.sum(by_period, axis=0)
        unmapped = demand.unmapped_trips * trips.sum() / (demand.trips.sum() or 1.0)
        demand = replace(demand, trips=trips, unmapped_trips=unmapped, by_period=by_period)
        if not request.counts:
            how = "the given" if request.profile else "an assumed"
            log.note(
                "warning",
                f"The trips are those of {request.window}. The other periods follow {how} profile, "
                "with the trips back mirrored.",
            )
    starts = today.departures.seconds[
        today.runs_on(service.routes.index[service.routes["mode"] == "bus"])
    ]
    for (start, end), own in zip(windows, demand.by_period, strict=True):
        if not ((start <= starts) & (starts < end)).any():
            raise InputError(
                f"--day: no bus leaves in {format_window((start, end))} on {service.date}. "
                "Join it to a neighbour, or leave it out."
            )
        if not own.any():
            raise InputError(
                f"{request.od} has no trips in {format_window((start, end))}. Leave that period "
                "out of --day, or choose one window's rows with --od-where, for the rest of the "
                "day to follow."
            )
    return demand


def _read_zones(
    request: Request, path: Path, extents: dict[str, Box], log: BuildLog
) -> gpd.GeoDataFrame:
    decimal = DECIMAL_MARKS[request.decimal]
    network = next(iter(extents.values()), None)
    rows = read_zones(path, log, layer=request.zone_layer, crs=request.zone_crs, decimal=decimal)
    rows = place_zones(rows, path, network, log)
    box = box_of(rows.total_bounds.reshape(2, 2))
    extents[str(path)] = box
    if network and not overlap(widen(box, ZONE_MARGIN_METRES), network):
        raise not_one_place(extents)
    return rows


def _read_demand(
    request: Request,
    rows: gpd.GeoDataFrame,
    ends: pd.DataFrame | None,
    plane: Plane,
    log: BuildLog,
    periods: Mapping[str, Window],
) -> Demand:
    """Join the zones to the matrix or, with no matrix, model their trips by gravity."""
    path = Path(request.zones or "the stops' catchments").expanduser()
    decimal = DECIMAL_MARKS[request.decimal]
    naming = {"zone_id": request.zone_id, "population": request.population}
    if not request.od:
        columns = list(request.gravity or ())
        if ends is not None and not request.gravity:
            rows, columns = with_trip_ends(rows, ends, plane)
        demand = model_demand(
            rows,
            path,
            columns,
            None if request.all_modes else request.trips,
            plane,
            log,
            scale=request.od_scale,
            **naming,
        )
        how = f"a gravity model from {columns[0]} to {columns[1]}, in {len(demand.zones):,} zones."
        if request.counts:
            log.note("read", f"The first guess at the trips is {how}")
        else:
            log.note(
                "warning",
                f"Demand is modelled, not observed: {demand.trips.sum():,.0f} trips by {how}",
            )
        return demand
    od = Path(request.od or "").expanduser()
    matrix = read_matrix(
        od,
        log,
        columns=request.od_columns,
        table=request.od_table,
        decimal=decimal,
        where=request.od_where,
        periods=periods,
        zone_ids=id_candidates(rows, path, request.zone_id),
    )
    return join_matrix(rows, path, matrix, plane, log, scale=request.od_scale, **naming)


def _is_graph(path: Path) -> bool:
    return path.suffix.lower() == ".graphml"


def _span_of_service(
    whole_days: list[WholeDay], day: date | None, window: Window, is_week: bool
) -> SpanOfService:
    """Give the hours in which the roads must be open. With no date, they are a Tuesday's."""
    if not is_week:
        today = date.today()
        return SpanOfService([(day or today + timedelta(TUESDAY - today.weekday()), window)])
    windows = []
    for one in whole_days:
        model = parse_date(one.day.date)
        days = [model + timedelta(weekday - model.weekday()) for weekday in one.day.weekdays]
        windows += [(own, one.day.window) for own in days]
    return SpanOfService(windows)


def _read_roads(
    request: Request,
    area: Box,
    hours: SpanOfService,
    plane: Plane,
    extents: dict[str, Box],
    log: BuildLog,
) -> Roads:
    if request.place:
        name = request.place
        found = download_place(request.place, area, hours, log)
    elif request.osm:
        path = Path(request.osm).expanduser()
        name = path.name
        found = (read_graphml if _is_graph(path) else read_osm)(path, area, hours, log)
    else:
        return no_roads()
    hours.note_unread(name, log)
    if found.extent and not found.ways:
        raise not_one_place({**extents, name: found.extent})
    roads = make_roads(found, plane, name, log) if found.ways else no_roads()
    if roads.streets.empty:
        raise InputError(
            f"{request.osm or name} has no roads that a bus may drive in the study area."
        )
    return roads
