"""The stops and times of a drive."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.problem.network import ALIGHT, BOARD, BOTH

from ..build.kerbs import SAME_WAY
from ..build.zone_points import inside_zones
from ..city.drawn_stops import drawn_stop_id
from ..city.street_router import EXPRESS_SPACINGS
from ..city.timed_pattern import TimedPattern
from ..common.geometry import Path, bearing, turn
from .bus_map import BusMap, Hop
from .matching import Drive, NoDrive

# A stop is passed if it is this near. On a long non-stop hop, one further off may be on a road alongside.
PASSING_METRES, PASSING_AT_SPEED_METRES, SAMPLE_METRES = 20.0, 8.0, 5.0
# A stop is added where the gap between two is so many times the usual spacing.
LONGEST_GAP_SPACINGS = 1.75
ADDED_CALL_MINUTES, SAME_CALL_METRES = 0.3, 80.0


class _Call(NamedTuple):
    """A stop, so far along the drive."""

    metres: float
    stop_id: str
    access: int = BOTH


class Stopping:
    """Where a sketch follows a hop of the line that it replaces, it has that line's stops and times.

    Elsewhere it calls at the stops that it passes on its own side, and gets new ones in the gaps.
    """

    def __init__(self, bus_map: BusMap, drive: Drive, own_hops: Mapping[int, Hop]) -> None:
        self.map, self.city, self.drive, self.own_hops = bus_map, bus_map.city, drive, own_hops
        self.spacing_m, stops = self.city.about.stop_spacing_metres, self.city.stops
        self.new_stops = set(stops.stop_id[stops.is_new])

    def _arc_at(self, metres: float) -> int:
        return self.drive.arcs[min(int(np.searchsorted(self.drive.ends_m, metres)), len(self.drive.arcs) - 1)]

    def _is_express(self, metres: float) -> bool:
        arc = self._arc_at(metres)
        return not self.map.is_road[arc] and self.map.end_m[arc] > EXPRESS_SPACINGS * self.spacing_m

    def _at_kerbs(self) -> Iterator[_Call]:
        drive, stops = self.drive, self.map.kerb_stops
        for arc, shares, places in zip(drive.arcs, drive.shares, pairwise([0.0, *drive.ends_m]), strict=True):
            for end, state in enumerate((self.map.tail[arc], self.map.head[arc])):
                if state < len(stops) and shares[end] == end:
                    yield _Call(
                        places[end], stops[state], self.own_hops[arc].access[end] if arc in self.own_hops else BOTH
                    )

    def _alongside(self, other_way: Sequence[str]) -> Iterator[_Call]:
        """A stop that was added for the other way is on the street's middle, and serves both."""
        path, sites = self.drive.path, self.map.sites
        stop_ids, points = [*sites.stop_ids, *other_way], np.vstack([sites.points, self.city.stop_points(other_way)])
        places = np.arange(0, path.length, SAMPLE_METRES)
        headings = bearing(path.at(places + 10) - path.at(places - 10))
        near = cKDTree(points).sparse_distance_matrix(cKDTree(path.at(places)), PASSING_METRES, output_type="ndarray")
        near = np.sort(near, order=["i", "j"])
        for passing in np.split(near, np.flatnonzero((np.diff(near["i"]) != 0) | (np.diff(near["j"]) > 1)) + 1):
            for site, sample, gap in passing[np.argsort(passing["v"])[:1]].tolist():
                faces_it = site >= len(sites.bearings) or abs(turn(sites.bearings[site], headings[sample])) < SAME_WAY
                is_near = gap <= PASSING_AT_SPEED_METRES or not self._is_express(places[sample])
                if faces_it and is_near and self._arc_at(places[sample]) not in self.own_hops:
                    yield _Call(float(places[sample]), stop_ids[site])

    def _needed(self, calls: Sequence[_Call]) -> list[_Call]:
        """Each stop once as it is passed, and a new one only where no other is near. The first given come first."""
        kept: list[_Call] = []
        for call in sorted(calls, key=lambda call: call.stop_id in self.new_stops):
            is_new = call.stop_id in self.new_stops
            reach_m = self.spacing_m / 2 if is_new else SAME_CALL_METRES
            if not any(
                (is_new or one.stop_id == call.stop_id) and abs(one.metres - call.metres) < reach_m for one in kept
            ):
                kept.append(call)
        kept.sort(key=lambda call: call.metres)
        return [call for call, before in zip(kept, [None, *kept], strict=False) if not before or before[1] != call[1]]

    def _in_gaps(self, calls: Sequence[_Call]) -> Iterator[_Call]:
        path, places = self.drive.path, [call.metres for call in calls]
        ends = [end for end in (0.0, path.length) if all(abs(end - one) > self.spacing_m / 2 for one in places)]
        wanted = list(ends)
        for start, end in pairwise(sorted([*places, *ends])):
            if end - start > LONGEST_GAP_SPACINGS * self.spacing_m:
                wanted += np.linspace(start, end, round((end - start) / self.spacing_m) + 1)[1:-1].tolist()
        for metres in wanted:
            point = path.at(metres)
            can_stop = self.map.is_road[self._arc_at(metres)] and self.map.can_be_walked_to(point)
            if can_stop and (metres in ends or inside_zones(self.city.zones, point[None])[0]):
                yield _Call(metres, drawn_stop_id(point))

    def timed(self, other_way: Sequence[str] = ()) -> TimedPattern:
        drive = self.drive
        calls = self._needed([*self._at_kerbs(), *self._alongside(other_way)])
        calls = sorted([*calls, *self._in_gaps(calls)], key=lambda call: call.metres)
        if len(calls) < 2 or calls[-1].metres - calls[0].metres < SAME_CALL_METRES:
            raise NoDrive(drive.path.points[0], "it passes no two places at which a bus can stop")
        metres = np.array([call.metres for call in calls])
        whole = [self.own_hops[arc].minutes if arc in self.own_hops else self.map.minutes[arc] for arc in drive.arcs]
        clock = np.cumsum([0, *(whole * np.diff(drive.shares)[:, 0])])
        minutes = np.interp(metres, np.append(0, drive.ends_m) + 1e-9 * np.arange(len(clock)), clock)
        # A non-stop hop's time allows for no calls.
        is_added = [
            self._is_express(place - 1)
            and self._is_express(place + 1)
            and self._arc_at(place - 1) == self._arc_at(place + 1)
            for place in metres
        ]
        minutes += ADDED_CALL_MINUTES * np.cumsum(is_added) + 1e-4 * np.arange(len(calls))
        access = [call.access for call in calls]
        access[0], access[-1] = access[0] | BOARD, access[-1] | ALIGHT
        return TimedPattern(
            path=Path.through(drive.path.between(metres[0], metres[-1])),
            stop_ids=[call.stop_id for call in calls],
            minutes=minutes - minutes[0],
            metres=metres - metres[0],
            access=access,
        )
