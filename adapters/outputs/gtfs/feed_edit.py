"""Applying a planned day to today's feed.

Each of the plan's trips is one of three things. It is today's own, and keeps its rows. It is a copy
of one of today's at another time, or with another block. Or it is new. The edit keeps a flag for
each trip and each kind of date, from which the calendars are written at the end.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags

from ...analysis.drawn_plan import DrawnPlan
from ...analysis.shapes import with_fitted_shapes
from ...city.timetable import Departures, Timetable
from ...common.clock import format_seconds, parse_date
from ...common.text import ids_apart, unused_id
from ...readers.gtfs.departures import Schedule
from ...readers.gtfs.tables import FLEX_COLUMNS
from . import inheritance, rows
from .calendars import with_calendars
from .changed_lines import line_change
from .departures import (
    departures_in_feed,
    departures_of,
    nearest_rows,
    with_feed_clock,
    with_sources,
)
from .fares import timeframe_dates
from .ids import PENDING, NewIds, Tables, defined_ids, ids_in, joined, renamed
from .other_days import ExportDates
from .tidying import tidied
from .trip_copies import copied_trips, shift_seconds

PREFIX = "plan:"


@dataclass(frozen=True, kw_only=True)
class PlannedDay:
    """A plan's trips for one day, and when they run. Flags are by kind of date."""

    plan: DrawnPlan
    today: Timetable | None
    timetable: Timetable
    prefix: str = PREFIX
    """For the ids of its trips and blocks that are in use already."""
    is_planned_date: Flags
    """The date that the plan was made for."""
    is_edited: Flags
    """Today's timetable runs, with the plan's changes made to it."""
    is_replaced: Flags
    """The plan's day runs whole, in place of whatever its routes run today."""


