"""The service that one or more feeds run in a window: stops, routes and timed patterns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS

from ...city.kept_feed import KeptFeed
from ...city.service_days import ServiceDay, hours_in_all
from ...city.timetable import Timetable
from ...common.build_log import BuildLog
from ...common.clock import Window, format_window
from ...common.geometry import Box, box_of, widen
from ...common.size_limits import check_size
from ...common.text import StrPath, existing, ids_apart
from .day import read_day, trips_also_in
from .departures import Schedule
from .line_routes import LineRoutes
from .patterns import FeedPattern, group_trips
from .planned_date import choose_date
from .schedules import DEFAULT_SETTINGS, TodaysFeedSettings, read_schedules
from .tables import Feed, keep_feed, read_feed

# A scenario runs little on a date that has less than this share of the buses of its fullest.
LITTLE_SERVICE_SHARE = 0.75

TRAIN_MARGIN_METRES = 2000.0


# The kinds of id that two feeds may both use, for different things.
ID_KINDS = ("stop_id", "route_id", "trip_id", "block_id", "shape_id")
_TABLE_OF_IDS = dict.fromkeys(ID_KINDS, "trips") | {"stop_id": "stops"}

ServiceDates = dict[str, list[date]]


@dataclass(frozen=True)
class FeedSource:
    """Where a feed lies. The other fields are those of a `KeptFeed`."""

    path: Path
    city_ids: dict[str, dict[str, str]]
    repeated_trip_ids: list[str]


@dataclass(frozen=True, eq=False)
class FeedService:
    """What one or more feeds run in the window."""

    date: date
    window: Window
    stops: pd.DataFrame
    """By stop_id, the stops served: name, lon, lat and parent."""
    routes: pd.DataFrame
    """By route_id: route_short_name, route_long_name, route_color, route_type, mode, and
    agency_name.
    """
    patterns: list[FeedPattern]
    agency: dict[str, str]
    bus_departures: int
    timetable: Timetable
    """The whole service day."""
    dates_by_service: ServiceDates
    """The dates on which each service_id runs."""
    sources: tuple[FeedSource, ...]
    working_days: tuple[int, ...]
    """From 0 for Monday."""
    line_routes: LineRoutes
    """Those of each line that has several routes, or that shares its name with another line."""
    agency_names: frozenset[str]
    """Of all the agencies in the feeds, even those that run nothing."""
    days: tuple[ServiceDay, ...] = ()
    """For a week: its types of day, whose trips are all in the patterns and the timetable."""

    def ids(self, kind: str) -> set[str]:
        """Give the ids of one kind that are in use. A line uses those of all its routes."""
        ids = self.timetable.ids(kind)
        return ids.union(*self.line_routes) if kind == "route_id" else ids

    def kept_feeds(self) -> tuple[KeptFeed, ...]:
        """Take a whole copy of each feed."""
        if len(self.sources) == 1:
            return (keep_feed(self.sources[0].path),)
        return tuple(
            replace(
                keep_feed(source.path),
                city_ids=source.city_ids,
                repeated_trip_ids=source.repeated_trip_ids,
            )
            for source in self.sources
        )

    @property
    def hours(self) -> float:
        """The length of the window or, for a week, of all its windows in a year."""
        return hours_in_all(self.days, self.window)

    def departures_of(self, pattern: FeedPattern) -> float:
        """Count a pattern's departures in those hours."""
        if not self.days:
            return len(pattern.departure_seconds)
        numbers = (int(seconds // SERVICE_DAY_SECONDS) for seconds in pattern.departure_seconds)
        return sum(self.days[number].days_a_year for number in numbers)

    @property
    def bus_running_hours(self) -> float:
        """The hours that buses run in each hour of the window."""
        buses = (
            pattern
            for pattern in self.patterns
            if self.routes.at[pattern.route_id, "mode"] == "bus"
        )
        running_minutes = sum(
            self.departures_of(pattern) * float(pattern.minutes[-1]) for pattern in buses
        )
        return running_minutes / 60 / self.hours


def service_with_buses(
    schedules: Sequence[Schedule],
    day: date,
    window: Window,
    log: BuildLog,
    *,
    in_week: bool = False,
) -> FeedService:
    """Give the service on a day, and refuse it if no bus can be placed."""
    merged = merged_service(schedules, day, window, log, in_week=in_week)
    if not any(merged.routes["mode"] == "bus"):
        raise InputError(
            f"{some(schedule.feed.path for schedule in schedules)}: no bus trip in the window has "
            "two stops with usable positions."
        )
    return merged


def read_service(
    paths: Sequence[StrPath],
    day: date | None,
    window: Window,
    log: BuildLog,
    settings: TodaysFeedSettings = DEFAULT_SETTINGS,
) -> FeedService:
    """Read some feeds' service on a day, or else on a typical weekday."""
    schedules = read_schedules(paths, day, log, settings)
    return service_with_buses(schedules, choose_date(schedules, day, window), window, log)


def read_scenario(
    path: Path,
    day: date | None,
    window: Window,
    lines_today: Mapping[tuple[str, ...], str],
    *,
    may_move: bool,
) -> tuple[FeedService, list[str]]:
    """Read a scenario's feed on a day, with a warning if little of it runs then.

    A scenario is often dated for some later year. With `may_move`, it is then read on the busiest
    date that is the same day of the week.

    `lines_today` has the short name of each of today's lines, by its route_ids. Routes that keep
    their ids and their name make up the same line in the scenario.
    """
    log = BuildLog()
    feed = read_feed(existing(path, "GTFS feed").resolve(), log)
    routes = feed.tables["routes"]
    names = dict(zip(routes.route_id, routes.route_short_name, strict=True))
    settled = [ids for ids, name in lines_today.items() if names.get(ids[0]) == name]
    schedules = [Schedule(feed, day, log, settled)]
    buses = schedules[0].buses_by_date(window)
    alike = sorted(other for other in buses if day and other.weekday() == day.weekday())
    fullest = max(alike, key=buses.__getitem__, default=None)
    warnings = []
    if day and fullest and 0 < buses[day] < LITTLE_SERVICE_SHARE * buses[fullest]:
        outcome = "so it was read on that date" if may_move else f"so try --date {fullest}"
        warnings.append(
            f"{path.name} runs only {buses[day]:,} buses on {day}, against {buses[fullest]:,} on "
            f"{fullest}, {outcome}."
        )
    if may_move and day and (warnings or day not in buses):
        day = fullest
    return service_with_buses(schedules, choose_date(schedules, day, window), window, log), warnings


def merged_service(
    schedules: Sequence[Schedule], day: date, window: Window, log: BuildLog, *, in_week: bool
) -> FeedService:
    """Join the schedules' service on a day.

    For a day that is `in_week`, an id gets its prefix if an earlier feed has it on any day, so that
    it is the same on all of them.
    """
    # Trips that are listed twice on this day are taken out of the copies alone.
    schedules = [schedule.copy(log) for schedule in schedules]
    extents = [box for schedule in schedules if (box := _bus_extent(schedule))]
    for schedule in schedules:
        schedule.count_once(day)
        if extents:
            schedule.time_trains_in(
                widen(box_of(np.reshape(extents, (-1, 2))), TRAIN_MARGIN_METRES)
            )
    services: list[FeedService] = []
    for schedule in schedules:
        services.append(
            _one_service(schedule, day, window, log, [service.timetable for service in services])
        )
    merged = services[0]
    for number, (service, schedule) in enumerate(
        zip(services[1:], schedules[1:], strict=True), start=2
    ):
        taken = {kind: merged.ids(kind) for kind in ID_KINDS}
        for earlier in schedules[: number - 1] if in_week else ():
            for kind, table in _TABLE_OF_IDS.items():
                taken[kind] |= set(earlier.feed.tables[table][kind]) - {""}
        merged = _merge(merged, service, taken, f"{number}:", schedule.feed.path.name, log)
    return merged


def _bus_extent(schedule: Schedule) -> Box | None:
    """Give the box round all but the furthest few of the stops that buses serve."""
    rows = schedule.feed.tables["stops"]
    buses = schedule.starts.trip[schedule.starts["mode"] == "bus"]
    rows = rows[
        rows.stop_id.isin(
            schedule.stop_times.stop_id[schedule.stop_times.trip.isin(buses)].unique()
        )
    ]
    points = np.column_stack(
        [schedule.feed.numbers("stops", rows, name) for name in ("stop_lon", "stop_lat")]
    )
    points = points[np.isfinite(points).all(axis=1)]
    return (
        box_of(np.quantile(points, [0.01, 0.99], axis=0, method="nearest")) if len(points) else None
    )


def _one_service(
    schedule: Schedule, day: date, window: Window, log: BuildLog, earlier: Sequence[Timetable]
) -> FeedService:
    feed = schedule.feed
    all_day = schedule.whole_day(day, window)
    check_size(
        feed.path, len(schedule.within(day, window)), "departures", "Choose a shorter --window."
    )
    stops = _stops(feed, schedule.stop_times[schedule.stop_times.trip.isin(all_day.trip)], log)
    timetable = read_day(schedule, all_day, stops)
    if repeated := {trip_id for other in earlier for trip_id in trips_also_in(other, timetable)}:
        routes = some(sorted(set(schedule.trips.route_id[sorted(repeated)])))
        log.note(
            "repaired",
            f"{feed.path.name}: {len(repeated):,} trips of {routes} are in another feed too, and "
            "count once.",
        )
        schedule.starts = schedule.starts[
            ~schedule.trips.index[schedule.starts.trip].isin(repeated)
        ]
        timetable = read_day(schedule, schedule.whole_day(day, window), stops)
    starts = schedule.within(day, window)
    stop_times = schedule.stop_times[schedule.stop_times.trip.isin(starts.trip)]
    patterns = group_trips(schedule, starts, stop_times, stops, log)
    served = {stop_id for pattern in patterns for stop_id in pattern.stop_ids}
    routes = schedule.routes[schedule.routes.index.isin({pattern.route_id for pattern in patterns})]
    if unknown := sorted(set(routes.route_type[routes["mode"] == "other"])):
        log.note(
            "warning", f"{feed.path.name}: routes of unknown type {some(unknown)} stay as they are."
        )
    buses = int((starts["mode"] == "bus").sum())
    log.note(
        "read" if len(starts) else "warning",
        f"{feed.path.name}: {buses:,} bus departures and {len(starts) - buses:,} others, on "
        f"{len(routes)} routes with {len(served):,} stops, in {format_window(window)} on {day}.",
    )
    agencies = feed.tables["agency"].astype(str).to_dict("records")
    busiest = routes.agency_id[routes["mode"] == "bus"].mode().tolist()
    agency: dict[str, str] = min(
        agencies, key=lambda row: row["agency_id"] not in busiest, default={}
    )
    agency_names = {row["agency_id"]: row["agency_name"] for row in agencies}
    # A feed with one agency need not say whose its routes are.
    usual_name = agency.get("agency_name", "")
    routes = routes.assign(
        agency_name=[agency_names.get(one, usual_name) for one in routes.agency_id]
    )
    service = FeedService(
        day,
        window,
        stops[stops.index.isin(served)].sort_index(),
        routes,
        patterns,
        agency,
        buses,
        timetable,
        _dates_by_service(schedule),
        sources=(),
        working_days=schedule.working_days,
        line_routes=schedule.line_routes,
        agency_names=frozenset(agency_names.values()),
    )
    own_ids = {kind: {one: one for one in sorted(service.ids(kind))} for kind in ID_KINDS}
    return replace(service, sources=(FeedSource(feed.path, own_ids, sorted(repeated)),))


def _dates_by_service(schedule: Schedule) -> ServiceDates:
    dates = defaultdict(list)
    for day, service_ids in schedule.services.items():
        for service_id in service_ids:
            dates[service_id].append(day)
    return dict(dates)


def _stops(feed: Feed, stop_times: pd.DataFrame, log: BuildLog) -> pd.DataFrame:
    """Give the stops that are served and have a position, their own or their station's."""
    rows = feed.tables["stops"]
    stops = pd.DataFrame(
        {
            "name": rows.stop_name.astype(str).to_numpy(),
            "code": rows.stop_code.astype(str).to_numpy(),
            "lon": feed.numbers("stops", rows, "stop_lon"),
            "lat": feed.numbers("stops", rows, "stop_lat"),
            "parent": rows.parent_station.astype(str).to_numpy(),
        },
        index=pd.Index(rows.stop_id.astype(str), name="stop_id"),
    )
    station = stops.reindex(stops.parent).set_axis(stops.index)
    stops = stops.fillna(station[["lon", "lat"]])
    stops["name"] = stops.name.where(stops.name != "", station.name.fillna(""))
    served_ids = pd.Index(stop_times.stop_id.unique().astype(str))
    if len(unknown := served_ids.difference(stops.index)):
        log.note(
            "left out",
            f"{feed.path.name}: stop times at stops that stops.txt lacks: {some(unknown)}.",
        )
    stops = stops[stops.index.isin(served_ids)]
    is_on_earth = (stops.lon.abs() <= 180) & (stops.lat.abs() <= 90)
    is_off_zero = stops.lon.abs() + stops.lat.abs() > 1e-4
    placed = is_on_earth & is_off_zero
    if len(stops) and not placed.any():
        raise InputError(
            f"{feed.path}: no stop in stops.txt has a position in degrees (the first is at "
            f"latitude {stops.lat.iloc[0]}, longitude {stops.lon.iloc[0]}). Are the two columns "
            "swapped?"
        )
    if not placed.all():
        log.note(
            "warning",
            f"{feed.path.name}: stops with no real position are left out: "
            f"{some(stops.index[~placed])}.",
        )
    return stops[placed]


def _merge(
    first: FeedService,
    second: FeedService,
    taken: Mapping[str, set[str]],
    prefix: str,
    name: str,
    log: BuildLog,
) -> FeedService:
    """Join two feeds' service. Those ids of the second that are `taken` get a prefix."""
    changes = {kind: ids_apart(second.ids(kind), taken[kind], prefix) for kind in ID_KINDS}
    timetable = second.timetable.renamed(changes)
    [source] = second.sources
    city_ids = {kind: source.city_ids[kind] | changes[kind] for kind in ID_KINDS}
    stop_ids = {old: changes["stop_id"].get(old, old) for old in second.stops.index}
    route_ids = {old: changes["route_id"].get(old, old) for old in second.routes.index}
    if clashes := len(changes["stop_id"]) + len(changes["route_id"]):
        log.note(
            "repaired",
            f"{name}: {clashes} stop and route ids clash with another feed's, and now start "
            f"'{prefix}'.",
        )
    zones = {service.agency.get("agency_timezone") for service in (first, second)} - {None, ""}
    if len(zones) > 1:
        log.note(
            "warning",
            f"The feeds are in different time zones ({some(sorted(map(str, zones)))}); clock "
            "times are used as written.",
        )
    stops = second.stops.rename(index=stop_ids)
    stops["parent"] = stops.parent.where(stops.parent == "", prefix + stops.parent)
    patterns = [
        replace(
            pattern,
            route_id=route_ids[pattern.route_id],
            stop_ids=tuple(stop_ids[stop_id] for stop_id in pattern.stop_ids),
        )
        for pattern in second.patterns
    ]
    line_routes = [[city_ids["route_id"][one] for one in own] for own in second.line_routes]
    return replace(
        first,
        line_routes=[*first.line_routes, *line_routes],
        agency_names=first.agency_names | second.agency_names,
        stops=pd.concat([first.stops, stops]),
        routes=pd.concat([first.routes, second.routes.rename(index=route_ids)]),
        patterns=first.patterns + patterns,
        agency=max(first, second, key=lambda service: service.bus_departures).agency,
        timetable=first.timetable + timetable,
        bus_departures=first.bus_departures + second.bus_departures,
        dates_by_service=second.dates_by_service | first.dates_by_service,
        sources=(*first.sources, replace(source, city_ids=city_ids)),
    )
