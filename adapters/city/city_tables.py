"""The tables that `city.gpkg` stores, and what can be looked up in them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.errors import InputError, suggest
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS
from gtfs_utndp.problem.garages import Garage, central_garage
from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.network import Line

from ..common.build_log import BuildLog
from ..common.clock import MONDAY_TO_FRIDAY, Window, format_window, parse_date, period_field
from ..common.geometry import Plane
from .drawn_stops import drawn_stop_point
from .kept_feed import KeptFeed
from .service_days import ServiceDay, hours_in_all
from .street_graph import StreetGraph
from .tables import (
    BannedTurns,
    Counts,
    Kerbs,
    Landmarks,
    LineFit,
    Links,
    NodeFit,
    Nodes,
    PlaceAccess,
    PlaceCentres,
    PlaceWalks,
    Residents,
    Stops,
    Streets,
    StreetTurns,
    Walks,
    ZoneNodes,
    ZonePoints,
    Zones,
)
from .timed_pattern import TimedPattern
from .timetable import Timetable
from .walking import Footways

OSM_CREDIT = "Roads © OpenStreetMap contributors, under the Open Database Licence"
# For a city that does not say how often its day runs: one window, or a file of an earlier format.
USUAL_WEEKDAYS_A_YEAR = 255
WEEKS_A_YEAR = 52


@dataclass(frozen=True, kw_only=True)
class About:
    """What is known of a city apart from its map."""

    name: str
    crs: str
    window: tuple[int, int] = (7 * 3600, 9 * 3600)
    date: str | None = None
    timezone: str = "Etc/UTC"
    agency: dict[str, str] = field(default_factory=dict)
    credits: list[str] = field(default_factory=list)
    schematic: bool = False
    demand_modelled: bool = False
    stop_spacing_metres: float = 400.0
    departures: int = 0
    feed_running_hours: float = 0.0
    unmapped_trips: float = 0.0
    opportunities: str | None = None
    """The zone column that accessibility counts. `groups` are those that were named."""
    groups: list[str] = field(default_factory=list)
    clock_face: bool = False
    plans_for_access: bool = False
    """Whether the defaults of format 4 apply.

    Jobs within reach then count, no stop is left far from a bus, and no line starts late.
    """

    days: tuple[ServiceDay, ...] = ()
    """For a week: its types of day.

    `window` and `date` are the first's, and all totals a year's.
    """
    days_a_year: float | None = None
    """For one whole day: how often the feed runs a day like it."""
    garages: tuple[Garage, ...] = ()
    """Those that the user gave."""
    schedules_buses: bool = False
    """Whether the rules of format 6 apply.

    A line with its own blocks then keeps its own buses, and a designed line uses the right bays.
    """
    working_days: Sequence[int] = MONDAY_TO_FRIDAY
    """From 0 for Monday."""
    line_routes: Sequence[Sequence[str]] = ()
    """The route_ids of each line that has several, or that shares its name with another line.

    Everywhere else, a line and its trips go by the first of its route_ids.
    """
    operators: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """If several agencies run the buses: the route_ids of each one's lines, by its name."""

    @property
    def times_a_year(self) -> float:
        """What turns the city's totals into a year's: the days on which a day like its own runs."""
        if self.days:
            return 1.0
        is_weekend = bool(self.date and parse_date(self.date).weekday() not in self.working_days)
        return self.days_a_year or (WEEKS_A_YEAR if is_weekend else USUAL_WEEKDAYS_A_YEAR)

    @property
    def days_in_totals(self) -> float:
        """The days that the city's totals are for: those of a year in a week, and else one."""
        return sum(day.days_a_year for day in self.days) or 1.0

    @property
    def hours(self) -> float:
        """The hours that the city's trips are for."""
        return hours_in_all(self.days, self.window)

    def day_of(self, window: Window) -> ServiceDay | None:
        """Give the type of day that a period belongs to, in a week."""
        return self.days[window[0] // SERVICE_DAY_SECONDS] if self.days else None

    def times_counted(self, window: Window) -> float:
        """Say how often a period counts in the totals."""
        day = self.day_of(window)
        return day.days_a_year if day else 1.0

    def period_name(self, window: Window) -> str:
        """Write a period's hours, after its type of day if it has one."""
        day = self.day_of(window)
        return f"{day.name} {format_window(window)}" if day else format_window(window)

    def period_field(self, window: Window) -> str:
        """Name a layer's field for a period's headway."""
        day = self.day_of(window)
        return period_field(window, day.code if day else "")


@dataclass(frozen=True, eq=False)
class TodayLine:
    """One of today's routes: on the nodes, on the ground, and as the feed names it."""

    line: Line
    timed: tuple[TimedPattern, ...]
    """In the order of the line's patterns."""
    route_id: str
    short_name: str
    long_name: str
    colour: str
    route_type: int


@dataclass(frozen=True, eq=False, kw_only=True)
class CityPeriod:
    """A period of one whole day. Its fields are as those of the city, which has their sums."""

    window: tuple[int, int]
    zone_trips: Floats
    place_trips: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    market: Floats | None = None
    counts: Counts = field(default_factory=Counts.of)
    assumed_share: float = 0.0
    """While a week is built, where nothing is known of its riders: its share of the first day's."""

    @property
    def hours(self) -> float:
        return (self.window[1] - self.window[0]) / 3600


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CityTables:
    """All of a city's data."""

    about: About
    nodes: Nodes
    links: Links
    stops: Stops
    banned_turns: BannedTurns = field(default_factory=BannedTurns.of)
    walks: Walks = field(default_factory=Walks.of)
    streets: Streets = field(default_factory=Streets.of)
    street_turns: StreetTurns = field(default_factory=StreetTurns.of)
    kerbs: Kerbs = field(default_factory=Kerbs.of)
    landmarks: Landmarks = field(default_factory=Landmarks.of)
    lines_today: tuple[TodayLine, ...] = ()
    zones: Zones = field(default_factory=Zones.of)
    zone_nodes: ZoneNodes = field(default_factory=ZoneNodes.of)
    residents: Residents = field(default_factory=Residents.of)
    zone_points: ZonePoints = field(default_factory=ZonePoints.of)
    doors: ZonePoints = field(default_factory=ZonePoints.of)
    """What sample points are drawn from: any street with homes, with a bus or without."""
    places: PlaceCentres = field(default_factory=PlaceCentres.of)
    place_access: PlaceAccess = field(default_factory=PlaceAccess.of)
    place_walks: PlaceWalks = field(default_factory=PlaceWalks.of)
    zone_columns: Mapping[str, Floats] = field(default_factory=dict)
    """The zone file's numbers, by column."""
    footways: Footways = field(default_factory=Footways)
    timetable: Timetable | None = None
    """Today's, for the whole service day."""
    feeds: tuple[KeptFeed, ...] = ()
    """Today's, whole. A city of format 4 or earlier has none."""
    zone_trips: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """In the window, in the order of the zones."""
    counts: Counts = field(default_factory=Counts.of)
    line_fit: LineFit = field(default_factory=LineFit.of)
    node_fit: NodeFit = field(default_factory=NodeFit.of)
    place_trips: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    """Several equally likely matrices of bus trips between analysis zones, fitted to counts."""
    market: Floats | None = None
    """Trips by all modes, likewise."""
    periods: tuple[CityPeriod, ...] = ()
    """For a whole day, which is then the window."""
    log: BuildLog
    inputs: tuple[str, ...] = ()
    """The files that it was read from, which no output may replace."""
    saved_at: str | None = None
    """Its own file, if it came from one."""
    must_serve: frozenset[str] = frozenset()
    """Stops that a designed line prefers to others of their nodes."""
    before_growth: Self | None = None
    """If a list of changes has added people or jobs: the city as it was built."""
    benchmark: Instance | None = None
    """A benchmark is given as an instance, and its tables only serve to draw it."""

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.about.crs)

    @cached_property
    def centres(self) -> Floats:
        """Each node's position, in metres."""
        return np.asarray(shapely.get_coordinates(self.nodes.geometry))

    @cached_property
    def today_by_name(self) -> dict[str, TodayLine]:
        return {own.line.name: own for own in self.lines_today}

    @cached_property
    def node_of_stop(self) -> dict[str, int]:
        stops = self.stops[self.stops.node_id != ""]
        return dict(zip(stops.stop_id, self.nodes.numbers("stops", stops.node_id), strict=True))

    @cached_property
    def _stop_positions(self) -> dict[str, Floats]:
        stops = self.stops
        return dict(zip(stops.stop_id, shapely.get_coordinates(stops.geometry), strict=True))

    @cached_property
    def garages(self) -> tuple[Garage, ...]:
        """The garages that were given, or else one that is central to the ends of today's lines."""
        buses = (own for own in self.lines_today if own.line.mode == "bus")
        by_line = ({one.stop_ids[end] for one in own.timed for end in (0, -1)} for own in buses)
        ends = [stop_id for own in by_line for stop_id in own]
        return self.about.garages or (
            central_garage(self.stop_points(sorted(ends)) if ends else self.centres),
        )

    @property
    def route_ids_today(self) -> set[str]:
        """The route_ids that today's lines go by, with those that run outside the planned hours."""
        in_timetable = self.timetable.ids("route_id") if self.timetable else set()
        return in_timetable.union(own.route_id for own in self.lines_today)

    def route_ids_of(self, line: TodayLine) -> tuple[str, ...]:
        """List all the route_ids that one of today's lines has in the feed."""
        alike = (own for own in self.about.line_routes if own[0] == line.route_id)
        return tuple(next(alike, [line.route_id]))

    def zone_column(self, name: str) -> Floats:
        """Look up one of the zone file's numeric columns, in any case."""
        found = [column for column in self.zone_columns if column.casefold() == name.casefold()]
        if not found:
            hint = suggest(name, self.zone_columns) if self.zone_columns else "They have none."
            raise InputError(
                f"The zones of {self.about.name} have no column of numbers called '{name}'. {hint}"
            )
        return self.zone_columns[name if name in found else found[0]]

    @property
    def total_name(self) -> str:
        """What its totals of trips, hours and money are for."""
        return "year" if self.about.days else "day" if self.periods else "window"

    @property
    def planned_periods(self) -> tuple[CityPeriod, ...]:
        """The periods of a whole day, or else the window as the only one."""
        window = CityPeriod(
            window=self.about.window,
            zone_trips=self.zone_trips,
            place_trips=self.place_trips,
            market=self.market,
            counts=self.counts,
        )
        return self.periods or (window,)

    @property
    def people(self) -> Floats:
        """The people of each zone.

        Where the zones give no population, their trips' starts stand for it.
        """
        return np.nan_to_num(self.zones.population) if self.residents else self.zones.trips_from

    @cached_property
    def _other_stops(self) -> dict[str, tuple[str, Floats]]:
        """The name and position of each of today's stops that has no bus in the planned hours."""
        if self.timetable is None:
            return {}
        stops = self.timetable.stops
        stops = stops[~pd.Index(stops.stop_id).isin(self.stops.stop_id)]
        points = self.plane.metres(np.column_stack([stops.lon, stops.lat]))
        return dict(zip(stops.stop_id, zip(stops.name, points, strict=True), strict=True))

    def _added_stop(self, stop_id: str) -> tuple[str, Floats]:
        """Give the name, if it has one, and the position of a stop that the city's table lacks."""
        return self._other_stops.get(stop_id) or ("", drawn_stop_point(stop_id))

    def stop_points(self, stop_ids: Iterable[str]) -> Floats:
        """Give the positions of some stops, in metres. They may be a sketch's own."""
        known = self._stop_positions
        stop_points = [known[one] if one in known else self._added_stop(one)[1] for one in stop_ids]
        return np.array(stop_points).reshape(-1, 2)

    def stop_nodes(self, stop_ids: Iterable[str]) -> list[int]:
        """Give each stop's node, or -1.

        A sketch's own stop belongs to the nearest node within the stop spacing.
        """

        def nearest(stop_id: str) -> int:
            gaps = np.hypot(*(self.centres - self._added_stop(stop_id)[1]).T)
            return int(gaps.argmin()) if gaps.min() <= self.about.stop_spacing_metres else -1

        return [
            self.node_of_stop.get(one, -1) if one in self._stop_positions else nearest(one)
            for one in stop_ids
        ]

    def stops_lacked(self, stop_ids: Iterable[str]) -> frozenset[str]:
        """Pick, from some ids, those that a sketch has added to the city's stops."""
        return frozenset(stop_ids).difference(self._stop_positions)

    def stops_with(self, stop_ids: Iterable[str]) -> Stops:
        """Give the city's stops, and those among some ids that a sketch has added."""
        if not (drawn := sorted(self.stops_lacked(stop_ids))):
            return self.stops
        points = self.stop_points(drawn)
        shapes = shapely.points(points)
        lon, lat = self.plane.degrees(points).T
        streets = self.streets.name[shapely.STRtree(self.streets.geometry).nearest(shapes)]
        pairs = zip(drawn, streets, strict=True)
        return self.stops + Stops.of(
            {
                "stop_id": drawn,
                "name": [self._added_stop(stop_id)[0] or street for stop_id, street in pairs],
                "node_id": np.append(self.nodes.node_id, "")[self.stop_nodes(drawn)],
                "is_new": [stop_id not in self._other_stops for stop_id in drawn],
                "lon": lon,
                "lat": lat,
                "geometry": shapes,
            }
        )

    @cached_property
    def street_graph(self) -> StreetGraph:
        return StreetGraph(
            self.streets.frame(), self.street_turns.frame().to_numpy(), self.kerbs.frame()
        )

    @cached_property
    def zone_shares(self) -> csr_array:
        """By zone and node: the share of the zone's trip ends."""
        table = self.zone_nodes
        rows = pd.Index(self.zones.zone_id).get_indexer(table.zone_id)
        columns = np.array(self.nodes.numbers("zone_nodes", table.node_id), int)
        return csr_array((table.share, (rows, columns)), (len(self.zones), len(self.centres)))

    @cached_property
    def place_shares(self) -> csr_array:
        """By zone and analysis zone: the share of the zone's trip ends."""
        points = self.zone_points
        return csr_array(
            (points.trip_share, (points.zone, points.place)), (len(self.zones), len(self.places))
        )

    @cached_property
    def nearest_node_to_place(self) -> Ints:
        return np.asarray(
            cKDTree(self.centres).query(shapely.get_coordinates(self.places.geometry))[1]
        )

    @cached_property
    def homes(self) -> Residents:
        """Where people live. If the zones give no population, their trips' starts stand for it."""
        points = self.zone_points
        return self.residents or Residents(
            points.x, points.y, points.trip_share * self.zones.trips_from[points.zone]
        )

    def node_trips(self, demand: CityTables | CityPeriod) -> Floats:
        """Give the city's trips, or a period's, between nodes.

        Those within one node are on the diagonal.
        """
        return np.asarray(self.zone_shares.T @ demand.zone_trips @ self.zone_shares)

    def trips_between_places(self, demand: CityTables | CityPeriod) -> Floats:
        """Give the city's trips, or a period's, between analysis zones."""
        if len(demand.place_trips):
            return np.asarray(demand.place_trips.mean(axis=0))
        return np.asarray(self.place_shares.T @ demand.zone_trips @ self.place_shares)
