"""Putting stops on the side of the street that buses serve, and adding any that it lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.arrays import Floats, Ints

from ..common.geometry import bearing, turn
from ..readers.osm.tags import ROAD_CLASSES
from .placed_patterns import PlacedPattern

SNAP_METRES = 45.0
KERB_METRES = 5.0
SAME_WAY = np.radians(50)
NEW_STOP_METRES = 90.0
# A street's bearing is taken over this far each way, and a route's middle over this far.
STREET_BEARING_METRES, ROUTE_MIDDLE_METRES = 8, 25
# A stop that is nearer than this to the route's middle does not show which side buses drive on.
LEAST_ASIDE_METRES = 2
# How far a street may be askew, where a shape gives the bus's bearing and where only the stops do.
ASKEW_WITH_SHAPE, ASKEW_WITHOUT_SHAPE = 1.2 * SAME_WAY, 1.7 * SAME_WAY
# In metres of distance: what each radian askew counts for, a service road or a motorway, and a
# street's very end.
METRES_PER_RADIAN, MINOR_ROAD_METRES, STREET_END_METRES = 15, 6, 10
MAIN_STREET_RELUCTANCE = 1.5
JUNCTION_METRES = 15.0


@dataclass(frozen=True)
class Kerb:
    """A stop on one direction of a street."""

    stop_id: str
    street: int
    offset_m: float
    x: float
    y: float
    bearing: float


class KerbFinder:
    """Collects the kerbs of today's stops, then adds new ones."""

    def __init__(self, streets: pd.DataFrame) -> None:
        self.streets = streets
        self.lines = streets.geometry.to_numpy()
        self.tree = shapely.STRtree(self.lines)
        self.kerbs: list[Kerb] = []
        self.side_votes = 0.0

    def _near(self, points: Floats, metres: float) -> pd.DataFrame:
        """List every street near each point, with the nearest spot on it."""
        shapes = shapely.points(points)
        owners, streets = self.tree.query(shapes, predicate="dwithin", distance=metres)
        lines = self.lines[streets]
        lengths = shapely.length(lines)
        offsets = shapely.line_locate_point(lines, shapes[owners])

        def at(offsets_m: Floats) -> Floats:
            return np.asarray(
                shapely.get_coordinates(
                    shapely.line_interpolate_point(lines, np.clip(offsets_m, 0, lengths))
                )
            )

        feet = at(offsets)
        near = pd.DataFrame(
            {
                "point": owners,
                "street": streets,
                "offset_m": offsets,
                "x": feet[:, 0],
                "y": feet[:, 1],
            }
        )
        ahead = at(offsets + STREET_BEARING_METRES)
        behind = at(offsets - STREET_BEARING_METRES)
        return near.assign(
            bearing=bearing(ahead - behind),
            gap=np.hypot(*(feet - points[owners]).T),
            road_class=self.streets.road_class.to_numpy()[streets],
            length=lengths,
        )

    def place_visits(
        self, placed_patterns: Sequence[PlacedPattern], stops: pd.DataFrame
    ) -> list[list[int]]:
        """Give the kerb of each stop of each pattern. A stop that buses pass both ways has two."""
        numbers: dict[str, list[int]] = {}
        wanted: list[tuple[str, float, float, float, bool]] = []
        visited = []
        for placed in placed_patterns:
            points = stops.loc[list(placed.stop_ids), ["x", "y"]].to_numpy()
            on_path = placed.path.at(placed.metres)
            bearings = placed.path.bearing_at(placed.metres)
            self.side_votes += _votes_for_right(placed, points, bearings)
            # A shape shows which street the bus is on better than a stop at a corner does.
            anchors = np.where(
                np.hypot(*(points - on_path).T)[:, None] < SNAP_METRES, on_path, points
            )
            kerbs = []
            for stop_id, (x, y), heading in zip(
                placed.stop_ids, anchors.tolist(), bearings.tolist(), strict=True
            ):
                known = numbers.setdefault(stop_id, [])
                alike = (
                    kerb for kerb in known if abs(turn(wanted[kerb][3], heading)) < 2 * SAME_WAY
                )
                kerb = next(alike, len(wanted))
                if kerb == len(wanted):
                    known.append(kerb)
                    wanted.append((stop_id, x, y, heading, placed.has_shape))
                kerbs.append(kerb)
            visited.append(kerbs)
        self._snap(wanted)
        return visited

    def _snap(self, wanted: list[tuple[str, float, float, float, bool]]) -> None:
        """Put each wanted kerb on the near street that runs most nearly its way, or on none."""
        self.kerbs = [Kerb(stop_id, -1, 0.0, x, y, heading) for stop_id, x, y, heading, _ in wanted]
        if not wanted or self.streets.empty:
            return
        near = self._near(np.array([(kerb.x, kerb.y) for kerb in self.kerbs]), SNAP_METRES)
        askew = np.abs(
            turn(
                near.bearing.to_numpy(), np.array([kerb.bearing for kerb in self.kerbs])[near.point]
            )
        )
        tolerance = np.array(
            [ASKEW_WITH_SHAPE if has_shape else ASKEW_WITHOUT_SHAPE for *_, has_shape in wanted]
        )
        minor = near.road_class.isin(["service", "motorway"])
        misfit = near.gap + METRES_PER_RADIAN * askew + np.where(minor, MINOR_ROAD_METRES, 0)
        near = near.assign(misfit=misfit)[askew < tolerance[near.point]]
        for row in near.sort_values(["misfit", "street"]).drop_duplicates("point").itertuples():
            self.kerbs[row.point] = Kerb(
                wanted[row.point][0], row.street, row.offset_m, row.x, row.y, row.bearing
            )

    def add_missing(
        self, centres: Floats, node_of_kerb: Sequence[int], bus_streets: Ints, prefix: str
    ) -> list[int]:
        """Give each node a kerb for each way that a main street runs through it.

        Return the new kerbs' nodes.
        """
        if self.streets.empty:
            return []
        headings: list[list[float]] = [[] for _ in centres]
        for kerb, node in zip(self.kerbs, node_of_kerb, strict=True):
            if node >= 0:
                headings[node].append(kerb.bearing)
        near = self._near(centres, NEW_STOP_METRES)
        near = near[near.road_class != "motorway"]
        reluctance = near.road_class.map(lambda kind: ROAD_CLASSES[kind][1]).astype(float)
        closest = near.gap <= near.groupby("point").gap.transform("min") + 1
        near = near[(reluctance < MAIN_STREET_RELUCTANCE) | closest | near.street.isin(bus_streets)]
        at_end = near.offset_m > near.length - 1
        near = near.assign(order=(near.gap + np.where(at_end, STREET_END_METRES, 0)).round(1))
        nodes = []
        for row in near.sort_values(["point", "order", "street"]).itertuples():
            if all(abs(turn(heading, row.bearing)) > SAME_WAY for heading in headings[row.point]):
                headings[row.point].append(row.bearing)
                # A stop goes a little way into a street, not on the junction itself.
                margin = min(JUNCTION_METRES, row.length / 2)
                offset = min(max(row.offset_m, margin), row.length - margin)
                foot = self.lines[row.street].interpolate(offset)
                nodes.append(row.point)
                self.kerbs.append(
                    Kerb(f"{prefix}{len(nodes)}", row.street, offset, foot.x, foot.y, row.bearing)
                )
        return nodes

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([vars(kerb) for kerb in self.kerbs], columns=list(Kerb.__annotations__))


def _votes_for_right(placed: PlacedPattern, points: Floats, bearings: Floats) -> float:
    """Count a pattern's stops that lie to the right of its path, less those to the left."""
    behind = placed.path.at(placed.metres - ROUTE_MIDDLE_METRES)
    ahead = placed.path.at(placed.metres + ROUTE_MIDDLE_METRES)
    aside = points - (behind + ahead) / 2
    sides = np.sign(aside[:, 0] * np.sin(bearings) - aside[:, 1] * np.cos(bearings))
    return float(sides[np.hypot(*aside.T) > LEAST_ASIDE_METRES].sum())


def beside_the_road(kerbs: pd.DataFrame, *, drives_on_left: bool) -> Floats:
    """Give the points at which new stops stand, on the side that buses drive on."""
    right = np.column_stack(
        [np.sin(kerbs.bearing.to_numpy(float)), -np.cos(kerbs.bearing.to_numpy(float))]
    )
    return np.asarray(
        kerbs[["x", "y"]].to_numpy(float)
        + right * (-KERB_METRES if drives_on_left else KERB_METRES)
    )
