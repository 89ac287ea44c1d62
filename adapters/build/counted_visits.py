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
from gtfs_utndp.problem.model import Model
from gtfs_utndp.riders.estimation.matrix_fit import BOARDING, Count

from ..city.city import City
from ..city.tables import Counts, LineFit, NodeFit

# A count's variance for each passenger. A line's total must be met; the analysis zones blur its
# stops.
LINE_VARIANCE_RATIO = 0.01
STOP_VARIANCE_RATIO = 0.7
# A line with no count is expected, loosely, to carry what the others do for its bus-hours.
UNCOUNTED_VARIANCE_RATIO = 0.7


class CountedVisits:
    """Today's stop visits, matched to the counts. Passengers are an hour's.

    Stops outside the zones, whose riders the model cannot have, are left out.
    """

    def __init__(self, city: City, counts: Counts) -> None:
        self.city = city
        rows = []
        patterns = [(own, pattern) for own in city.lines_today for pattern in own.line.patterns]
        for row, (own, pattern) in enumerate(patterns):
            rows += [
                (
                    own.line.name,
                    own.route_id,
                    visit.stop_id,
                    row,
                    visit.node_call,
                    pattern.nodes[visit.node_call],
                )
                for visit in pattern.stops
                if visit.node_call >= 0
            ]
        self.visits = pd.DataFrame(
            rows, columns=["line", "route_id", "stop_id", "row", "visit", "node"]
        )
        table = counts.frame()
        table[["boardings", "alightings"]] /= city.about.hours
        self.by_line = (
            table[(table.stop_id == "") & (table.route_id != "")].set_index("route_id").boardings
        )
        at_stops = (
            table[table.stop_id != ""]
            .assign(node=table.stop_id.map(city.node_of_stop))
            .dropna(subset="node")
        )
        # A count at a stop that its line does not serve in the window still belongs to the line's
        # total.
        self.at_stops = at_stops[at_stops.route_id.isin(["", *self.visits.route_id])].astype(
            {"node": int}
        )
        # `key` is the route_id that a visit was counted under, and is blank where its stop was
        # counted as a whole.
        by_line = self.visits[self.visits.route_id.isin(self.at_stops.route_id)]
        by_stop = self.visits[
            self.visits.stop_id.isin(self.at_stops.stop_id[self.at_stops.route_id == ""])
        ]
        counted = pd.concat([by_line.assign(key=by_line.route_id), by_stop.assign(key="")])
        self.counted_visits = counted.drop_duplicates(["row", "visit"])

    @cached_property
    def line_totals(self) -> pd.Series:
        """Each counted line's boardings inside the zones, by route_id."""
        inside = {own.route_id: 1 - own.line.outside_share for own in self.city.lines_today}
        summed = self.at_stops[self.at_stops.route_id != ""].groupby("route_id").boardings.sum()
        totals = summed.combine_first(self.by_line * pd.Series(inside)).dropna()
        return totals[totals.index.isin(self.visits.route_id)]

    def observations(self) -> list[Count]:
        """List what the matrix is to be fitted to."""
        found = self._of_lines() + self._of_stops()
        if not any(count.passengers for count in found):
            raise InputError(
                "None of the counted boardings lies within the zones, on a line that runs in the "
                "window."
            )
        return found

    def _of_lines(self) -> list[Count]:
        buses = [own for own in self.city.lines_today if own.line.mode == "bus"]
        hours = pd.Series({own.route_id: own.line.shared_hours(Model()) for own in buses})
        counted = self.line_totals.index.intersection(hours.index)
        found = []
        for route_id, own in self.visits.drop_duplicates(["row", "visit"]).groupby("route_id"):
            events = [(BOARDING, row, visit) for row, visit in zip(own.row, own.visit, strict=True)]
            if route_id in self.line_totals:
                found.append(Count(events, self.line_totals[route_id], LINE_VARIANCE_RATIO))
            elif route_id in hours and len(counted):
                expected = hours[route_id] * self.line_totals[counted].sum() / hours[counted].sum()
                found.append(Count(events, expected, UNCOUNTED_VARIANCE_RATIO))
        return found

    def _of_stops(self) -> list[Count]:
        """Everyone in an analysis zone uses the same few nodes, so stops are compared by zone."""
        zone_of_node = cKDTree(shapely.get_coordinates(self.city.places.geometry)).query(
            self.city.centres
        )[1]
        groups = self.at_stops.groupby(["route_id", zone_of_node[self.at_stops.node]])
        sums = groups[["boardings", "alightings"]].sum(min_count=1)
        figures = dict(zip(sums.index, sums.to_numpy().tolist(), strict=True))
        found = []
        boardings_of_any_line = []
        for (route_id, zone), own in self.counted_visits.groupby(
            ["key", zone_of_node[self.counted_visits.node]]
        ):
            for kind, passengers in enumerate(figures.get((route_id, zone), ())):
                visits = zip(own.row, own.visit, strict=True)
                events = [
                    (kind, row, visit) for row, visit in visits if kind == BOARDING or visit > 0
                ]
                if events and isfinite(passengers):
                    found.append(Count(events, passengers, STOP_VARIANCE_RATIO))
                if kind == BOARDING and not route_id:
                    boardings_of_any_line += events
        if boardings_of_any_line:
            total = self.at_stops.boardings[self.at_stops.route_id == ""].sum()
            found.append(Count(boardings_of_any_line, total, LINE_VARIANCE_RATIO))
        return found

    def fit(self, boardings: Floats) -> tuple[LineFit, NodeFit]:
        """Set the model's boardings beside the counts of each line and of each node."""
        city = self.city
        hours = self.city.about.hours
        visits = self.visits.drop_duplicates(["row", "visit"])
        counted = self.counted_visits
        by_line = (
            visits.assign(modelled=hours * boardings[visits.row, visits.visit])
            .groupby(["route_id", "line"])
            .modelled.sum()
            .reset_index()
        )
        lines = by_line.assign(counted=hours * by_line.route_id.map(self.line_totals))
        by_node = hours * self.at_stops.groupby("node").boardings.sum()
        nodes = by_node.index.to_numpy(int)
        modelled = np.bincount(
            counted.node.to_numpy(int),
            hours * boardings[counted.row.to_numpy(int), counted.visit.to_numpy(int)],
            len(city.nodes),
        )
        return LineFit.of(lines), NodeFit(
            city.nodes.node_id[nodes],
            by_node.to_numpy(float),
            modelled[nodes].astype(float),
            city.nodes.geometry[nodes],
        )
