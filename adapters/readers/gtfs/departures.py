"""When each trip of a feed leaves, and which date to plan for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ...common.build_log import BuildLog
from ...common.clock import DAY_SECONDS, Window, format_window, parse_seconds
from ...common.size_limits import check_size
from .calendars import services_by_date
from .modes import mode_of
from .tables import Feed

# Service days, counted from the planned one, whose trips can leave in its window.
SERVICE_DAYS = (0, -1, -2, 1)


class Schedule:
    """A feed's calls, sorted by trip, and every start of every trip."""

    def __init__(self, feed: Feed, wanted: date | None, log: BuildLog) -> None:
        self.feed, self.log = feed, log
        self.services = services_by_date(feed, wanted)
        routes = feed.tables["routes"]
        feed.complete("routes", routes, "route_type")
        types = feed.numbers("routes", routes, "route_type").astype(int)
        self.routes = routes.astype(str).assign(route_type=types, mode=[mode_of(kind) for kind in types.tolist()])
        self.routes = self.routes.set_index("route_id")
        trips = feed.tables["trips"].astype(str).set_index("trip_id")
        self._leave_out((~trips.route_id.isin(self.routes.index)).sum(), "trips of routes that routes.txt lacks")
        self.trips = trips[trips.route_id.isin(self.routes.index)]
        self.calls = self._sorted_calls()
        self.starts = self._starts()

    def _leave_out(self, count: int, what: str) -> None:
        if count:
            self.log.note("left out", f"{self.feed.path.name}: {count:,} {what}.")

    def _seconds(self, name: str, rows: pd.DataFrame, column: str) -> Floats:
        return self.feed.parse(name, rows, column, parse_seconds, "a time such as 07:30:00")

    def _sorted_calls(self) -> pd.DataFrame:
        feed, rows = self.feed, self.feed.tables["stop_times"]
        feed.complete("stop_times", rows, "stop_sequence")
        arrivals, departures = (self._seconds("stop_times", rows, f"{end}_time") for end in ("arrival", "departure"))
        calls = pd.DataFrame(
            {
                "trip": self.trips.index.get_indexer(rows.trip_id.cat.categories)[rows.trip_id.cat.codes],
                "sequence": feed.numbers("stop_times", rows, "stop_sequence"),
                "stop_id": rows.stop_id,
                "arrival": np.where(np.isnan(arrivals), departures, arrivals),
                "departure": np.where(np.isnan(departures), arrivals, departures),
                "boards": feed.numbers("stop_times", rows, "pickup_type") != 1,
                "alights": feed.numbers("stop_times", rows, "drop_off_type") != 1,
            }
        )
        self._leave_out((calls.trip < 0).sum(), "stop times of unknown trips")
        return calls[calls.trip >= 0].sort_values(["trip", "sequence", "departure"])

    def _starts(self) -> pd.DataFrame:
        """Columns: trip, seconds, headway (0 for a listed trip), service and mode."""
        first = self.calls.groupby("trip").departure.agg(["first", "count"])
        usable = first[first["count"] > 0]
        self._leave_out(len(self.trips) - len(usable), "trips with no times")
        rows = self.feed.tables["frequencies"]
        for column in rows.columns:
            self.feed.complete("frequencies", rows, column)
        trips = self.trips.index.get_indexer(rows.trip_id.astype(str))
        begins, ends = (self._seconds("frequencies", rows, f"{end}_time") for end in ("start", "end"))
        ends = np.where(ends < begins, ends + DAY_SECONDS, ends)
        headways = self.feed.parse("frequencies", rows, "headway_secs", _positive, "a number of seconds above 0")
        counts = np.ceil((ends - begins) / headways).astype(int) * np.isin(trips, usable.index)
        check_size(self.feed.path, counts.sum() / 20, "departures")
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        listed = usable[~usable.index.isin(trips)]
        starts = pd.DataFrame(
            {
                "trip": np.append(listed.index, np.repeat(trips, counts)).astype(int),
                "seconds": np.append(listed["first"], np.repeat(begins, counts) + steps * np.repeat(headways, counts)),
                "headway": np.append(np.zeros(len(listed)), np.repeat(headways, counts)),
            }
        )
        modes = self.routes["mode"].reindex(self.trips.route_id).to_numpy()
        return starts.assign(service=self.trips.service_id.to_numpy()[starts.trip], mode=modes[starts.trip])

    def within(self, day: date, window: Window) -> pd.DataFrame:
        """The starts in a day's window, those of other service days among them, on that day's clock."""
        parts = []
        for days in SERVICE_DAYS:
            starts = self.starts.assign(seconds=self.starts.seconds + days * DAY_SECONDS)
            starts = starts[starts.seconds.between(*window, inclusive="left")]
            parts.append(starts[starts.service.isin(self.services.get(day + timedelta(days), set()))])
        return pd.concat(parts)

    def buses_by_date(self, window: Window) -> Counter[date]:
        counts: Counter[date] = Counter()
        buses = self.starts[self.starts["mode"] == "bus"]
        for days in SERVICE_DAYS:
            inside = (buses.seconds + days * DAY_SECONDS).between(*window, inclusive="left")
            if by_service := buses.service[inside].value_counts().to_dict():
                for day, services in self.services.items():
                    counts[day - timedelta(days)] += sum(by_service.get(service, 0) for service in services)
        return +counts


def _positive(text: str) -> float | None:
    return float(text) if 0 < float(text) < np.inf else None


def choose_date(schedules: Sequence[Schedule], wanted: date | None, window: Window) -> date:
    """The wanted date if buses run in its window; with none wanted, the busiest weekday."""
    in_window = sum((schedule.buses_by_date(window) for schedule in schedules), Counter[date]())
    if wanted and wanted in in_window:
        return wanted
    all_day = sum((schedule.buses_by_date((0, DAY_SECONDS)) for schedule in schedules), Counter[date]())
    busiest = sorted(in_window, key=lambda day: (day.weekday() > 4, -all_day[day], day))
    if busiest and wanted is None:
        return busiest[0]
    names = some(schedule.feed.path for schedule in schedules)
    others = {mode for s in schedules for mode in (s.within(wanted, window) if wanted else s.starts)["mode"]} - {"bus"}
    cause = f"{names}: no bus leaves in {format_window(window)} on {wanted or 'any date'}"
    cause += f"; there is {' and '.join(sorted(others))} only." if others else "."
    if busiest:
        hint = f"Buses run then from {min(in_window)} to {max(in_window)}: try --date {some(busiest[:3])}."
    elif all_day:
        hint = f"Buses run at other times, on dates such as {some(sorted(all_day)[:3])}: change --window."
    else:
        hint = "No date has any bus service."
    raise InputError(f"{cause} {hint}")
