"""`Plan`: a network as map layers and tables."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection
from functools import cached_property
from html import escape
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some
from gtfs_utndp.evaluation import Evaluation, evaluate, trip_costs
from gtfs_utndp.network import INBOUND, Network
from gtfs_utndp.result import Result, format_rows, measure_rows

from ..city.model import City
from ..geometry import WGS84
from . import impacts
from .drawing import Draughtsman
from .liveries import DrawnLine, dress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SERVICE_LABELS = {
    "vehicle_km": "Vehicle-km an hour, all bus lines",
    "people_near_stop": "People within 400 m of a stop",
    "people_near_frequent_stop": "People within 400 m of a bus every 15 min",
}


class Plan:
    """A network on its city's streets. Layers are GeoDataFrames in longitude and latitude.

    Where a line has a choice of stops within a node, it prefers those in `must_call`.
    """

    def __init__(self, city: City, network: Result | Evaluation | Network, *, must_call: Collection[str] = ()) -> None:
        self._city, self._must_call = city, must_call
        self._result = network if isinstance(network, Result) else None
        chosen = network.best if isinstance(network, Result) else network
        self._scored = chosen if isinstance(chosen, Evaluation) else evaluate(city.instance, chosen)
        self._today = evaluate(city.instance, model=self._scored.model) if city.instance.today else None
        stops = city.tables["stops"]
        self._stop_names = {
            stop_id: name or f"Stop {stop_id}" for stop_id, name in zip(stops.stop_id, stops["name"], strict=True)
        }
        flags = (("modelled demand", city.about.demand_modelled), ("schematic map", city.about.schematic))
        self._caveats = [caveat for caveat, applies in flags if applies]

    def _searched(self) -> Result:
        if self._result is None:
            raise InputError("This needs the Result of a search, not a single network.")
        return self._result

    def _draw(self, scored: Evaluation | None) -> list[DrawnLine]:
        draughtsman, lines = Draughtsman(self._city, self._must_call), scored.network.lines if scored else ()
        return dress(self._city, lines, [draughtsman.runs(line) for line in lines], self._stop_names)

    @cached_property
    def _drawn(self) -> list[DrawnLine]:
        return self._draw(self._scored)

    @cached_property
    def _drawn_today(self) -> list[DrawnLine]:
        return self._draw(self._today)

    @cached_property
    def _trip_costs(self) -> tuple[Floats, Floats]:
        return trip_costs(self._city.instance, self._scored)

    @cached_property
    def _costs_today(self) -> Floats:
        return (trip_costs(self._city.instance, self._today) if self._today else self._trip_costs)[0]

    def _layer(self, rows: Any, columns: list[str] | None = None) -> gpd.GeoDataFrame:
        table = pd.DataFrame(rows, columns=columns)
        shapes = gpd.GeoSeries(table.pop("geometry").to_numpy(object), index=table.index, crs=self._city.about.crs)
        return gpd.GeoDataFrame(table, geometry=shapes).to_crs(WGS84)

    def _line_layer(self, scored: Evaluation, lines: list[DrawnLine]) -> gpd.GeoDataFrame:
        rows = []
        for drawn, figures, boardings in zip(lines, scored.to_dict()["lines"], scored.boardings, strict=True):
            # Both ways point the same way, so that a lane's offset falls on the same side.
            shapes = [run.path.points[:: -1 if run.pattern.direction == INBOUND else 1] for run in drawn.runs]
            rows.append(
                {
                    "line": drawn.line.name,
                    "name": drawn.long_name,
                    "route_id": drawn.route_id,
                    "status": drawn.status,
                    "mode": drawn.line.mode,
                    "fixed": drawn.line.fixed,
                    "headway_min": figures["headway"],
                    "buses": figures["buses"],
                    "length_km": np.average(
                        [run.path.length for run in drawn.runs], weights=[run.pattern.share for run in drawn.runs]
                    )
                    / 1000,
                    "one_way_min": drawn.line.one_way_minutes,
                    "peak_load_per_hour": figures["peak_load"],
                    "boardings_per_hour": float(sum(calls.sum() for calls in boardings)),
                    "colour": f"#{drawn.colour}",
                    "lane": drawn.lane,
                    "geometry": shapely.MultiLineString([shapely.LineString(points) for points in shapes]),
                }
            )
        return self._layer(rows)

    @cached_property
    def lines(self) -> gpd.GeoDataFrame:
        """A row for each line, with its headway, buses, length and peak load."""
        return self._line_layer(self._scored, self._drawn)

    @cached_property
    def _lines_today(self) -> gpd.GeoDataFrame:
        if self._today is None:
            return self.lines.iloc[:0]
        today = self._line_layer(self._today, self._drawn_today)
        return today.assign(status=today.line.map(self.lines.set_index("line").status).fillna("dropped"))

    @cached_property
    def _line_table(self) -> pd.DataFrame:
        """The plan's lines, then the dropped ones."""
        today = self._lines_today
        dropped = today[today.status == "dropped"][
            ["line", "name", "route_id", "status", "mode", "fixed", "colour"]
        ].assign(buses=0)
        table = pd.concat([pd.DataFrame(self.lines.drop(columns=["geometry", "lane"])), dropped], ignore_index=True)
        return table.assign(headway_today_min=table.line.map(today.set_index("line").headway_min).astype(float))

    @cached_property
    def stops(self) -> gpd.GeoDataFrame:
        """The stops served. A node's boardings are shared evenly among the stops that a line calls at there."""
        boardings: dict[str, float] = defaultdict(float)
        names = defaultdict(list)
        for drawn, by_pattern in zip(self._drawn, self._scored.boardings, strict=True):
            for stop_id in {stop_id for run in drawn.runs for stop_id in run.stop_ids}:
                names[stop_id].append(drawn.line.name)
            for run, by_node in zip(drawn.runs, by_pattern, strict=True):
                for stop_ids, trips in zip(run.node_stops, by_node.tolist(), strict=True):
                    for stop_id in stop_ids:
                        boardings[stop_id] += trips / len(stop_ids)
        calls, stops = impacts.calls_per_hour(self._drawn), self._city.tables["stops"]
        stops = stops[stops.stop_id.isin(names)][["stop_id", "name", "node_id", "is_new", "geometry"]].reset_index(
            drop=True
        )
        return self._layer(
            stops.assign(
                lines=[", ".join(names[stop_id]) for stop_id in stops.stop_id],
                calls_per_hour=[float(calls[stop_id]) for stop_id in stops.stop_id],
                boardings_per_hour=[boardings[stop_id] for stop_id in stops.stop_id],
            )
        )

    @cached_property
    def link_loads(self) -> gpd.GeoDataFrame:
        """Bus passengers and buses on each directed link, over all lines."""
        ids = self._city.instance.node_ids
        links: dict[tuple[int, int], list[Any]] = {}
        for drawn, by_pattern in zip(self._drawn, self._scored.loads, strict=True):
            for run, loads in zip(drawn.runs if drawn.line.mode == "bus" else [], by_pattern, strict=False):
                for hop, span, load in zip(
                    pairwise(run.pattern.nodes), pairwise(run.node_metres), loads.tolist(), strict=True
                ):
                    if hop not in links:
                        links[hop] = [ids[hop[0]], ids[hop[1]], 0.0, 0.0, shapely.LineString(run.path.between(*span))]
                    links[hop][2] += load
                    links[hop][3] += (drawn.line.buses_per_hour or 0) * run.pattern.share
        layer = self._layer(
            list(links.values()), ["from_node", "to_node", "passengers_per_hour", "buses_per_hour", "geometry"]
        )
        return layer.assign(
            full_percent=100 * layer.passengers_per_hour / layer.buses_per_hour / self._scored.model.bus_capacity
        )

    @cached_property
    def zones(self) -> gpd.GeoDataFrame:
        """The mean cost of the trips from each zone and, where there is a network today, the minutes gained."""
        costs, unserved = self._trip_costs
        changes = {"cost_today_min": self._costs_today, "gain_min": self._costs_today - costs} if self._today else {}
        return self._layer(impacts.zone_means(self._city, cost_min=costs, **changes, unserved_percent=100 * unserved))

    @cached_property
    def stops_lost(self) -> gpd.GeoDataFrame:
        """Stops with service today and none in the plan."""
        return self._layer(impacts.lost_stops(self._city, self._drawn_today, self._drawn))

    @cached_property
    def _unserved(self) -> gpd.GeoDataFrame:
        trips = self._trip_costs[1] * self._city.instance.trips_per_hour
        nodes = self._city.tables["nodes"][["node_id", "name", "geometry"]]
        nodes = nodes.assign(trips_per_hour=trips.sum(axis=0) + trips.sum(axis=1))
        return self._layer(nodes[nodes.trips_per_hour > 0])

    @cached_property
    def _impacts(self) -> dict[str, Any]:
        """What `solve --json` adds to the measures."""
        plan: dict[str, Any] = impacts.service_figures(self._city, self._drawn)
        if self._today:
            plan |= impacts.trip_shares(self._city, self._costs_today - self._trip_costs[0])
            lost, statuses = self.stops_lost, Counter(self._line_table.status)
            plan |= {"stops_lost": len(lost), "stops_lost_outside_zones": int(lost.outside_zones.sum())}
            plan |= {"stops_lost_over_400_m": int((lost.nearest_served_stop_m > impacts.NEAR_STOP_METRES).sum())}
            plan |= {f"lines_{status}": statuses[status] for status in ("kept", "changed", "new", "dropped")}
        return {"plan": plan, "today": impacts.service_figures(self._city, self._drawn_today) if self._today else None}

    def _service_rows(self) -> list[tuple[str, ...]]:
        columns = [figures for figures in (self._impacts["today"], self._impacts["plan"]) if figures is not None]
        return [
            (label, *(f"{column[key]:,.0f}" for column in columns))
            for key, label in _SERVICE_LABELS.items()
            if key in columns[0]
        ]

    def _who_loses(self) -> list[str]:
        sentences = (
            "{trips_gaining:.1f}% of trips gain over 5 minutes, and {trips_losing:.1f}% lose over 5 minutes.",
            "Lines: {lines_kept} kept, {lines_changed} changed, {lines_new} new and {lines_dropped} dropped.",
            "{stops_lost:,} stops lose all service: {stops_lost_over_400_m:,} of them are over 400 m from a "
            "stop that is served,"
            " and {stops_lost_outside_zones:,} lie outside the zones.",
        )
        return [sentence.format(**self._impacts["plan"]) for sentence in sentences] if self._today else []

    def _warnings(self) -> list[str]:
        warnings = [text for kind, text in self._city.account.entries if kind == "warning"]
        if broken := [drawn.line.name for drawn in self._drawn if any(run.breaks for run in drawn.runs)]:
            warnings.append(
                f"The map gives no way for a bus to drive all of line {some(broken)}; the gap is drawn straight. "
                "Check it."
            )
        if self._result and self._today and self._result.frequencies_alone is None:
            warnings.append("There is no figure for new frequencies alone: none are known that keep these rules.")
        if missed := sorted(set(self._must_call).intersection(self._stop_names).difference(self.stops.stop_id)):
            warnings.append(f"No line passes stop {some(missed)} itself; another stop of the same node is served.")
        return warnings

    def summary(self) -> str:
        """Today beside the plan, who loses, and any warnings."""
        scored = [self._today, self._scored] if self._today else [self._scored]
        table = format_rows([("", *["today", "plan"][-len(scored) :]), *measure_rows(*scored), *self._service_rows()])
        parts = [self._result.headline() if self._result else "", table, "\n".join(self._who_loses())]
        parts += [
            self._result._settings() if self._result else "",
            "\n".join(f"Warning: {text}" for text in self._warnings()),
        ]
        return "\n\n".join(filter(None, parts))

    def plot(self, kind: Literal["map", "front"] = "map", *, ax: Axes | None = None) -> Axes:
        """Draw the lines, or the front, with matplotlib."""
        from .plots import plot_front, plot_map

        if kind not in ("map", "front"):
            raise InputError(f"plot draws 'map' or 'front', not '{kind}'.")
        return plot_map(self._city, self._drawn, ax) if kind == "map" else plot_front(self._searched(), ax)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"
