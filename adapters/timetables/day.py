"""The core's `Day` for a city: today's trips, its lines on their streets, and riders routed over a plan's trips."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats
from gtfs_utndp.problem.day import Day, Period, Routed, Runs, Survey
from gtfs_utndp.problem.network import ALIGHT, BOARD, Line, Network

from ..city.city import City
from ..city.counted import boardings_by_stop
from ..city.timed_pattern import TimedPattern
from ..city.timetable import Departures, FeedStops, Routes, Timetable, Timing, Trips
from .door_times import DoorRouter, DoorTimes, gain_and_error
from .doors import Doors
from .headways import call_seconds
from .meetings import Meetings
from .todays_runs import all_runs, block_links

# The search has a sample of doors of its own, so that the check's are new to the plan.
SEARCH_DOORS, SEARCH_SEED = 450, 1


def timing_of(city: City, timed: TimedPattern, run_seconds: float) -> Timing:
    """A pattern's calls, stretched to a running time."""
    minutes = timed.minutes * run_seconds / 60 / max(timed.minutes[-1], 1e-9)
    seconds = np.array(call_seconds(minutes, city.stop_points(timed.stop_ids)), float)
    pickup, drop_off = ([int(not access & way) for access in timed.access] for way in (BOARD, ALIGHT))
    return Timing(
        stop_ids=timed.stop_ids,
        sequence=range(1, len(seconds) + 1),
        arrivals=seconds,
        departures=seconds,
        pickup=pickup,
        drop_off=drop_off,
        exact=[call in (0, len(seconds) - 1) for call in range(len(seconds))],
    )


def kept_departures(city: City, line_runs: Sequence[Runs]) -> Flags:
    """By today's departures: those that a plan runs, and those of routes that are no line of the day."""
    today = city.timetable
    assert today is not None
    kept = ~today.runs_on(own.route_id for own in city.lines_today)
    for runs in line_runs:
        kept[runs.source[runs.source >= 0]] = True
    return kept


class _Ground:
    """What the core asks of the map."""

    def __init__(self, city: City, today: Timetable, runs: Runs) -> None:
        self.city, self.today, self.runs, self._surveys = city, today, runs, dict[object, list[Survey]]()
        self._sample = lru_cache(2)(self._route_today)
        self.spans = [period.window for period in city.periods]

    def _timed(self, line: Line) -> Sequence[TimedPattern]:
        return (
            self.city.today_by_name[line.name].timed if line.on_todays_streets else self.city.street_router.runs(line)
        )

    def survey(self, line: Line) -> list[Survey]:
        def of(timed: TimedPattern) -> Survey:
            boards = [call for call, access in enumerate(timed.access[:-1]) if access & BOARD]
            ends = self.city.stop_points([timed.stop_ids[0], timed.stop_ids[-1]])
            shares = timed.minutes[boards] / max(timed.minutes[-1], 1e-9)
            return Survey(timed.path.length / 1000, ends, [timed.stop_ids[call] for call in boards], shares)

        if line.on_todays_streets:
            self.city.street_router.check_is_todays(line)
        if (key := line.name if line.on_todays_streets else line.patterns) not in self._surveys:
            self._surveys[key] = [of(timed) for timed in self._timed(line)]
        return self._surveys[key]

    def _route_today(self, sketched_stop_ids: frozenset[str]) -> tuple[DoorRouter, Floats, DoorTimes]:
        doors = Doors(self.city, [], SEARCH_SEED, SEARCH_DOORS)
        router = DoorRouter(doors, [self.today.stops, self.city.stops_with(sketched_stop_ids)])
        trips = np.array([doors.matrices(period).mean(axis=0) for period in self.city.periods])
        return router, trips, router.route(self.today, self.spans, 0 * trips)[0]

    def _timetable(self, network: Network, line_runs: Sequence[Runs]) -> tuple[Timetable, list[tuple[str, int]]]:
        """Only as much as a router needs. Then each departure's line and direction."""
        is_kept, names = (
            kept_departures(self.city, line_runs),
            {own.route_id: own.line.name for own in self.city.lines_today},
        )
        ways = [
            (names.get(route_id, ""), way)
            for route_id, way in zip(
                self.today.route_of_departure[is_kept], self.runs.direction[is_kept].tolist(), strict=True
            )
        ]
        timings, starts = list[Timing](), []
        for line, runs in zip(network.lines, line_runs, strict=True):
            new = runs[runs.source < 0]
            timed = self._timed(line) if len(new) else []
            for (place, seconds), own in pd.Series(new.start).groupby([new.pattern, new.seconds]):
                starts += [(len(timings), start, 0, 0, 0, 0) for start in own]
                ways += [(line.name, line.patterns[place].direction)] * len(own)
                timings.append(timing_of(self.city, timed[place], seconds))
        added = Timetable(
            routes=Routes.of(),
            stops=FeedStops.of(self.city.stops_with(network.sketched_stop_ids).frame()),
            trips=Trips.of({"timing": range(len(timings))}),
            timings=timings,
            departures=Departures.of(starts),
            shapes={},
        )
        return replace(self.today, departures=self.today.departures[is_kept]) + added, ways

    def route(self, network: Network, line_runs: Sequence[Runs]) -> Routed:
        (router, trips, today), meetings = self._sample(network.sketched_stop_ids), []
        plan = today
        if network.lines != self.city.instance.lines_today:
            timetable, ways = self._timetable(network, line_runs)
            plan, rides = router.route(timetable, self.spans, trips)
            way_of, names = pd.MultiIndex.from_tuples(ways).factorize()
            for number, own in enumerate(rides):
                changed = {line.name for line in network.lines if (one := line.services[number]) and one.ways}
                can_move = np.array([name in changed for name, _ in names])
                found = Meetings(own, number, list(names), way_of, timetable.departures.seconds, can_move)
                meetings += found.transfers() + found.shared_streets()
        gains = [gain_and_error(today.mean[[at]], plan.mean[[at]], trips[[at]]) for at in range(len(trips))]
        return Routed((trips * today.mean).sum(axis=(1, 2)), np.array(gains)[:, 0], np.array(gains)[:, 1], meetings)


def day_of(city: City) -> Day:
    today = city.timetable
    assert today is not None
    runs = all_runs(city, today)
    ground, routes = _Ground(city, today, runs), {own.line.name: own.route_id for own in city.lines_today}
    buses = today.runs_on(today.routes.route_id[today.routes.mode == "bus"])
    next_in_block, stays_aboard = block_links(today, runs)
    periods = (
        Period(
            window=one.window,
            trips_per_hour=city.node_trips(one) / one.hours,
            place_trips_per_hour=city.trips_between_places(one) / one.hours,
            market=None if one.market is None else one.market / one.hours,
            counted_boardings=boardings_by_stop(city, one.counts, one.counts.boardings),
        )
        for one in city.periods
    )
    return Day(
        periods=tuple(periods),
        runs_today={name: runs[today.route_of_departure == route_id] for name, route_id in routes.items()},
        other_runs=runs[buses & ~today.runs_on(routes.values())],
        next_in_block=next_in_block,
        stays_aboard=stays_aboard,
        survey=ground.survey,
        route=ground.route,
    )
