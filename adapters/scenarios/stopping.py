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
from ..common.geometry import Polyline, bearing, turn
from .bus_map import BusMap, StopHop
from .matching import MatchedPath, NoDriveError

# A stop is passed if it is this near. On a long non-stop hop, one further off may be on a road
# alongside.
PASSING_METRES = 20.0
PASSING_AT_SPEED_METRES = 8.0
SAMPLE_METRES = 5.0
# A stop is added where the gap between two is so many times the usual spacing.
LONGEST_GAP_SPACINGS = 1.75
ADDED_STOP_MINUTES = 0.3
SAME_VISIT_METRES = 80.0


class _Visit(NamedTuple):
    """A stop, so far along the drive."""

    metres: float
    stop_id: str
    access: int = BOTH


class StopChooser:
    """Chooses the stops and times of a sketch.

    Where it follows a hop of the line that it replaces, it has that line's stops and times.
    Elsewhere it serves the stops that it passes on its own side, and gets new ones in the gaps.
    """

    def __init__(
        self, bus_map: BusMap, drive: MatchedPath, own_hops: Mapping[int, StopHop]
    ) -> None:
        self.map = bus_map
        self.city = bus_map.city
        self.drive = drive
        self.own_hops = own_hops
        self.spacing_m = self.city.about.stop_spacing_metres
        stops = self.city.stops
        self.new_stops = set(stops.stop_id[stops.is_new])

    def _arc_at(self, metres: float) -> int:
        return self.drive.arcs[
            min(int(np.searchsorted(self.drive.ends_m, metres)), len(self.drive.arcs) - 1)
        ]

    def _is_express(self, metres: float) -> bool:
        arc = self._arc_at(metres)
        return not self.map.is_road[arc] and self.map.end_m[arc] > EXPRESS_SPACINGS * self.spacing_m

    def _at_kerbs(self) -> Iterator[_Visit]:
        """Yield the kerbs that the path's arcs start or end at."""
        drive = self.drive
        stops = self.map.kerb_stops
        for arc, shares, along in zip(
            drive.arcs, drive.shares, pairwise([0.0, *drive.ends_m]), strict=True
        ):
            for end, state in enumerate((self.map.tail[arc], self.map.head[arc])):
                if state < len(stops) and shares[end] == end:
                    yield _Visit(
                        along[end],
                        stops[state],
                        self.own_hops[arc].access[end] if arc in self.own_hops else BOTH,
                    )

    def _alongside(self, other_way: Sequence[str]) -> Iterator[_Visit]:
        """Yield the stops that the path passes, facing them.

        One that was added for the other way serves both.
        """
        path = self.drive.path
        sites = self.map.sites
        stop_ids = [*sites.stop_ids, *other_way]
        points = np.vstack([sites.points, self.city.stop_points(other_way)])
        along = np.arange(0, path.length, SAMPLE_METRES)
        headings = bearing(path.at(along + 10) - path.at(along - 10))
        near = cKDTree(points).sparse_distance_matrix(
            cKDTree(path.at(along)), PASSING_METRES, output_type="ndarray"
        )
        near = np.sort(near, order=["i", "j"])
        for passing in np.split(
            near, np.flatnonzero((np.diff(near["i"]) != 0) | (np.diff(near["j"]) > 1)) + 1
        ):
            for site, sample, gap in passing[np.argsort(passing["v"])[:1]].tolist():
                faces_it = (
                    site >= len(sites.bearings)
                    or abs(turn(sites.bearings[site], headings[sample])) < SAME_WAY
                )
                is_near = gap <= PASSING_AT_SPEED_METRES or not self._is_express(along[sample])
                if faces_it and is_near and self._arc_at(along[sample]) not in self.own_hops:
                    yield _Visit(float(along[sample]), stop_ids[site])

    def _needed(self, visits: Sequence[_Visit]) -> list[_Visit]:
        """Keep each stop once as it is passed, and a new one only where no other is near."""
        kept: list[_Visit] = []
        for visit in sorted(visits, key=lambda visit: visit.stop_id in self.new_stops):
            is_new = visit.stop_id in self.new_stops
            reach_m = self.spacing_m / 2 if is_new else SAME_VISIT_METRES
            if not any(
                (is_new or one.stop_id == visit.stop_id)
                and abs(one.metres - visit.metres) < reach_m
                for one in kept
            ):
                kept.append(visit)
        kept.sort(key=lambda visit: visit.metres)
        return [
            visit
            for visit, before in zip(kept, [None, *kept], strict=False)
            if not before or before.stop_id != visit.stop_id
        ]

    def _in_gaps(self, visits: Sequence[_Visit]) -> Iterator[_Visit]:
        """Yield new stops for long gaps and bare ends, where people can walk to them."""
        path = self.drive.path
        along = [visit.metres for visit in visits]
        ends = [
            end
            for end in (0.0, path.length)
            if all(abs(end - one) > self.spacing_m / 2 for one in along)
        ]
        wanted = list(ends)
        for start, end in pairwise(sorted([*along, *ends])):
            if end - start > LONGEST_GAP_SPACINGS * self.spacing_m:
                wanted += np.linspace(start, end, round((end - start) / self.spacing_m) + 1)[
                    1:-1
                ].tolist()
        for metres in wanted:
            point = path.at(metres)
            can_stop = self.map.is_road[self._arc_at(metres)] and self.map.can_be_walked_to(point)
            if can_stop and (metres in ends or inside_zones(self.city.zones, point[None])[0]):
                yield _Visit(metres, drawn_stop_id(point))

    def timed(self, other_way: Sequence[str] = ()) -> TimedPattern:
        """Give the sketch as a pattern with stops and times.

        `other_way` are the stops that were added for the way out.
        """
        drive = self.drive
        visits = self._needed([*self._at_kerbs(), *self._alongside(other_way)])
        visits = sorted([*visits, *self._in_gaps(visits)], key=lambda visit: visit.metres)
        if len(visits) < 2 or visits[-1].metres - visits[0].metres < SAME_VISIT_METRES:
            raise NoDriveError(
                drive.path.points[0], "it passes no two places at which a bus can stop"
            )
        metres = np.array([visit.metres for visit in visits])
        whole = [
            self.own_hops[arc].minutes if arc in self.own_hops else self.map.minutes[arc]
            for arc in drive.arcs
        ]
        arc_minutes = np.cumsum([0, *(whole * np.diff(drive.shares)[:, 0])])
        minutes = np.interp(
            metres, np.append(0, drive.ends_m) + 1e-9 * np.arange(len(arc_minutes)), arc_minutes
        )
        # A non-stop hop's time allows for no stops.
        is_added = [
            self._is_express(at_metres - 1)
            and self._is_express(at_metres + 1)
            and self._arc_at(at_metres - 1) == self._arc_at(at_metres + 1)
            for at_metres in metres
        ]
        minutes += ADDED_STOP_MINUTES * np.cumsum(is_added) + 1e-4 * np.arange(len(visits))
        allowed = self.city.street_router.bays.access_at([visit.stop_id for visit in visits])
        access = [visit.access & own for visit, own in zip(visits, allowed, strict=True)]
        access[0] |= BOARD
        access[-1] |= ALIGHT
        return TimedPattern(
            path=Polyline.through(drive.path.between(metres[0], metres[-1])),
            stop_ids=[visit.stop_id for visit in visits],
            minutes=minutes - minutes[0],
            metres=metres - metres[0],
            access=access,
        )
