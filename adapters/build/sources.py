"""Reading a city's files, and checking that they are of one place."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite
from pathlib import Path
from zoneinfo import available_timezones

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.errors import InputError, suggest

from ..city.tables import Counts
from ..common.build_log import BuildLog
from ..common.clock import parse_date, parse_window
from ..common.geometry import Box, Plane, box_of, not_one_place, overlap, widen
from ..common.text import StrPath, existing
from ..readers.counts.matching import match_counts
from ..readers.counts.table import read_count_rows
from ..readers.demand.join import Demand, id_candidates, join_matrix, model_demand
from ..readers.demand.matrix import read_matrix
from ..readers.demand.zones import place_zones, read_zones
from ..readers.gtfs.service import Service, read_service
from ..readers.osm.graphs import download_place, read_graphml
from ..readers.osm.roads import Roads, make_roads, no_roads
from ..readers.osm.ways import read_osm
from .stop_riders import catchment_zones, stop_riders, with_trip_ends

# Roads this far beyond the study area may still carry a quick way between two places in it.
ROAD_MARGIN_METRES = 2500.0
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ",", None: None}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `build_city`."""

    osm: StrPath | None
    place: str | None
    gtfs: Sequence[StrPath]
    zones: StrPath | None
    zone_id: str | None
    zone_layer: str | None
    zone_crs: str | None
    population: str | None
    od: StrPath | None
    od_scale: float
    od_columns: Sequence[str] | None
    od_table: str | None
    od_where: Sequence[str]
    decimal: str | None
    gravity: Sequence[str] | None
    trips: float | None
    date: str | datetime.date | None
    window: str
    stop_spacing: float
    timezone: str | None
    drives_on_left: bool | None
    places: int
    counts: StrPath | None
    counts_scale: float | None
    counts_columns: Sequence[str]
    all_modes: bool
    opportunities: str | None
    groups: Sequence[str]

    def __post_init__(self) -> None:
        has_demand = self.od is not None or self.gravity is not None
        faults = [
            (self.osm and self.place, "Give --osm or --place, not both."),
            (self.od and self.gravity, "Give --od or --gravity, not both."),
            (has_demand and not self.zones, "--od and --gravity need --zones."),
            (self.od_where and not self.od, "--od-where needs --od."),
            (self.zones and not (has_demand or self.counts), "--zones needs --counts, --od, or --gravity and --trips."),
            (self.gravity and self.trips is None and not self.counts, "--gravity needs --trips, or --counts."),
            (
                self.trips is not None and not (self.gravity or self.all_modes),
                "--trips goes with --gravity or --all-modes.",
            ),
            (
                self.trips is not None and self.counts,
                "Give --trips or --counts, not both: each sets the number of riders.",
            ),
            ((self.counts or self.all_modes) and not self.gtfs, "--counts and --all-modes need today's feed (--gtfs)."),
            (
                (self.counts_scale is not None or self.counts_columns) and not self.counts,
                "Give the file with --counts.",
            ),
            (self.counts_scale is not None and not 0 < self.counts_scale < inf, "--counts-scale must be above 0."),
            (self.all_modes and not has_demand, "--all-modes needs everyone's trips, from --od or --gravity."),
            (
                self.all_modes and not (self.counts or self.trips),
                "--all-modes needs today's riders, from --counts or --trips.",
            ),
            (self.gravity is not None and len(self.gravity) != 2, "--gravity takes two columns: ORIGINS,DESTINATIONS."),
            (self.trips is not None and not (isfinite(self.trips) and self.trips > 0), "--trips must be above 0."),
            (not (isfinite(self.od_scale) and self.od_scale > 0), "--od-scale must be above 0."),
            (not 20 <= self.stop_spacing <= 20_000, "--stop-spacing is in metres, from 20 to 20,000."),
            (not 2 <= self.places <= 4000, "--places is from 2 to 4,000."),
            (self.decimal not in DECIMAL_MARKS, "--decimal is 'point' or 'comma'."),
            (
                not self.gtfs and not (has_demand and (self.osm or self.place)),
                "A city needs a feed (--gtfs), or both roads (--osm or --place) and demand (--zones with --od "
                "or --gravity).",
            ),
        ]
        for wrong, message in faults:
            if wrong:
                raise InputError(message)
        if self.timezone and self.timezone not in available_timezones():
            raise InputError(
                f"There is no time zone '{self.timezone}'. {suggest(self.timezone, sorted(available_timezones()))}"
            )
        for path in self.paths:
            existing(path, "file or folder")

    @property
    def paths(self) -> list[Path]:
        return [Path(path).expanduser() for path in (self.osm, *self.gtfs, self.zones, self.od, self.counts) if path]


