"""When each passenger trip of a feed leaves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from copy import copy
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ...city.timetable import NOT_AT_ALL
from ...common.build_log import BuildLog
from ...common.clock import DAY_SECONDS, MONDAY_TO_FRIDAY, Window, parse_seconds
from ...common.geometry import Box
from ...common.size_limits import check_size
from .calendars import handovers, services_by_date
from .line_routes import LineRoutes, find_lines, line_route_ids, namesakes
from .modes import mode_of
from .tables import FLEX_COLUMNS, Feed

# Service days, counted from the planned one, whose trips can leave in its window.
SERVICE_DAYS = (0, -1, -2, 1)


class Schedule:
    """A feed's stop times, sorted by trip, and every start of every trip.

    In `trips`, each trip has the route_id that its line goes by.
    """

    def __init__(
        self, feed: Feed, wanted: date | None, log: BuildLog, line_routes: LineRoutes = ()
    ) -> None:
        """`wanted` is the date to be planned, and `line_routes` has any lines that are settled."""
        self.feed = feed
        self.working_days: tuple[int, ...] = MONDAY_TO_FRIDAY
        """From 0 for Monday. They are set for all of a city's feeds together."""
        self.log = log
        self.services = services_by_date(feed, wanted)
        routes = feed.tables["routes"]
        feed.complete("routes", routes, "route_type")
        types = feed.numbers("routes", routes, "route_type").astype(int)
        self.routes = routes.astype(str).assign(
            route_type=types, mode=[mode_of(kind) for kind in types.tolist()]
        )
        self.routes = self.routes.set_index("route_id")
        trips = feed.tables["trips"].astype(str).set_index("trip_id")
        self._leave_out(
            (~trips.route_id.isin(self.routes.index)).sum(), "trips of routes that routes.txt lacks"
        )
        self.trips = trips[trips.route_id.isin(self.routes.index)]
        self._check_service_ids()
        self.stop_times, self.lead_seconds = self._passenger_stop_times(self._sorted_stop_times())
        self.starts = self._starts()
        self.line_routes = self._find_lines(wanted, line_routes)
        self.trips = self._trips_by_line()
        self.handovers = handovers(feed, self.trips)

    def _find_lines(self, wanted: date | None, settled: LineRoutes) -> list[list[str]]:
        """Group the routes into lines, each under its busiest route on the wanted date."""
        route_ids = self.trips.route_id.to_numpy()
        runs = self.starts.service.isin(self.services.get(wanted or date.min, ()))
        departures = runs.groupby(route_ids[self.starts.trip]).agg(["sum", "size"])
        busiest_first = departures.sort_values(["sum", "size"], ascending=False, kind="stable")
        routes = self.routes.loc[busiest_first.index]
        in_doubt = [route_id for alike in namesakes(routes) for route_id in alike]
        visits = self.stop_times[
            self.trips.route_id.isin(in_doubt).to_numpy()[self.stop_times.trip]
        ]
        served = visits[["stop_id"]].assign(route_id=route_ids[visits.trip]).drop_duplicates()
        rows = self.feed.tables["stops"]
        positions = pd.DataFrame(
            {axis: self.feed.numbers("stops", rows, f"stop_{axis}") for axis in ("lon", "lat")},
            rows.stop_id.astype(str),
        )
        stops = positions.reindex(served.stop_id.astype(str)).set_axis(served.route_id)
        return find_lines(routes, stops, settled)

    def _trips_by_line(self) -> pd.DataFrame:
        """Give each trip the route_id that its line goes by."""
        trips = self.trips.assign(route_id=self.line_route_id(self.trips.route_id))
        # Where each direction is a route, direction_id is often the same on both.
        is_joined = trips.route_id.isin(line_route_ids(self.line_routes).values())
        has_one_direction = trips.groupby("route_id").direction_id.transform("nunique") == 1
        return trips.assign(direction_id=trips.direction_id.mask(is_joined & has_one_direction, ""))

    def line_route_id(self, route_ids: pd.Series) -> pd.Series:
        """Turn the feed's route_ids into those that their lines go by."""
        others = line_route_ids(self.line_routes)
        return route_ids.map(lambda route_id: others.get(route_id, route_id))

    def bus_hours(self, day: date) -> float:
        """Add up a date's running hours. An old timetable is left out beside its successor."""
        ending = {old for old, _ in self.handed_over(day)}
        by_service = self._bus_hours_by_service
        return sum(by_service.get(one, 0.0) for one in self.services.get(day, set()) - ending)

    @cached_property
    def _bus_hours_by_service(self) -> dict[str, float]:
        by_trip = self.stop_times.groupby("trip")
        trip_seconds = (by_trip.arrival.last() - by_trip.departure.first()) % DAY_SECONDS
        buses = self.starts[self.starts["mode"] == "bus"]
        return dict(buses.trip.map(trip_seconds).groupby(buses.service).sum() / 3600)

    def copy(self, log: BuildLog) -> Schedule:
        """Give a copy whose starts can be changed, and which writes to another log."""
        other = copy(self)
        other.starts = self.starts.copy()
        other.log = log
        return other

    def _check_service_ids(self) -> None:
        known = {
            name
            for table in ("calendar", "calendar_dates")
            for name in self.feed.tables[table].service_id
        }
        unknown = ~self.trips.service_id.isin(known)
        text = (
            f"service ids in trips.txt ({some(self.trips.service_id[unknown].unique(), 4)}) match "
            "no calendar"
        )
        if len(unknown) and unknown.all():
            raise InputError(
                f"{self.feed.path}: the {text}. The calendars have: {some(sorted(known), 4)}."
            )
        self._leave_out(unknown.sum(), f"trips whose {text}")

    def _passenger_stop_times(self, stop_times: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
        """Leave out deadheads, and the stands at a trip's ends where nobody gets on or off.

        Also give, by trip, the seconds that are spent before the first stop that is kept.
        """
        open_to_riders = (stop_times.pickup != NOT_AT_ALL) | (stop_times.drop_off != NOT_AT_ALL)
        if open_to_riders.all():
            return stop_times, pd.Series(dtype=float)
        by_trip = open_to_riders.groupby(stop_times.trip)
        so_far = by_trip.cumsum()
        total = by_trip.transform("sum")
        deadhead = (total < 2) & (total < by_trip.transform("size"))
        stand = ~open_to_riders & ((so_far == 0) | (so_far == total)) & ~deadhead
        self._leave_out(
            stop_times.trip[deadhead].nunique(), "trips that carry no passengers, such as deadheads"
        )
        self._leave_out(stand.sum(), "stop times at layover points, where nobody boards or alights")
        kept = stop_times[~deadhead & ~stand]
        return kept, kept.groupby("trip").departure.first() - stop_times.groupby(
            "trip"
        ).departure.first()

    def time_trains_in(self, area: Box) -> None:
        """Time each train by when it reaches an area, which is when it counts for the window."""
        trains = self.starts.trip[self.starts["mode"] != "bus"]
        rows = self.feed.tables["stops"]
        lon, lat = (self.feed.numbers("stops", rows, name) for name in ("stop_lon", "stop_lat"))
        west, south, east, north = area
        is_inside = (west <= lon) & (lon <= east) & (south <= lat) & (lat <= north)
        inside = rows.stop_id[is_inside].astype(str)
        stop_times = self.stop_times[self.stop_times.trip.isin(trains)]
        first, reached = (
            own.groupby("trip").departure.first()
            for own in (stop_times, stop_times[stop_times.stop_id.isin(inside)])
        )
        self.starts["approach"] = (
            ((reached - first) % DAY_SECONDS).reindex(self.starts.trip).fillna(0).to_numpy()
        )

    def handed_over(self, day: date) -> list[tuple[str, str]]:
        """List the pairs of an old and a new service that both run on a day."""
        running = self.services.get(day, set())
        return [
            (old, new)
            for old, new, first, last in self.handovers
            if first <= day <= last and {old, new} <= running
        ]

    def count_once(self, day: date) -> None:
        """Drop each departure that another service makes too, at the same stops and times."""
        starts = self.starts[self.starts.service.isin(self.services.get(day, set()))]
        if starts.service.nunique() < 2:
            return
        stop_times = self.stop_times[self.stop_times.trip.isin(starts.trip)]
        timed = stop_times.assign(
            position=stop_times.groupby("trip").cumcount(),
            departure=stop_times.departure
            - stop_times.groupby("trip").departure.transform("first"),
        )
        marks = (
            pd.util.hash_pandas_object(timed[["position", "stop_id", "departure"]], index=False)
            .groupby(stop_times.trip.to_numpy())
            .sum()
        )
        departures = starts.assign(mark=marks.reindex(starts.trip).to_numpy()).sort_values(
            "service", kind="stable"
        )
        # Within one service, two such departures are two buses.
        departures["copy"] = departures.groupby(["service", "mark", "seconds"]).cumcount()
        repeats = departures[departures.duplicated(["mark", "seconds", "copy"])]
        # A service that repeats just one trip is as likely to be adding a school bus.
        repeats = repeats[repeats.service.duplicated(keep=False)]
        self.starts = self.starts.drop(repeats.index)
        name = self.feed.path.name
        if len(repeats):
            services = some(
                departures.service[
                    departures.duplicated(["mark", "seconds", "copy"], keep=False)
                ].unique()
            )
            self.log.note(
                "repaired",
                f"{name}: the services {services} overlap on {day}; {len(repeats):,} identical "
                "trips count once.",
            )
        for old, new in self.handed_over(day):
            # Trips that differ may be an old and a new timetable, or may both run.
            if 2 * repeats.service.isin([old, new]).sum() < min(
                (departures.service == own).sum() for own in (old, new)
            ):
                raise InputError(
                    f"{self.feed.path}: on {day} both '{old}' and '{new}' run the same routes, "
                    "and the second seems to take over from the first, so buses would count "
                    "twice. Give a --date on which only one runs."
                )

    def _leave_out(self, count: int, what: str) -> None:
        if count:
            self.log.note("left out", f"{self.feed.path.name}: {count:,} {what}.")

    def _seconds(self, name: str, rows: pd.DataFrame, column: str) -> Floats:
        return self.feed.parse(name, rows, column, parse_seconds, "a time such as 07:30:00")

    def _sorted_stop_times(self) -> pd.DataFrame:
        feed = self.feed
        rows = self.feed.tables["stop_times"]
        on_demand = (rows[list(FLEX_COLUMNS)] != "").any(axis=1)
        self._leave_out(
            on_demand.sum(), "stop times of on-demand service (GTFS-Flex), which has no timetable"
        )
        rows = rows[~on_demand]
        feed.complete("stop_times", rows, "stop_sequence")
        arrivals, departures = (
            self._seconds("stop_times", rows, f"{end}_time") for end in ("arrival", "departure")
        )
        stop_times = pd.DataFrame(
            {
                "trip": self.trips.index.get_indexer(rows.trip_id.cat.categories)[
                    rows.trip_id.cat.codes
                ],
                "sequence": feed.numbers("stop_times", rows, "stop_sequence"),
                "stop_id": rows.stop_id,
                "arrival": np.where(np.isnan(arrivals), departures, arrivals),
                "departure": np.where(np.isnan(departures), arrivals, departures),
                "pickup": np.nan_to_num(feed.numbers("stop_times", rows, "pickup_type")).astype(
                    np.int8
                ),
                "drop_off": np.nan_to_num(feed.numbers("stop_times", rows, "drop_off_type")).astype(
                    np.int8
                ),
                "exact": feed.numbers("stop_times", rows, "timepoint") != 0,
            }
        )
        self._leave_out((stop_times.trip < 0).sum(), "stop times of unknown trips")
        return stop_times[stop_times.trip >= 0].sort_values(["trip", "sequence", "departure"])

    def _starts(self) -> pd.DataFrame:
        """List every start of every trip, with frequencies.txt expanded.

        The columns are trip, seconds, service, mode and approach; and headway, until and
        exact_times, which are 0 for a listed trip.
        """
        first = self.stop_times.groupby("trip").departure.agg(["first", "count"])
        usable = first[first["count"] > 0]
        self._leave_out(len(first) - len(usable), "trips with no times")
        rows = self.feed.tables["frequencies"]
        for column in rows.columns.drop("exact_times"):
            self.feed.complete("frequencies", rows, column)
        trips = self.trips.index.get_indexer(rows.trip_id.astype(str))
        begins, ends = (
            self._seconds("frequencies", rows, f"{end}_time") for end in ("start", "end")
        )
        ends = np.where(ends < begins, ends + DAY_SECONDS, ends)
        begins, ends = (
            np.array([begins, ends]) + self.lead_seconds.reindex(trips).fillna(0).to_numpy()
        )
        headways = self.feed.parse(
            "frequencies", rows, "headway_secs", _positive, "a number of seconds above 0"
        )
        counts = np.where(
            np.isin(trips, usable.index), np.ceil((ends - begins) / headways).astype(int), 0
        )
        check_size(self.feed.path, counts.sum() / 20, "departures")
        exact = self.feed.numbers("frequencies", rows, "exact_times") == 1
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        listed = usable[~usable.index.isin(trips)]
        starts = pd.DataFrame(
            {
                "trip": np.append(listed.index, np.repeat(trips, counts)).astype(int),
                "seconds": np.append(
                    listed["first"], np.repeat(begins, counts) + steps * np.repeat(headways, counts)
                ),
                "headway": np.append(np.zeros(len(listed)), np.repeat(headways, counts)),
                "until": np.append(np.zeros(len(listed)), np.repeat(ends, counts)),
                "exact_times": np.append(np.zeros(len(listed)), np.repeat(exact, counts)),
            }
        )
        modes = self.routes["mode"].reindex(self.trips.route_id).to_numpy()
        return starts.assign(
            service=self.trips.service_id.to_numpy()[starts.trip],
            mode=modes[starts.trip],
            approach=0.0,
        )

    def within(self, day: date, window: Window) -> pd.DataFrame:
        """List the starts in a day's window, on that day's clock.

        Those of other service days are among them.
        """
        parts = []
        for days in SERVICE_DAYS:
            shift = days * DAY_SECONDS
            until = self.starts.until + np.where(self.starts.headway > 0, shift, 0)
            starts = self.starts.assign(seconds=self.starts.seconds + shift, until=until)
            starts = starts[(starts.seconds + starts.approach).between(*window, inclusive="left")]
            parts.append(
                starts[starts.service.isin(self.services.get(day + timedelta(days), set()))]
            )
        return pd.concat(parts)

    def whole_day(self, day: date, window: Window) -> pd.DataFrame:
        """List a service day's starts.

        One that the window takes from a neighbouring day stands in for its own.
        """
        own = self.starts[self.starts.service.isin(self.services.get(day, set()))]
        starts = pd.concat([self.within(day, window).query("seconds >= 0"), own])
        return starts[~starts.index.duplicated()].sort_values(["trip", "seconds"])

    def buses_by_date(self, window: Window) -> Counter[date]:
        """Count the buses that leave in a window, on each date that has any."""
        counts: Counter[date] = Counter()
        buses = self.starts[self.starts["mode"] == "bus"]
        for days in SERVICE_DAYS:
            inside = (buses.seconds + days * DAY_SECONDS).between(*window, inclusive="left")
            if by_service := buses.service[inside].value_counts().to_dict():
                for day, services in self.services.items():
                    counts[day - timedelta(days)] += sum(
                        by_service.get(service, 0) for service in services
                    )
        return +counts


def bus_departures_by_date(
    schedules: Sequence[Schedule], window: Window = (0, DAY_SECONDS)
) -> Counter[date]:
    """Count several feeds' buses that leave in a window, on each date that has any."""
    return sum((schedule.buses_by_date(window) for schedule in schedules), Counter[date]())


def _positive(text: str) -> float | None:
    return float(text) if 0 < float(text) < np.inf else None
