"""Which of the model's boardings and alightings each count stands for."""

from __future__ import annotations

from functools import cached_property
from math import isfinite

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.estimation.matrix_fit import BOARDING, Count
from gtfs_utndp.problem.model import Model

from ..city.city import City
from ..city.tables import Counts, LineFit, NodeFit

# A count's variance for each passenger. A line's total must be met; the model's places blur its stops.
LINE_LOOSENESS, STOP_LOOSENESS = 0.01, 0.7
# A line with no count is expected, loosely, to carry what the others do for its bus-hours.
UNCOUNTED_LOOSENESS = 0.7


class CountedCalls:
    """Passengers are an hour's. Stops outside the zones, whose riders the model cannot have, are left out."""

    def __init__(self, city: City, counts: Counts) -> None:
        self.city, rows = city, []
        patterns = [(own, pattern) for own in city.lines_today for pattern in own.line.patterns]
        for row, (own, pattern) in enumerate(patterns):
            rows += [
                (own.line.name, own.route_id, call.stop_id, row, call.node_call, pattern.nodes[call.node_call])
                for call in pattern.stops
                if call.node_call >= 0
            ]
        self.calls = pd.DataFrame(rows, columns=["line", "route_id", "stop_id", "row", "call", "node"])
        table = counts.frame()
        table[["boardings", "alightings"]] /= city.about.hours
        self.by_line = table[(table.stop_id == "") & (table.route_id != "")].set_index("route_id").boardings
        at_stops = table[table.stop_id != ""].assign(node=table.stop_id.map(city.node_of_stop)).dropna(subset="node")
        # A count at a stop that its line does not serve in the window still belongs to the line's total.
        self.at_stops = at_stops[at_stops.route_id.isin(["", *self.calls.route_id])].astype({"node": int})
        self.counted_calls = pd.concat(
            [
                self.calls[self.calls.route_id.isin(self.at_stops.route_id)].assign(key=lambda own: own.route_id),
                self.calls[self.calls.stop_id.isin(self.at_stops.stop_id[self.at_stops.route_id == ""])].assign(key=""),
            ]
        ).drop_duplicates(["row", "call"])

    @cached_property
    def line_totals(self) -> pd.Series:
        """By route_id."""
        inside = {own.route_id: 1 - own.line.outside_share for own in self.city.lines_today}
        summed = self.at_stops[self.at_stops.route_id != ""].groupby("route_id").boardings.sum()
        totals = summed.combine_first(self.by_line * pd.Series(inside)).dropna()
        return totals[totals.index.isin(self.calls.route_id)]

    def observations(self) -> list[Count]:
        city, found = self.city, list[Count]()
        hours = pd.Series(
            {own.route_id: own.line.shared_hours(Model()) for own in city.lines_today if own.line.mode == "bus"}
        )
        counted = self.line_totals.index.intersection(hours.index)
        for route_id, own in self.calls.drop_duplicates(["row", "call"]).groupby("route_id"):
            events = [(BOARDING, row, call) for row, call in zip(own.row, own.call, strict=True)]
            if route_id in self.line_totals:
                found.append(Count(events, self.line_totals[route_id], LINE_LOOSENESS))
            elif route_id in hours and len(counted):
                found.append(
                    Count(
                        events,
                        hours[route_id] * self.line_totals[counted].sum() / hours[counted].sum(),
                        UNCOUNTED_LOOSENESS,
                    )
                )
        # Everyone in a place uses the same few nodes, so counts are compared place by place.
        place = cKDTree(shapely.get_coordinates(city.places.geometry)).query(city.centres)[1]
        sums = self.at_stops.groupby(["route_id", place[self.at_stops.node]])[["boardings", "alightings"]].sum(
            min_count=1
        )
        figures, events_at_stops = dict(zip(sums.index, sums.to_numpy().tolist(), strict=True)), []
        for key, own in self.counted_calls.groupby(["key", place[self.counted_calls.node]]):
            for kind, passengers in enumerate(figures.get(key, ())):
                events = [
                    (kind, row, call) for row, call in zip(own.row, own.call, strict=True) if kind == BOARDING or call
                ]
                found += [Count(events, passengers, STOP_LOOSENESS)] if events and isfinite(passengers) else []
                events_at_stops += events if kind == BOARDING and not key[0] else []
        if events_at_stops:
            found.append(
                Count(events_at_stops, self.at_stops.boardings[self.at_stops.route_id == ""].sum(), LINE_LOOSENESS)
            )
        if not any(count.passengers for count in found):
            raise InputError("None of the counted boardings lies within the zones, on a line that runs in the window.")
        return found

    def fit(self, boardings: Floats) -> tuple[LineFit, NodeFit]:
        """From the model's boardings, by pattern and call."""
        city, hours = self.city, self.city.about.hours
        calls, counted = self.calls.drop_duplicates(["row", "call"]), self.counted_calls
        by_line = (
            calls.assign(modelled=hours * boardings[calls.row, calls.call])
            .groupby(["route_id", "line"])
            .modelled.sum()
            .reset_index()
        )
        lines = by_line.assign(counted=hours * by_line.route_id.map(self.line_totals))
        by_node = hours * self.at_stops.groupby("node").boardings.sum()
        nodes = by_node.index.to_numpy(int)
        modelled = np.bincount(
            counted.node.to_numpy(int),
            hours * boardings[counted.row.to_numpy(int), counted.call.to_numpy(int)],
            len(city.nodes),
        )
        return LineFit.of(lines), NodeFit(
            city.nodes.node_id[nodes],
            by_node.to_numpy(float),
            modelled[nodes].astype(float),
            city.nodes.geometry[nodes],
        )
