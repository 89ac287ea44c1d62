"""A plan as map layers and tables."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.evaluation.scoring import evaluator_for, riders_gain_range
from gtfs_utndp.problem.catchments import NEAR_STOP_METRES
from gtfs_utndp.problem.network import Hop, Network
from gtfs_utndp.search.result import Result

from ..city.city import City
from ..city.timetable import Timetable
from ..common.geometry import WGS84, as_layer
from ..readers.line_layer import FIGURE_FIELDS, RECORD_FIELD
from ..readers.line_records import line_record, nodes_checksum
from ..scenarios.changes.context import EditContext, has_trips_to_change
from . import impacts
from .block_table import block_table
from .boardings import unmodelled_boardings
from .changes.effects import ChangeEffects
from .changes.plan_list import changes_of
from .changes.year import YearCounter
from .changes.year_text import YearTable
from .check import CheckSettings, can_check
from .comparison import Comparison
from .costs import total_cost, work_by_line
from .drawn_plan import DrawnPlan
from .feed_settings import FeedSettings
from .line_changes import LineChange
from .planned_timetable import planned_timetable
from .routed_curve import RoutedCurve
from .styling import DrawnLine


class MappedPlan(DrawnPlan):
    """A plan with its layers, in longitude and latitude, and its comparison with today."""

    def __init__(
        self,
        city: City,
        network: Result | Evaluation | Network,
        feed: FeedSettings | None = None,
        check: CheckSettings | None = None,
        drawn_on: City | None = None,
    ) -> None:
        super().__init__(city, network, drawn_on)
        self.feed = feed or FeedSettings()
        self.check_settings = check or CheckSettings()

    @cached_property
    def check(self) -> dict[str, Any] | None:
        """The timetable-based evaluation of the plan, if the city has a timetable and demand."""
        if not can_check(self.city):
            return None
        if self.budget_curve:
            return self.budget_curve.check_of(self.scored)
        return self.comparison.check.figures(self.whole_day)

    @cached_property
    def comparison(self) -> Comparison:
        """Today's timetable, if there is a network today, and then the plan's."""
        today = self.city.timetable
        if self.today and not today:
            today = planned_timetable(DrawnPlan(self.city, self.today), self.feed)
        return Comparison(self.city, today, [self.whole_day], self.check_settings)

    @property
    def line_changes(self) -> list[LineChange]:
        return self.comparison.line_changes(-1)

    @cached_property
    def equity(self) -> pd.DataFrame:
        assert self.check is not None
        return self.comparison.equity(-1, self.check)

    @cached_property
    def accessibility(self) -> gpd.GeoDataFrame:
        return as_layer(self.comparison.grid.table(-1), WGS84)

    @cached_property
    def paratransit_area(self) -> gpd.GeoDataFrame:
        parts = self.comparison.paratransit_area(-1)
        return self._layer(parts[parts.area_km2 > 0])

    @property
    def exported(self) -> Timetable:
        """The trips that its feed has."""
        is_whole_day = self.city.periods or self.feed.periods == "today"
        return self.whole_day if is_whole_day else planned_timetable(self, self.feed)

    @cached_property
    def budget_curve(self) -> RoutedCurve | None:
        """For a range of budgets: each level by the timetable-based evaluation."""
        if self.result and self.result.budget_curve and can_check(self.city):
            return RoutedCurve(self.city, self.result, self.check_settings)
        return None

    @cached_property
    def whole_day(self) -> Timetable:
        return planned_timetable(
            self, replace(self.feed, periods="today") if self.city.timetable else self.feed
        )

    @cached_property
    def blocks(self) -> pd.DataFrame | None:
        """What each bus of a whole day does. See `block_table`."""
        operation = self.scored.operation
        return block_table(operation, self.whole_day) if operation else None

    @cached_property
    def changes(self) -> ChangeEffects | None:
        """The plan as a list of changes, in a city that has today's timetable."""
        if not has_trips_to_change(self.city):
            return None
        evaluator = evaluator_for(self.city.instance, model=self.scored.model)
        return changes_of(self.scored, YearCounter(EditContext(self.city), evaluator))

    @property
    def year(self) -> YearTable | None:
        return self.changes.year if self.changes else None

    @cached_property
    def riders_gain_percent(self) -> tuple[float, float] | None:
        if self.today and self.scored.riders:
            return riders_gain_range(self.today, self.scored)
        return None

    def _layer(self, rows: Any, columns: list[str] | None = None) -> gpd.GeoDataFrame:
        return as_layer(pd.DataFrame(rows, columns=columns), self.city.about.crs).to_crs(WGS84)

    def _line_layer(self, scored: Evaluation, lines: list[DrawnLine]) -> gpd.GeoDataFrame:
        rows = []
        hours = self.city.about.hours
        work = work_by_line(scored, lines, hours)
        unmodelled = unmodelled_boardings(self.city, self.today) if self.today else {}
        for drawn, figures, boardings in zip(
            lines, scored.to_dict()["lines"], scored.boardings, strict=True
        ):
            own = work.get(drawn.line.name)
            boarded = float(sum(visits.sum() for visits in boardings))
            cost = own.cost(scored.model) if own else np.nan
            all_boardings = hours * boarded + unmodelled.get(drawn.route_id, 0.0)
            lengths_m = [one.path.length for one in drawn.patterns]
            shares = [one.pattern.share for one in drawn.patterns]
            paths = [shapely.LineString(one.layer_points) for one in drawn.patterns]
            rows.append(
                {
                    "line": drawn.line.name,
                    "name": drawn.long_name,
                    "route_id": drawn.route_id,
                    "status": drawn.status,
                    "mode": drawn.line.mode,
                    "fixed": drawn.line.fixed,
                    "unchanged": drawn.line.is_unchanged,
                    "headway_min": figures["headway"],
                    "buses": figures["buses"],
                    "length_km": np.average(lengths_m, weights=shares) / 1000,
                    "one_way_min": drawn.line.one_way_minutes,
                    "peak_load_per_hour": figures["peak_load"],
                    "boardings_per_hour": boarded,
                    "vehicle_hours": own.vehicle_hours if own else np.nan,
                    "cost": cost,
                    "cost_per_boarding": cost / all_boardings if all_boardings > 1e-6 else np.nan,
                    "bus_type": drawn.line.bus_type,
                    "locked": drawn.line.locked,
                    **self._through_the_day(figures),
                    **({"platform_hours": own and own.platform_hours} if scored.operation else {}),
                    "change": figures["change"],
                    "colour": f"#{drawn.colour}",
                    "lane": drawn.lane,
                    "geometry": shapely.MultiLineString(paths),
                }
            )
        return self._layer(rows)

    def _through_the_day(self, figures: dict[str, Any]) -> dict[str, Any]:
        headways = zip(self.city.periods, figures.get("headways", ()), strict=True)
        fields = {
            self.city.about.period_field(period.window): headway or np.nan
            for period, headway in headways
        }
        return fields | {
            name: figures[name] for name in ("first_trip", "last_trip") if name in figures
        }

    @cached_property
    def lines(self) -> gpd.GeoDataFrame:
        return self._line_layer(self.scored, self.drawn)

    @cached_property
    def editable_lines(self) -> gpd.GeoDataFrame:
        """The lines, each with the record that restores it exactly if its shape is left alone."""
        checksum = nodes_checksum(self.city.instance)
        figures = self.lines.filter(FIGURE_FIELDS).to_dict("records")
        records = [
            json.dumps(
                line_record(self.city.instance, drawn.line)
                | {"figures": own, "nodes_checksum": checksum}
            )
            for drawn, own in zip(self.drawn, figures, strict=True)
        ]
        return self.lines.assign(**{RECORD_FIELD: records})

    @cached_property
    def lines_today(self) -> gpd.GeoDataFrame:
        if self.today is None:
            return self.lines.iloc[:0]
        today = self._line_layer(self.today, self.drawn_today)
        return today.assign(
            status=today.line.map(self.lines.set_index("line").status).fillna("dropped"),
            change=today.line.map(self.scored.changes),
        )

    @cached_property
    def line_table(self) -> pd.DataFrame:
        """The plan's lines, then the dropped ones."""
        today = self.lines_today
        dropped = today[today.status == "dropped"][
            ["line", "name", "route_id", "status", "mode", "fixed", "change", "colour"]
        ].assign(buses=0, unchanged=False, locked=False)
        table = pd.concat(
            [pd.DataFrame(self.lines.drop(columns=["geometry", "lane"])), dropped],
            ignore_index=True,
        )
        changes = {change.name: change for change in self.line_changes}
        own = [changes.get(name) for name in table.line]
        return table.assign(
            headway_today_min=table.line.map(today.set_index("line").headway_min).astype(float),
            hours_change_percent=[one.hours_change_percent if one else np.nan for one in own],
            length_change_percent=[one.length_change_percent if one else np.nan for one in own],
            major_change=[bool(one and one.is_major) for one in own],
        )

    @cached_property
    def stops(self) -> gpd.GeoDataFrame:
        boardings: dict[str, float] = defaultdict(float)
        names = defaultdict(list)
        for drawn, by_pattern in zip(self.drawn, self.scored.boardings, strict=True):
            for stop_id in {stop_id for own in drawn.patterns for stop_id in own.stop_ids}:
                names[stop_id].append(drawn.line.name)
            for drawn_pattern, by_node in zip(drawn.patterns, by_pattern, strict=True):
                for stop_ids, trips in zip(drawn_pattern.node_stops, by_node.tolist(), strict=True):
                    for stop_id in stop_ids:
                        boardings[stop_id] += trips / len(stop_ids)
        visits = impacts.buses_per_hour_at(self.drawn)
        stops = self.stop_table.frame()
        stops = stops[stops.stop_id.isin(names)][
            ["stop_id", "name", "node_id", "is_new", "geometry"]
        ].reset_index(drop=True)
        return self._layer(
            stops.assign(
                lines=[", ".join(names[stop_id]) for stop_id in stops.stop_id],
                calls_per_hour=[float(visits[stop_id]) for stop_id in stops.stop_id],
                boardings_per_hour=[boardings[stop_id] for stop_id in stops.stop_id],
            )
        )

    @cached_property
    def link_loads(self) -> gpd.GeoDataFrame:
        ids = self.city.instance.node_ids
        links: dict[Hop, dict[str, Any]] = {}
        for drawn, by_pattern in zip(self.drawn, self.scored.loads, strict=True):
            if drawn.line.mode != "bus":
                continue
            capacity = self.scored.model.bus_type(drawn.line.bus_type).capacity
            for own, loads in zip(drawn.patterns, by_pattern, strict=True):
                buses = (drawn.line.buses_per_hour or 0) * own.pattern.share
                hops = zip(
                    pairwise(own.pattern.nodes),
                    pairwise(own.node_metres),
                    loads.tolist(),
                    strict=True,
                )
                for hop, span, load in hops:
                    if hop not in links:
                        street = shapely.LineString(own.path.between(*span))
                        links[hop] = defaultdict(
                            float, from_node=ids[hop[0]], to_node=ids[hop[1]], geometry=street
                        )
                    links[hop]["passengers_per_hour"] += load
                    links[hop]["buses_per_hour"] += buses
                    links[hop]["room"] += buses * capacity
        columns = [
            "from_node",
            "to_node",
            "passengers_per_hour",
            "buses_per_hour",
            "room",
            "geometry",
        ]
        layer = self._layer([dict(link) for link in links.values()], columns)
        return layer.assign(full_percent=100 * layer.passengers_per_hour / layer.room).drop(
            columns="room"
        )

    @cached_property
    def zones(self) -> gpd.GeoDataFrame:
        costs, unserved = self.trip_costs
        changes = {}
        if self.today:
            changes = {"cost_today_min": self.costs_today, "gain_min": self.costs_today - costs}
        return self._layer(
            impacts.zone_means(
                self.city,
                self.scored.model,
                cost_min=costs,
                **changes,
                unserved_percent=100 * unserved,
            )
        )

    @cached_property
    def stops_lost(self) -> gpd.GeoDataFrame:
        return self._layer(self.comparison.stop_changes(-1).lost)

    @cached_property
    def unserved(self) -> gpd.GeoDataFrame:
        """The nodes, or analysis zones, at which trips start or end that cannot be made."""
        trips = self.trip_costs[1] * self.trips_per_hour
        nodes = self.city.nodes.frame("node_id", "name", "geometry")
        if self.scored.model.name == "door-to-door":
            nodes = (
                nodes.iloc[self.city.nearest_node_to_place]
                .assign(geometry=self.city.places.geometry)
                .reset_index(drop=True)
            )
        nodes = nodes.assign(trips_per_hour=trips.sum(axis=0) + trips.sum(axis=1))
        return self._layer(nodes[nodes.trips_per_hour > 0])

    @cached_property
    def impact_figures(self) -> dict[str, Any]:
        """What `solve --json` adds to the measures."""
        plan: dict[str, Any] = impacts.service_figures(self.drawn_on, self.drawn)
        hours = self.city.about.hours
        plan["cost"] = total_cost(self.scored, self.drawn, hours)
        today = None
        if self.today:
            today = impacts.service_figures(self.city, self.drawn_today) | {
                "cost": total_cost(self.today, self.drawn_today, hours)
            }
            plan |= impacts.trip_shares(self.trips_per_hour, self.costs_today - self.trip_costs[0])
            lost = self.stops_lost
            statuses = Counter(self.line_table.status)
            plan["stops_lost"] = len(lost)
            plan["stops_lost_outside_zones"] = int(lost.outside_zones.sum())
            is_far = lost.nearest_served_stop_m > NEAR_STOP_METRES
            plan["stops_lost_over_400_m"] = int(is_far.sum())
            for status in ("kept", "changed", "new", "dropped"):
                plan[f"lines_{status}"] = statuses[status]
        return {"plan": plan, "today": today}