class FeedEdit:
    """Today's feed, as days are applied to it. Call `apply` for each, and then `finished`."""

    def __init__(
        self, today: Tables, schedule: Schedule | None, dates: ExportDates, agency_id: str
    ) -> None:
        self.today = today
        self.schedule = schedule
        self.dates = dates
        self.agency_id = agency_id
        self.in_feed = departures_in_feed(schedule) if schedule else None
        self.tables = today
        """With the rows that have been added. None is taken out until the end."""
        trips = today["trips"]
        self.trips_by_line = trips
        """Today's trips, each with the route_id that its line goes by."""
        if schedule:
            self.trips_by_line = trips.assign(route_id=schedule.line_route_id(trips.route_id))
        self.runs_today = pd.DataFrame(dates.kinds_of_trips(trips.service_id), trips.trip_id)
        self.runs = self.runs_today.copy()
        """By trip_id and kind of date."""
        self.blocks: dict[str, str] = {}
        """By trip_id, where the plan sets one."""
        self.claimed: set[str] = set()
        """Today's trips whose own rows a planned day uses."""
        self.moved_seconds: dict[str, float] = {}
        """By a copy's trip_id. It is NaN for one run among several of a trip."""
        self.wanted_ids: dict[str, tuple[str, str]] = {}
        """By pending trip_id: the id that it is to have, and the prefix if that is taken."""
        self.shape_ids: dict[str, str] = {}
        """What the plan's shapes are called in the feed, once one of its days has added them."""
        self.dates_left_alone: Counter[str] = Counter()
        """By changed route: the dates on which it keeps another timetable."""
        self.routes_without_flex: set[str] = set()
        """The routes that serve some place on request today, and whose new trips do not."""

    def apply(self, day: PlannedDay) -> None:
        """Put a planned day in the place of today's trips, on its dates."""
        today = self._todays_departures(day)
        planned = with_sources(departures_of(day.timetable), today)
        is_new = planned.source_id == ""
        has_own_id = planned.is_as_today & (planned.trip_id == planned.source_id)
        is_kept = has_own_id & ~(planned.trip_id.isin(self.claimed) & (planned.block_id != ""))
        self.claimed |= set(planned.trip_id[is_kept])
        runs = self._dates_of_plan(day, today, planned)
        self._keep_on_demand_trips(day)
        new_ids = self._new_trip_ids(planned[~is_kept], day.prefix)
        kept_ids = planned.trip_id[is_kept].unique()
        self.runs.loc[kept_ids] |= runs.loc[kept_ids]
        self.runs = pd.concat([self.runs, runs.loc[list(new_ids)].rename(index=new_ids)])
        planned = planned.assign(trip_id=[new_ids.get(one, one) for one in planned.trip_id])
        self._set_blocks(planned, today, day.prefix)
        if (is_copy := ~is_kept & ~is_new).any():
            self._add_copies(planned[is_copy])
        if is_new.any():
            new = planned[is_new]
            self._add_new_trips(day, pd.concat([new, self._redraw_other_trips(day, planned)]))

    def _redraw_other_trips(self, day: PlannedDay, planned: pd.DataFrame) -> pd.DataFrame:
        """Move onto a redrawn line's new streets those of its trips that the plan does not replace.

        They are such as a Friday's late ones. Each keeps its time and its dates, and otherwise runs
        as the nearest of the plan's. A special trip that the plan keeps stays as it is on every
        date. Give the departures of the trips that are moved.
        """
        new = planned[planned.source_id == ""]
        if self.in_feed is None:
            return new.iloc[:0]
        redrawn = {one.route_id for one in day.plan.drawn if one.status == "changed"}
        left = self.in_feed[self.in_feed.route_id.isin(redrawn & set(new.route_id))]
        keys = ["route_id", "seconds"]
        kept = pd.MultiIndex.from_frame(planned[planned.source_id != ""][keys])
        left = left[~pd.MultiIndex.from_frame(left[keys]).isin(kept)]
        dates = self.runs.loc[left.trip_id].to_numpy() & day.is_edited
        left = left[dates.any(axis=1)]
        if left.empty:
            return new.iloc[:0]
        self._take_off(left.trip_id.drop_duplicates(), day.is_edited)
        nearest = nearest_rows(left, new, ["route_id", "direction_id"])
        nearest = nearest.where(nearest >= 0, nearest_rows(left, new, ["route_id"]))
        wanted_ids = left.trip_id + "@" + left.seconds.map(format_seconds)
        moved = new.loc[nearest].set_axis(left.index)
        moved = moved.assign(trip_id=wanted_ids, seconds=left.seconds, headway=0)
        moved["trip_id"] = moved.trip_id.map(self._new_trip_ids(moved, day.prefix))
        runs = pd.DataFrame(dates[dates.any(axis=1)], moved.trip_id)
        self.runs = pd.concat([self.runs, runs[~runs.index.duplicated()]])
        return moved.drop_duplicates("trip_id")

    def _todays_departures(self, day: PlannedDay) -> pd.DataFrame:
        """List the planned date's departures that have rows in the feed."""
        timetable = day.today
        if timetable is None or self.in_feed is None or not day.plan.city.feeds:
            return departures_of(day.timetable).iloc[:0].assign(to_feed_seconds=0)
        return with_feed_clock(departures_of(timetable), self.in_feed)

    def _dates_of_plan(
        self, day: PlannedDay, today: pd.DataFrame, planned: pd.DataFrame
    ) -> pd.DataFrame:
        """Take today's trips off the dates on which the plan replaces them.

        Give the dates of the plan's own, by trip_id and kind of date.
        """
        routes_today = day.plan.city.route_ids_today
        trips = self.trips_by_line
        trips = trips[~trips.trip_id.isin(self._only_on_demand_ids)]
        self._take_off(trips.trip_id[trips.route_id.isin(routes_today)], day.is_replaced)
        own = planned.drop_duplicates("trip_id").set_index("trip_id")
        runs = pd.DataFrame(np.tile(day.is_replaced, (len(own), 1)), own.index)
        if not day.is_edited.any():
            return runs
        as_today = own.source_id[own.is_as_today]
        runs.loc[as_today.index] |= self.runs_today.loc[as_today].to_numpy() & day.is_edited
        self._take_off(as_today.drop_duplicates(), day.is_edited)
        runs.loc[~own.route_id.isin(today.route_id)] |= day.is_edited
        dropped = set(today.route_id) - set(own.route_id)
        self._take_off(trips.trip_id[trips.route_id.isin(dropped)], day.is_edited)
        today = today.assign(
            seconds=today.seconds + today.to_feed_seconds, is_changed=~today.trip_id.isin(as_today)
        )
        changed = own[~own.is_as_today]
        changed_routes = {*today.route_id[today.is_changed], *changed.route_id} - dropped
        for route_id, line_today in today[today.route_id.isin(changed_routes)].groupby("route_id"):
            source_ids = changed.source_id[changed.route_id == route_id]
            source_ids = source_ids.where(source_ids == source_ids.index, "")
            runs.loc[source_ids.index] |= self._change_line(day, line_today, source_ids)
        return runs

    @cached_property
    def _on_demand_ids(self) -> set[str]:
        """Today's trips that serve some place on request, under GTFS-Flex."""
        stop_times = self.today["stop_times"]
        return {
            trip_id
            for column in set(FLEX_COLUMNS).intersection(stop_times)
            for trip_id in stop_times.trip_id[stop_times[column] != ""]
        }

    @cached_property
    def _only_on_demand_ids(self) -> set[str]:
        """Those that have no departure time. A plan neither counts their cost nor removes them."""
        if self.in_feed is None:
            return set()
        return self._on_demand_ids - set(self.in_feed.trip_id)

    def _keep_on_demand_trips(self, day: PlannedDay) -> None:
        """Let the planned date's GTFS-Flex trips run wherever its timetable does."""
        about = day.plan.city.about
        if self.dates.week or not (self.schedule and about.date):
            return
        trips = self.today["trips"]
        running = self.schedule.services.get(parse_date(about.date), set())
        is_on_demand = trips.trip_id.isin(self._only_on_demand_ids)
        trip_ids = trips.trip_id[is_on_demand & trips.service_id.isin(running)]
        self.runs.loc[trip_ids.to_numpy(), np.flatnonzero(day.is_replaced)] = True

    def _change_line(self, day: PlannedDay, today: pd.DataFrame, source_ids: pd.Series) -> Flags:
        """Take a line's replaced trips off their dates, and give the dates of its new ones."""
        assert self.in_feed is not None
        route_id = today.route_id.iloc[0]
        in_feed = self.in_feed[self.in_feed.route_id == route_id]
        runs_today = self.runs_today.loc[in_feed.trip_id].to_numpy()
        change = line_change(today, in_feed, runs_today, day.is_planned_date)
        self.runs.loc[change.replaced.index] &= ~(change.replaced & day.is_edited)
        if left_alone := self.dates.count(change.has_other_timetable & day.is_edited):
            self.dates_left_alone[route_id] += left_alone
        # A shifted trip runs only where its source did. A new trip, or an extra copy, has none.
        stands_for = change.stands_for.reindex(source_ids, fill_value=True).to_numpy(bool)
        return np.asarray((stands_for | day.is_planned_date) & change.holds & day.is_edited)

    def _take_off(self, trip_ids: pd.Series, kinds: Flags) -> None:
        self.runs.loc[trip_ids.to_numpy(), np.flatnonzero(kinds)] = False

    def _new_trip_ids(self, added: pd.DataFrame, prefix: str = PREFIX) -> dict[str, str]:
        """Give the trips that need rows of their own a pending id each."""
        new_ids = {}
        for trip_id in added.trip_id.unique():
            new_ids[trip_id] = f"{PENDING}{len(self.wanted_ids)}"
            self.wanted_ids[new_ids[trip_id]] = trip_id, prefix
        return new_ids

    def _set_blocks(self, planned: pd.DataFrame, today: pd.DataFrame, prefix: str) -> None:
        """Note the plan's blocks, under ids that no other trip of the feed has."""
        blocks_today = today.drop_duplicates("trip_id").set_index("trip_id").block_id
        is_unchanged = planned.block_id == planned.source_id.map(blocks_today.to_dict())
        # A trip that keeps its rows and gets no new block stays in today's.
        stays = (planned.block_id == "") & (planned.trip_id == planned.source_id)
        own = planned[~is_unchanged & ~stays]
        taken = ids_in(self.today, "trips", "block_id") | set(self.blocks.values())
        new_ids = ids_apart(set(own.block_id) - {""}, taken, prefix)
        for trip_id, block_id in zip(own.trip_id, own.block_id, strict=True):
            self.blocks[trip_id] = new_ids.get(block_id, block_id)

    def _add_copies(self, departures: pd.DataFrame) -> None:
        """Add the rows of trips that repeat today's, and note how far each has moved."""
        assert self.schedule is not None
        shifts = shift_seconds(departures, self.schedule)
        is_repeated = departures.source_id.isin(ids_in(self.today, "frequencies", "trip_id"))
        is_one_of_several = shifts.index.isin(departures.trip_id[is_repeated])
        self.moved_seconds |= shifts.where(~is_one_of_several).to_dict()
        self.tables = joined(self.tables, copied_trips(self.today, departures, self.schedule))

    def _add_new_trips(self, day: PlannedDay, departures: pd.DataFrame) -> None:
        """Add the rows of trips that today's feed lacks, with their shapes, routes and stops."""
        city = day.plan.city
        own = departures.drop_duplicates("trip_id")
        timetable = day.timetable
        if not city.feeds:
            pending_ids = {self.wanted_ids[one][0]: one for one in own.trip_id}
            timetable = timetable.renamed({"trip_id": pending_ids})
        timetable = replace(
            timetable,
            trips=timetable.trips[own.trip.to_numpy()].with_(trip_id=own.trip_id.to_numpy()),
        )
        row_of_trip = pd.Index(own.trip_id).get_indexer(departures.trip_id)
        timetable = timetable.only(Departures.of(departures.assign(trip=row_of_trip)))
        timetable = with_fitted_shapes(timetable, city.plane)
        added_before = set(self.shape_ids.values())
        timetable = timetable.renamed(self._ids_apart_from_todays(day.plan, timetable))
        metres_per_unit = inheritance.metres_per_unit(self.today, city.plane)
        new = rows.trip_tables(timetable, city.plane, metres_per_unit)
        new["shapes"] = new["shapes"][~new["shapes"].shape_id.isin(added_before)]
        new["frequencies"] = rows.frequency_rows(departures)
        if city.feeds and (today := day.today):
            is_bus = np.isin(today.trips.route_id, today.bus_route_ids)
            bus_trip_ids = set(today.trips.trip_id[is_bus])
            redrawn = [one.route_id for one in day.plan.drawn if one.status != "kept"]
            by_line = self.today | {"trips": self.trips_by_line}
            new = inheritance.inherit_for_trips(new, by_line, bus_trip_ids, redrawn)
            new |= inheritance.inherited_translations(new, self.today)
            trips = self.trips_by_line
            on_demand = trips.route_id[trips.trip_id.isin(bus_trip_ids & self._on_demand_ids)]
            self.routes_without_flex |= set(on_demand) & set(new["trips"].route_id)
            is_model = trips.trip_id.isin(bus_trip_ids)
            new["trips"] = inheritance.with_own_routes(
                new["trips"], trips[is_model], self.today["trips"].route_id[is_model]
            )
        else:
            # A city that lacks its feed has the rules in its timetable, unless another feed has
            # them.
            if "transfers" not in self.today:
                new["transfers"] = rows.transfer_rows(timetable.transfers)
        routes = self._new_routes(day, timetable)
        self.tables = joined(self.tables, new, routes, self._new_stops(day, timetable))

    def _ids_apart_from_todays(self, plan: DrawnPlan, timetable: Timetable) -> NewIds:
        """Rename what the plan has added, where another day of the feed uses its id."""
        new_routes = [one.route_id for one in plan.drawn if one.status == "new"]
        new_stops = plan.stop_table.stop_id[plan.stop_table.is_new]
        taken = defined_ids(self.tables, "shape_id")
        for shape_id in sorted(timetable.shapes.keys() - self.shape_ids.keys()):
            self.shape_ids[shape_id] = unused_id(shape_id, taken, PREFIX)
        return {
            "route_id": ids_apart(new_routes, defined_ids(self.today, "route_id"), PREFIX),
            "stop_id": ids_apart(new_stops, defined_ids(self.today, "stop_id"), PREFIX),
            "shape_id": self.shape_ids,
        }

    def _new_routes(self, day: PlannedDay, timetable: Timetable) -> Tables:
        routes = timetable.routes
        routes = routes[~np.isin(routes.route_id, list(defined_ids(self.tables, "route_id")))]
        if not routes:
            return {}
        table = rows.route_rows(routes, {one.route_id: one.colour for one in day.plan.drawn})
        if self.agency_id:
            table.insert(1, "agency_id", self.agency_id)
        today = day.plan.city.timetable
        models = self.today["routes"]
        models = models[models.route_id.isin(today.bus_route_ids if today else [])]
        if "agency_id" in models:
            # Another operator's fares are not the new line's.
            models = models[models.agency_id.isin([self.agency_id, ""])]
        return inheritance.inherit_for_routes(table, self.today, set(models.route_id))

    def _new_stops(self, day: PlannedDay, timetable: Timetable) -> Tables:
        stops = timetable.stops.frame()
        stops = stops[~stops.stop_id.isin(defined_ids(self.tables, "stop_id"))]
        if stops.empty:
            return {}
        city = day.plan.city
        return inheritance.inherit_for_stops(
            rows.stop_rows(stops), self.today, set(city.stops.stop_id), city.plane
        )

    def list_repeating_trips(self) -> None:
        """Make each run of the trips that are left in frequencies.txt a trip of its own."""
        if self.in_feed is None:
            return
        running = self.runs.index[self.runs.any(axis=1)]
        runs = self.in_feed[(self.in_feed.headway > 0) & self.in_feed.trip_id.isin(running)]
        if runs.empty:
            return
        times = runs.seconds.map(format_seconds)
        runs = runs.assign(source_id=runs.trip_id, trip_id=runs.trip_id + "@" + times, headway=0)
        runs = runs.drop_duplicates("trip_id")
        runs = runs.assign(trip_id=runs.trip_id.map(self._new_trip_ids(runs)))
        dates = self.runs.loc[runs.source_id].set_axis(runs.trip_id)
        self.runs.loc[runs.source_id.unique()] = False
        self.runs = pd.concat([self.runs, dates])
        self.blocks |= dict.fromkeys(runs.trip_id, "")
        self._add_copies(runs)

    def finished(self, planned_date: date) -> Tables:
        """Give the feed, with its calendars, and without whatever no longer runs."""
        trips = self.tables["trips"]
        runs = self.runs.loc[trips.trip_id].to_numpy(bool)
        # A trip that never runs today is no concern of the plan's.
        stays = runs.any(axis=1) | trips.service_id.isin(self.dates.idle_service_ids).to_numpy()
        trips = trips[stays]
        if any(self.blocks.values()) or "block_id" in trips:
            blocks = zip(trips.trip_id, trips.get("block_id", [""] * len(trips)), strict=True)
            trips = trips.assign(block_id=[self.blocks.get(one, block) for one, block in blocks])
        runs_by_table = {"trips": runs[stays]}
        if self.schedule and ids_in(self.today, "timeframes", "service_id"):
            runs_by_table["timeframes"] = timeframe_dates(
                self.today["timeframes"], self.schedule, self.dates, planned_date, runs.any(axis=0)
            )
        tables = with_calendars(self.tables | {"trips": trips}, runs_by_table, self.dates)
        tables = self._without_broken_transfers(tables)
        tables = tidied(tables, self.tables, keeps_unused_services=self.dates.week is not None)
        taken = set(trips.trip_id)
        final_ids = {
            pending: unused_id(wanted, taken, prefix)
            for pending, (wanted, prefix) in self.wanted_ids.items()
            if pending in taken
        }
        taken = defined_ids(tables, "attribution_id")
        attribution_ids = {
            pending: unused_id(pending.partition(PENDING)[0], taken, PREFIX)
            for pending in sorted(taken)
            if PENDING in pending
        }
        return renamed(tables, {"trip_id": final_ids, "attribution_id": attribution_ids})

    def _without_broken_transfers(self, tables: Tables) -> Tables:
        """Leave out the rules between two trips that have moved against each other."""
        rules = tables.get("transfers")
        if rules is None or not {"from_trip_id", "to_trip_id"} <= set(rules):
            return tables
        holds = [
            not (first and second)
            or self.moved_seconds.get(first, 0) == self.moved_seconds.get(second, 0)
            for first, second in zip(rules.from_trip_id, rules.to_trip_id, strict=True)
        ]
        return tables | {"transfers": rules[np.array(holds, bool)]}
