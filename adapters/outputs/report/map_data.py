"""The data from which a page's scripts draw the maps, and route a rider's trip."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import triu

from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS
from gtfs_utndp.problem.network import ALIGHT, BOARD
from gtfs_utndp.problem.study_area import StopWalks

from ...analysis.comparison import Comparison
from ...analysis.grid import change_classes, metres_per_degree
from ...analysis.headways import FREQUENCY_CLASSES
from ...analysis.lines import ScheduledLine, StopPattern
from ...analysis.scheduled_network import ScheduledNetwork
from ...analysis.travel_times import (
    CHANGE_MINUTES,
    LONGEST_TRIP_SECONDS,
    REACH_MINUTES,
    StopNumbers,
    departure_times,
)
from ...city import walking
from ...city.city import City
from ...city.sample_points import LONGEST_WALK_MINUTES
from ...city.timetable import NOT_AT_ALL
from ...common.text import readable
from ...scenarios.changes.names import ONE_PLACE_METRES, SHORT_FORMS, STREET_TYPES, without_side
from ...storage.geopackage.styles import PARATRANSIT_PARTS
from . import ground
from .wording import period_label, service_text

LINE_TOLERANCE_METRES = 4
AREA_TOLERANCE_METRES = 15
FREQUENCY_SCRIPTS = ("common", "base_map", "stop_search", "frequency")


class Tiles(NamedTuple):
    """A tile server that the user has named, and whom to credit for its map."""

    url: str
    credit: str


class MapData:
    """A comparison, as plain values. Its networks share one list of stops, and one of patterns."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.city = comparison.city
        self.networks = comparison.networks
        self.stops = StopNumbers([timetable.stops for timetable in comparison.timetables])
        self.patterns: dict[StopPattern, int] = {}
        self.pattern_stops = []
        for network in self.networks:
            numbers = self.stops.by_id(network.timetable)
            for pattern in (one for line in network.all_lines.values() for one in line.patterns):
                if pattern not in self.patterns:
                    self.patterns[pattern] = len(self.patterns)
                    self.pattern_stops.append([numbers[stop_id] for stop_id in pattern.stop_ids])

    @property
    def scripts(self) -> list[str]:
        """The names of the scripts that use this data."""
        routed = ["squares", "areas", "router", "trips"] if self.comparison.can_route else []
        return [*FREQUENCY_SCRIPTS, *routed]

    def parts(self, tiles: Tiles | None = None) -> dict[str, Any]:
        """Give all the data, by the id of the element that holds each part."""
        maps = self.frequency_maps(tiles)
        if not self.comparison.can_route:
            return {"map-data": maps}
        return {"map-data": maps | self._area_maps(), "routing-data": self._routing()}

    def _day_of(self, seconds: int) -> int:
        return seconds // SERVICE_DAY_SECONDS if self.city.about.days else 0

    def frequency_maps(self, tiles: Tiles | None = None) -> dict[str, Any]:
        """Give what every map needs, and the lines and stops of each network."""
        city = self.city
        shapes = np.array([shapely.LineString(one.path.points) for one in self.patterns])
        paths = ground.encoded_shapes(city, shapes, LINE_TOLERANCE_METRES)
        bus_stops = city.plane.degrees(self.comparison.bus_stops_m)[:, ::-1]
        is_from_osm = any("OpenStreetMap" in credit for credit in city.about.credits)
        return {
            "hasToday": self.comparison.has_today,
            "bounds": [bus_stops.min(axis=0).tolist(), bus_stops.max(axis=0).tolist()],
            "metresPerDegree": metres_per_degree(city).tolist(),
            "isFromOsm": is_from_osm,
            "tiles": tiles and tiles._asdict(),
            "water": ground.water(city),
            "districts": ground.districts(city),
            "ground": ground.streets(city),
            "placeNames": ground.place_names(city),
            "stops": self._stops(),
            "shortForms": list(SHORT_FORMS.items()),
            "streetTypes": sorted(STREET_TYPES),
            "onePlaceMetres": ONE_PLACE_METRES,
            "patterns": [
                {"path": path, "stops": stops, "metres": np.rint(one.metres).astype(int).tolist()}
                for one, path, stops in zip(self.patterns, paths, self.pattern_stops, strict=True)
            ],
            "periods": [{"day": self._day_of(start)} for start, _ in self.networks[0].windows],
            "frequencyClasses": [
                {"colour": one.colour, "width": one.width} for one in FREQUENCY_CLASSES
            ],
            "networks": [
                {
                    "lines": list(map(self._line, network.lines.values())),
                    "sameStops": self._same_stops(number),
                }
                for number, network in enumerate(self.networks)
            ],
        }

    def _stops(self) -> dict[str, list[Any]]:
        """Give, by number, each stop's point, names, codes, and heading in degrees from east."""
        count = len(self.stops.degrees)
        names = [""] * count
        codes: list[list[str]] = [[] for _ in range(count)]
        headings: list[int | None] = [None] * count
        for network in reversed(self.networks):
            stops = network.timetable.stops
            numbers = self.stops.by_id(network.timetable)
            for stop_id, code in zip(stops.stop_id, stops.code, strict=True):
                names[numbers[stop_id]] = network.stop_names[stop_id]
                known = [code, stop_id, *codes[numbers[stop_id]]]
                codes[numbers[stop_id]] = list(filter(None, dict.fromkeys(known)))
            for stop_id, heading in network.stops.heading.items():
                headings[numbers[stop_id]] = round(np.angle(heading, deg=True)) if heading else None
        return {
            "points": ground.encoded(self.stops.degrees),
            "names": names,
            "places": [without_side(name) or name for name in names],
            "codes": codes,
            "headings": headings,
        }

    def _same_stops(self, number: int) -> list[tuple[int, int]]:
        """Pair today's stops with a network's, by number, where one has moved a few metres."""
        if not number:
            return []
        today, own = (self.stops.by_id(self.networks[one].timetable) for one in (0, number))
        kept = self.comparison.stop_changes(number).kept
        return [(today[old], own[new]) for old, new in kept.items() if today[old] != own[new]]

    def _line(self, line: ScheduledLine) -> dict[str, Any]:
        numbers = [self.patterns[pattern] for pattern in line.patterns]
        trips_by_day = np.zeros((len(numbers), len(self.city.about.days) or 1), int)
        np.add.at(trips_by_day, (line.trips.pattern, line.trips.day), 1)
        return {
            "name": line.name,
            "title": line.title,
            "mode": line.mode,
            "patterns": list(zip(numbers, trips_by_day.tolist(), strict=True)),
            "stretches": [
                [
                    (numbers[pattern], first, last, frequency.class_number, service_text(frequency))
                    for pattern, first, last, frequency in stretches
                ]
                for stretches in line.stretches
            ],
        }

    def grid(self) -> dict[str, Any]:
        """Give the squares, with their people and, by limit of time, what each reaches today."""
        grid = self.comparison.grid
        today = grid.reach[0].round().astype(int).T.tolist()
        return {
            "columns": grid.cells.places[:, 0].tolist(),
            "rows": grid.cells.places[:, 1].tolist(),
            "stepDegrees": grid.cells.step_degrees.tolist(),
            "people": grid.people.round().astype(int).tolist(),
            "reachToday": dict(zip(REACH_MINUTES, today, strict=True)),
        }

    def _area_maps(self) -> dict[str, Any]:
        numbers = range(1, len(self.networks))
        return {
            "grid": self.grid(),
            "access": {number: self._access(number) for number in numbers},
            "paratransit": {number: self._paratransit(number) for number in numbers},
        }

    def _access(self, number: int) -> dict[int, Any]:
        grid = self.comparison.grid
        maps = {}
        for place, minutes in enumerate(REACH_MINUTES):
            today, plan = grid.reach[[0, number], :, place].round()
            maps[minutes] = {
                "changes": (plan - today).astype(int).tolist(),
                "scale": [one._asdict() for one in change_classes(today, grid.people)],
            }
        return maps

    def _paratransit(self, number: int) -> list[dict[str, Any]]:
        return [
            {
                "colour": PARATRANSIT_PARTS[part.status][0],
                "polygons": ground.encoded_polygons(
                    self.city, part.geometry, AREA_TOLERANCE_METRES
                ),
            }
            for part in self.comparison.paratransit_area(number).itertuples()
        ]

    def _routing(self) -> dict[str, Any]:
        city = self.city
        check = self.comparison.check
        grid = self.comparison.grid
        destinations_m = np.vstack([check.points.points, grid.cells.points_m])
        egress = StopWalks(
            *map(np.concatenate, zip(*(own.egress.listed() for own in grid.walks), strict=True))
        )
        return {
            "longestSeconds": LONGEST_TRIP_SECONDS,
            "changeSeconds": 60 * CHANGE_MINUTES,
            "daySeconds": SERVICE_DAY_SECONDS,
            "reachMinutes": REACH_MINUTES,
            "spans": [
                {
                    "name": period_label(city, span),
                    "day": self._day_of(span[0]),
                    "start": span[0],
                    "end": span[1],
                    "leaving": departure_times(span).tolist(),
                }
                for span in check.spans
            ],
            "footways": _footways(city),
            "destinations": ground.encoded(city.plane.degrees(destinations_m)),
            "opportunities": check.opportunities.round(2).tolist(),
            "egress": _walk_lists(egress, len(destinations_m)),
            "networks": [
                {
                    "timings": self._timings(network),
                    "transfers": _walk_lists(walks.transfers.listed(), len(self.stops.degrees)),
                }
                for network, walks in zip(self.networks, grid.walks, strict=True)
            ],
        }

    def _timings(self, network: ScheduledNetwork) -> list[dict[str, Any]]:
        """List a network's trips, with those that differ only in their start together."""
        timings = []
        for line in network.all_lines.values():
            starts = line.trips.start.to_numpy()
            patterns = line.trips.pattern.to_numpy()
            for (number, headsign), rows in line.trips.groupby(
                ["timing", "headsign"]
            ).indices.items():
                timing = network.timetable.timings[number]
                pattern = line.patterns[patterns[rows[0]]]
                arrivals, departures = np.floor(timing.filled_in(pattern.stops_m)).astype(int)
                boards = np.where(np.array(timing.pickup) != NOT_AT_ALL, BOARD, 0)
                alights = np.where(np.array(timing.drop_off) != NOT_AT_ALL, ALIGHT, 0)
                timings.append(
                    {
                        "line": line.name,
                        "headsign": readable(headsign) or network.stop_names[pattern.stop_ids[-1]],
                        "pattern": self.patterns[pattern],
                        "starts": starts[rows].tolist(),
                        "steps": np.diff(arrivals, prepend=0).tolist(),
                        "dwells": (departures - arrivals).tolist(),
                        "access": (boards | alights).tolist(),
                    }
                )
        return timings


