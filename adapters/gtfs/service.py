"""The service that one or more feeds run in a window: stops, routes and timed patterns."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some
from gtfs_utndp.network import ALIGHT, BOARD

from ..account import Account
from ..clock import DAY_SECONDS, Window, format_window
from ..geometry import rough_metres
from ..size_limits import check_size
from ..text import StrPath, existing
from .departures import Schedule, choose_date
from .tables import Feed, read_feed

# In a straight line, for a trip whose first or last stops have no times.
USUAL_METRES_PER_SECOND = 5.0
STRAY_METRES = 30_000
TOP_METRES_PER_MINUTE = {"bus": 2_000, "other": 6_000}


@dataclass(frozen=True, eq=False)
class FeedPattern:
    """The trips of a route that call at the same stops."""

    route_id: str
    direction_id: str
    headsign: str
    stop_ids: tuple[str, ...]
    access: tuple[int, ...]
    minutes: Floats
    """From the first stop: the mean over the trips."""
    departure_seconds: tuple[float, ...]
    headway_seconds: float
    """If frequencies.txt gives all the trips one headway; else 0."""
    shape: Floats | None
    """Longitude and latitude."""


@dataclass(frozen=True, eq=False)
class Service:
    date: date
    window: Window
    stops: pd.DataFrame
    """By stop_id, the stops served: name, lon, lat and parent."""
    routes: pd.DataFrame
    """By route_id: route_short_name, route_long_name, route_color, route_type and mode."""
    patterns: list[FeedPattern]
    agency: dict[str, str]
    bus_departures: int

    @property
    def hours(self) -> float:
        return (self.window[1] - self.window[0]) / 3600

    @property
    def bus_running_hours(self) -> float:
        """An hour."""
        buses = (pattern for pattern in self.patterns if self.routes.at[pattern.route_id, "mode"] == "bus")
        return sum(len(p.departure_seconds) * float(p.minutes[-1]) for p in buses) / 60 / self.hours


def read_service(
    paths: Sequence[StrPath], day: date | None, window: Window, account: Account, *, or_busiest: bool = False
) -> Service:
    """`or_busiest` falls back on the busiest weekday where no bus runs on `day`."""
    sources = list(dict.fromkeys(existing(path, "GTFS feed").resolve() for path in paths))
    schedules = [Schedule(read_feed(source, account), day, account) for source in sources]
    if or_busiest and not any(day in schedule.buses_by_date(window) for schedule in schedules):
        day = None
    day = choose_date(schedules, day, window)
    services = [_one_service(schedule, day, window, account) for schedule in schedules]
    merged = services[0]
    for number, (service, source) in enumerate(zip(services[1:], sources[1:], strict=True), start=2):
        merged = _merge(merged, service, f"{number}:", source.name, account)
    if not any(merged.routes["mode"] == "bus"):
        raise InputError(f"{some(sources)}: no bus trip in the window has two stops with usable positions.")
    return merged


def _one_service(schedule: Schedule, day: date, window: Window, account: Account) -> Service:
    feed, starts = schedule.feed, schedule.within(day, window)
    check_size(feed.path, len(starts), "departures", "Choose a shorter --window.")
    calls = schedule.calls[schedule.calls.trip.isin(starts.trip)]
    stops = _stops(feed, calls, account)
    patterns = _patterns(schedule, starts, calls, stops, account)
    served = {stop_id for pattern in patterns for stop_id in pattern.stop_ids}
    routes = schedule.routes[schedule.routes.index.isin({pattern.route_id for pattern in patterns})]
    if unknown := sorted(set(routes.route_type[routes["mode"] == "other"])):
        account.note("warning", f"{feed.path.name}: routes of unknown type {some(unknown)} stay as they are.")
    buses = int((starts["mode"] == "bus").sum())
    account.note(
        "read" if len(starts) else "warning",
        f"{feed.path.name}: {buses:,} bus departures and {len(starts) - buses:,} others, on {len(routes)} routes "
        f"with {len(served):,} stops, in {format_window(window)} on {day}.",
    )
    agencies = feed.tables["agency"].astype(str).to_dict("records")
    busiest = routes.agency_id[routes["mode"] == "bus"].mode().tolist()
    agency: dict[str, str] = min(agencies, key=lambda row: row["agency_id"] not in busiest, default={})
    return Service(day, window, stops[stops.index.isin(served)].sort_index(), routes, patterns, agency, buses)


def _stops(feed: Feed, calls: pd.DataFrame, account: Account) -> pd.DataFrame:
    """The stops that are called at and have a position, their own or their station's."""
    rows = feed.tables["stops"]
    stops = pd.DataFrame(
        {
            "name": rows.stop_name.astype(str).to_numpy(),
            "lon": feed.numbers("stops", rows, "stop_lon"),
            "lat": feed.numbers("stops", rows, "stop_lat"),
            "parent": rows.parent_station.astype(str).to_numpy(),
        },
        index=pd.Index(rows.stop_id.astype(str), name="stop_id"),
    )
    station = stops.reindex(stops.parent).set_axis(stops.index)
    stops = stops.fillna(station[["lon", "lat"]])
    stops["name"] = stops.name.where(stops.name != "", station.name.fillna(""))
    called = pd.Index(calls.stop_id.unique().astype(str))
    if len(unknown := called.difference(stops.index)):
        account.note("left out", f"{feed.path.name}: calls at stops that stops.txt lacks: {some(unknown)}.")
    stops = stops[stops.index.isin(called)]
    placed = (stops.lon.abs() <= 180) & (stops.lat.abs() <= 90) & (stops.lon.abs() + stops.lat.abs() > 1e-4)
    if len(stops) and not placed.any():
        raise InputError(
            f"{feed.path}: no stop in stops.txt has a position in degrees (the first is at latitude "
            f"{stops.lat.iloc[0]}, longitude {stops.lon.iloc[0]}). Are the two columns swapped?"
        )
    if not placed.all():
        account.note(
            "warning", f"{feed.path.name}: stops with no real position are left out: {some(stops.index[~placed])}."
        )
    return stops[placed]


