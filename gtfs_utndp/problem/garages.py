"""Where buses are kept, and how long an empty bus takes to drive between two points."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ..arrays import Floats

# Off the map's roads, an empty bus goes 1.3 times the straight line, at 30 km/h.
OFF_ROAD_SECONDS_PER_METRE = 1.3 / (30 / 3.6)
# A move this short stays within one terminal, and is made within the layover.
SAME_TERMINAL_METRES = 600.0
CENTRING_ROUNDS = 50


class Garage(NamedTuple):
    """A place from which buses pull out, and to which they pull in."""

    name: str
    east_m: float
    north_m: float
    is_assumed: bool = False


@dataclass(frozen=True, eq=False)
class Roads:
    """The roads as an empty bus drives them: junctions, and the seconds between neighbours."""

    junctions_m: Floats
    """Shape (junctions, 2)."""
    seconds: csr_array
    """By the junctions at which a road starts and ends."""
    _seconds_from: dict[int, Floats] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, object]:
        """Another machine finds the drives again, which is quicker than sending them."""
        return {"junctions_m": self.junctions_m, "seconds": self.seconds, "_seconds_from": {}}

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.junctions_m)

    def drive_seconds(self, starts_m: Floats, ends_m: Floats) -> Floats:
        """Time the quickest drive from each start to each end, by way of the nearest junctions.

        The time is infinite where the roads give no way.
        """
        start_metres, starts = self._tree.query(starts_m)
        end_metres, ends = self._tree.query(ends_m)
        if unknown := sorted(set(starts.tolist()).difference(self._seconds_from)):
            found = dijkstra(self.seconds, indices=unknown).astype(np.float32)
            self._seconds_from.update(zip(unknown, found, strict=True))
        on_road = np.array([self._seconds_from[start][ends] for start in starts.tolist()])
        off_road = OFF_ROAD_SECONDS_PER_METRE * (start_metres[:, None] + end_metres)
        return np.asarray(on_road.reshape(off_road.shape) + off_road)


def straight_metres(starts_m: Floats, ends_m: Floats) -> Floats:
    """Measure from each start to each end. Both have the shape (points, 2)."""
    east = starts_m[:, None, 0] - ends_m[:, 0]
    north = starts_m[:, None, 1] - ends_m[:, 1]
    return np.asarray(np.hypot(east, north))


@dataclass(frozen=True, eq=False)
class Deadheads:
    """The garages, and the roads on which a bus drives without passengers."""

    garages: tuple[Garage, ...]
    roads: Roads | None = None

    @cached_property
    def garages_m(self) -> Floats:
        return np.array([(garage.east_m, garage.north_m) for garage in self.garages])

    def seconds(self, starts_m: Floats, ends_m: Floats) -> Floats:
        """Time a deadhead from each start to each end, in an array of shape (starts, ends).

        A deadhead follows the roads. It is timed from the straight line if it stays within one
        terminal, or if the map has no roads that lead there.
        """
        metres = straight_metres(starts_m, ends_m)
        off_road = OFF_ROAD_SECONDS_PER_METRE * metres
        if self.roads is None:
            return off_road
        on_road = self.roads.drive_seconds(starts_m, ends_m)
        return np.where(np.isfinite(on_road) & (metres > SAME_TERMINAL_METRES), on_road, off_road)


def central_garage(ends_m: Floats) -> Garage:
    """Assume a garage at the point whose summed distance to some line ends is least.

    This is the geometric median, found by the method of Weiszfeld (1937).
    """
    centre = ends_m.mean(axis=0)
    for _ in range(CENTRING_ROUNDS):
        metres = np.hypot(*(ends_m - centre).T)
        centre = np.average(ends_m, axis=0, weights=1 / (metres + 1))
    east_m, north_m = centre.round().tolist()
    return Garage("Assumed garage", east_m, north_m, is_assumed=True)
