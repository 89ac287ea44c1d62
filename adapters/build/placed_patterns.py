"""A feed's patterns, laid on the map."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from ..city.timed_pattern import TimedPattern, on_shape
from ..common.build_log import BuildLog
from ..common.geometry import Plane, Polyline
from ..readers.gtfs.patterns import FeedPattern
from ..readers.gtfs.service import FeedService


@dataclass(frozen=True, eq=False, kw_only=True)
class PlacedPattern(TimedPattern):
    """A feed's pattern on the map, with what only a build needs to know of its trips."""

    feed: FeedPattern
    mode: str
    has_shape: bool

    @property
    def departures(self) -> int:
        return len(self.feed.departure_seconds)


def lay_out_stops(service: FeedService, plane: Plane) -> pd.DataFrame:
    """Give the feed's stops with their positions in metres."""
    stops = service.stops.copy()
    stops[["x", "y"]] = plane.metres(stops[["lon", "lat"]].to_numpy())
    return stops


def place_patterns(
    service: FeedService, stops: pd.DataFrame, plane: Plane, log: BuildLog
) -> list[PlacedPattern]:
    """Lay each pattern along its shape or, if it has none that fits, straight from stop to stop."""
    placed_patterns = []
    misfits = 0
    for pattern in service.patterns:
        points = stops.loc[list(pattern.stop_ids), ["x", "y"]].to_numpy()
        mode = service.routes.at[pattern.route_id, "mode"]
        straight = Polyline(points)
        placed = PlacedPattern(
            path=Polyline.through(points),
            stop_ids=pattern.stop_ids,
            minutes=pattern.minutes,
            wait_minutes=pattern.wait_minutes,
            metres=straight.along,
            access=pattern.access,
            headsign=pattern.headsign,
            feed=pattern,
            mode=mode,
            has_shape=False,
        )
        if pattern.shape is not None:
            if fitted := on_shape(points, Polyline.through(plane.metres(pattern.shape))):
                placed = replace(placed, path=fitted[0], metres=fitted[1], has_shape=True)
            else:
                misfits += 1
        placed_patterns.append(placed)
    if misfits:
        log.note(
            "repaired", f"{misfits} patterns lie too far from their shapes, which were not used."
        )
    return placed_patterns