def _patterns(
    schedule: Schedule, starts: pd.DataFrame, calls: pd.DataFrame, stops: pd.DataFrame, account: Account
) -> list[FeedPattern]:
    trips, bounds = np.unique(calls.trip.to_numpy(), return_index=True)
    stop_numbers = stops.index.get_indexer(calls.stop_id.astype(str))
    access = calls.boards.to_numpy() * BOARD + calls.alights.to_numpy() * ALIGHT
    departures, arrivals = calls.departure.to_numpy(), calls.arrival.to_numpy()
    route_ids, positions = schedule.trips.route_id.to_numpy(), stops[["lon", "lat"]].to_numpy()
    groups: dict[Any, dict[int, Floats]] = defaultdict(dict)
    for trip, first, stop in zip(trips.tolist(), bounds, [*bounds[1:], len(calls)], strict=False):
        key = route_ids[trip], tuple(stop_numbers[first:stop].tolist()), tuple(access[first:stop].tolist())
        groups[key][trip] = np.append(departures[first : stop - 1], arrivals[stop - 1])
    shapes = _shapes(schedule.feed, set(schedule.trips.shape_id.iloc[trips]))
    starts_of = starts.reset_index(drop=True).groupby("trip").indices
    centre = np.median(positions, axis=0) if len(positions) else np.zeros(2)
    name, patterns, strays = schedule.feed.path.name, [], set()
    for (route_id, numbers, ways), timings in groups.items():
        runs = starts.iloc[np.concatenate([starts_of[trip] for trip in timings])]
        stop_at = np.array(numbers)
        known = np.flatnonzero(stop_at >= 0)
        duration = max(float(np.nanmax(_rising(times)) - np.nanmin(times)) for times in timings.values()) / 60
        speed = TOP_METRES_PER_MINUTE["bus" if schedule.routes.at[route_id, "mode"] == "bus" else "other"]
        kept = known[_within_reach(positions[stop_at[known]], centre, max(STRAY_METRES, speed * duration))]
        strays.update(stops.index[stop_at[np.setdiff1d(known, kept)]])
        if len(kept) < 2:
            account.note("left out", f"{name}: trips of route {route_id} that have under two usable stops.")
            continue
        if any(np.isnan(times[[0, -1]]).any() for times in timings.values()):
            account.note("warning", f"{name}: some trips have no time at their first or last stop; 18 km/h is assumed.")
        points = positions[stop_at[kept]]
        along = np.append(0, np.cumsum(rough_metres(points[:-1], points[1:]) + 1.0))
        along = np.interp(np.arange(len(stop_at)), kept, along) + np.arange(len(stop_at)) * 1e-3
        weights = [len(starts_of[trip]) for trip in timings]
        seconds = np.average([_fill_times(times, along) for times in timings.values()], axis=0, weights=weights)
        details = schedule.trips.iloc[list(timings)]
        patterns.append(
            FeedPattern(
                route_id=route_id,
                direction_id=_commonest(details.direction_id),
                headsign=_commonest(details.trip_headsign),
                stop_ids=tuple(stops.index[stop_at[kept]]),
                access=tuple(ways[call] for call in kept),
                minutes=(seconds[kept] - seconds[kept[0]]) / 60,
                departure_seconds=tuple(sorted(runs.seconds)),
                headway_seconds=float(runs.headway.iloc[0]) if runs.headway.nunique() == 1 else 0.0,
                shape=shapes.get(_commonest(details.shape_id)),
            )
        )
    if strays:
        account.note(
            "warning", f"{name}: stops too far off to be reached in time are left out: {some(sorted(strays))}."
        )
    return sorted(patterns, key=lambda p: (p.route_id, -len(p.departure_seconds), p.departure_seconds, p.stop_ids))