def _walk_lists(walks: StopWalks, start_count: int) -> dict[str, list[int]]:
    """List each start's walks in turn, each once."""
    table = pd.DataFrame(walks._asdict()).drop_duplicates(["start", "stop"]).astype(int)
    table = table.sort_values(["start", "stop"])
    return {
        "counts": np.bincount(table.start, minlength=start_count).tolist(),
        "ends": table.stop.tolist(),
        "seconds": table.seconds.tolist(),
    }


def _footways(city: City) -> dict[str, Any]:
    """Give the ways that can be walked, and the rules of a walk.

    A segment is the step from the last segment's first corner to its own, and on to its second.
    """
    footways = city.footways
    points: list[int] = []
    segments: list[int] = []
    if len(footways.points):
        points = ground.encoded(city.plane.degrees(footways.points[footways.usable]))
        edges = triu(footways.graph[footways.usable][:, footways.usable], 1, "csr").tocoo()
        steps = np.column_stack([np.diff(edges.row, prepend=0), edges.col - edges.row])
        segments = steps.ravel().tolist()
    rules = {
        "longestMetres": LONGEST_WALK_MINUTES * walking.METRES_PER_MINUTE,
        "metresPerMinute": walking.METRES_PER_MINUTE,
        "unmappedDetour": walking.UNMAPPED_DETOUR,
        "snapMetres": walking.SNAP_METRES,
        "directMetres": walking.STEP_METRES / 2,
    }
    return {"points": points, "segments": segments, "rules": rules}