@dataclass(frozen=True, eq=False)
class Sources:
    """The inputs, read and on one plane."""

    plane: Plane
    service: Service | None
    demand: Demand | None
    roads: Roads
    counts: Counts | None
    stop_riders: pd.DataFrame | None


def read_sources(request: Request, log: BuildLog) -> Sources:
    day, window = parse_date(request.date) if request.date else None, parse_window(request.window)
    service = read_service(request.gtfs, day, window, log) if request.gtfs else None
    stops = service.stops[["lon", "lat"]].to_numpy() if service else None
    extents: dict[str, Box] = {} if stops is None else {", ".join(map(str, request.gtfs)): box_of(stops)}
    rows = _read_zones(request, Path(request.zones).expanduser(), extents, log) if request.zones else None
    if rows is None:
        assert stops is not None
        plane = Plane.around(*np.median(stops, axis=0))
    else:
        west, south, east, north = next(iter(extents.values()))
        plane = Plane.around((west + east) / 2, (south + north) / 2)
    counts = ends = None
    if request.counts and service:
        path = Path(request.counts).expanduser()
        count_rows = read_count_rows(path, service.date, request.counts_columns, DECIMAL_MARKS[request.decimal], log)
        counts = match_counts(count_rows, path, service.timetable, window, request.counts_scale, log)
        ends = stop_riders(service, counts, plane)
        rows = catchment_zones(ends, plane) if rows is None else rows
    demand = None if rows is None else _read_demand(request, rows, ends, plane, log)
    corners = (
        plane.degrees(shapely.get_coordinates(shapely.envelope(demand.zones.geometry.to_numpy()))) if demand else stops
    )
    assert corners is not None
    roads = _read_roads(request, widen(box_of(corners), ROAD_MARGIN_METRES), plane, extents, log)
    return Sources(plane, service, demand, roads, counts, ends)


def _read_zones(request: Request, path: Path, extents: dict[str, Box], log: BuildLog) -> gpd.GeoDataFrame:
    decimal, network = DECIMAL_MARKS[request.decimal], next(iter(extents.values()), None)
    rows = read_zones(path, log, layer=request.zone_layer, crs=request.zone_crs, decimal=decimal)
    rows = place_zones(rows, path, network, log)
    extents[str(path)] = box = box_of(rows.total_bounds.reshape(2, 2))
    if network and not overlap(widen(box, 500), network):
        raise not_one_place(extents)
    return rows


def _read_demand(
    request: Request, rows: gpd.GeoDataFrame, ends: pd.DataFrame | None, plane: Plane, log: BuildLog
) -> Demand:
    path, decimal = Path(request.zones or "the stops' catchments").expanduser(), DECIMAL_MARKS[request.decimal]
    naming = {"zone_id": request.zone_id, "population": request.population}
    if not request.od:
        rows, columns = (
            with_trip_ends(rows, ends, plane)
            if ends is not None and not request.gravity
            else (rows, list(request.gravity or ()))
        )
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
            log.note("warning", f"Demand is modelled, not observed: {demand.trips.sum():,.0f} trips by {how}")
        return demand
    od = Path(request.od or "").expanduser()
    matrix = read_matrix(
        od,
        log,
        columns=request.od_columns,
        table=request.od_table,
        decimal=decimal,
        where=request.od_where,
        zone_ids=id_candidates(rows, path, request.zone_id),
    )
    return join_matrix(rows, path, matrix, plane, log, scale=request.od_scale, **naming)


def _read_roads(request: Request, area: Box, plane: Plane, extents: dict[str, Box], log: BuildLog) -> Roads:
    if request.place:
        name, found = request.place, download_place(request.place, area, log)
    elif request.osm:
        path = Path(request.osm).expanduser()
        name, found = path.name, (read_graphml if path.suffix.lower() == ".graphml" else read_osm)(path, area, log)
    else:
        return no_roads()
    if found.extent and not found.ways:
        raise not_one_place({**extents, name: found.extent})
    roads = make_roads(found, plane, name, log) if found.ways else no_roads()
    if roads.streets.empty:
        raise InputError(f"{request.osm or name} has no roads that a bus may drive in the study area.")
    return roads