def _commonest(values: pd.Series) -> str:
    counts = Counter(value for value in values.tolist() if value)
    return str(min(counts, key=lambda value: (-counts[value], value), default=""))


def _within_reach(points: Floats, centre: Floats, metres: float) -> Any:
    """Which of a pattern's stops are near enough to its stop that is nearest the feed's centre."""
    if not len(points):
        return np.zeros(0, bool)
    return rough_metres(points[rough_metres(centre, points).argmin()], points) <= metres


def _rising(seconds: Floats) -> Floats:
    """Mend a clock that starts again at midnight, or steps back."""
    timed = ~np.isnan(seconds)
    times = seconds[timed]
    times = times + DAY_SECONDS * np.append(0, np.cumsum(np.diff(times) < -DAY_SECONDS / 2))
    mended = seconds.copy()
    mended[timed] = np.maximum.accumulate(times)
    return mended


def _fill_times(seconds: Floats, along: Floats) -> Floats:
    """Fill blanks by distance. A time that repeats the last, as whole minutes do, counts as a blank."""
    seconds = _rising(seconds)
    timed = np.flatnonzero(~np.isnan(seconds))
    anchors = timed[np.append(True, np.diff(seconds[timed]) > 0)]
    anchors = np.append(anchors[: max(len(anchors) - 1, 1)], timed[-1])
    untimed_metres = along - np.clip(along, along[timed[0]], along[timed[-1]])
    filled = np.interp(along, along[anchors], seconds[anchors]) + untimed_metres / USUAL_METRES_PER_SECOND
    return np.asarray(filled - filled[0])


def _shapes(feed: Feed, wanted: set[str]) -> dict[str, Floats]:
    rows = feed.tables["shapes"]
    rows = rows[rows.shape_id.isin(wanted)]
    points = np.column_stack([feed.numbers("shapes", rows, f"shape_pt_{part}") for part in ("lon", "lat", "sequence")])
    shapes = {}
    for shape_id, places in rows.groupby("shape_id", observed=True).indices.items():
        ordered = points[places][np.argsort(points[places, 2], kind="stable"), :2]
        ordered = ordered[(np.abs(ordered) <= (180, 90)).all(axis=1) & ordered.any(axis=1)]
        if len(ordered) > 1:
            shapes[shape_id] = ordered
    return shapes


def _merge(first: Service, second: Service, prefix: str, name: str, account: Account) -> Service:
    """Ids of the second feed that clash with the first's get a prefix."""

    def renamed(ids: pd.Index, taken: pd.Index) -> dict[str, str]:
        mark = prefix
        while len(ids) and (mark + ids).isin(taken.union(ids)).any():
            mark += ":"
        return {old: mark + old if old in taken else old for old in ids}

    stop_ids, route_ids = (
        renamed(second.stops.index, first.stops.index),
        renamed(second.routes.index, first.routes.index),
    )
    if clashes := sum(old != new for ids in (stop_ids, route_ids) for old, new in ids.items()):
        account.note(
            "repaired", f"{name}: {clashes} stop and route ids clash with another feed's, and now start '{prefix}'."
        )
    zones = {service.agency.get("agency_timezone") for service in (first, second)} - {None, ""}
    if len(zones) > 1:
        account.note(
            "warning",
            f"The feeds are in different time zones ({some(sorted(map(str, zones)))}); clock times are used as "
            "written.",
        )
    stops = second.stops.rename(index=stop_ids)
    stops["parent"] = stops.parent.where(stops.parent == "", prefix + stops.parent)
    patterns = [
        replace(pattern, route_id=route_ids[pattern.route_id], stop_ids=tuple(stop_ids[s] for s in pattern.stop_ids))
        for pattern in second.patterns
    ]
    return replace(
        first,
        stops=pd.concat([first.stops, stops]),
        routes=pd.concat([first.routes, second.routes.rename(index=route_ids)]),
        patterns=first.patterns + patterns,
        agency=max(first, second, key=lambda service: service.bus_departures).agency,
        bus_departures=first.bus_departures + second.bus_departures,
    )
