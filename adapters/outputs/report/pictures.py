"""Small maps as SVG paths, which need no script and print sharply.

Their units are tens of metres from the city's middle, with south as the second axis.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats

from ...analysis.headways import FREQUENCY_CLASSES
from ...analysis.line_changes import LineChange
from ...analysis.lines import ScheduledLine
from ...analysis.scheduled_network import ScheduledNetwork
from ...city.city import City
from .wording import ends_of

METRES_PER_UNIT = 10
# A picture is this many times as wide as it is high, and simplified to this share of its width.
ASPECT = 4 / 3
TOLERANCE_SHARE = 1 / 900
MARGIN_SHARE = 0.08
LEAST_WIDTH_METRES = 2000
LONGEST_NAME = 26


class Frame:
    """A view that holds some points."""

    def __init__(self, city: City, points_m: Floats) -> None:
        self.origin_m = np.median(city.centres, axis=0)
        points = self.units(points_m)
        across, down = np.ptp(points, axis=0)
        least = LEAST_WIDTH_METRES / METRES_PER_UNIT
        self.width = max(across, ASPECT * down, least) * (1 + 2 * MARGIN_SHARE)
        self.size = np.array([self.width, self.width / ASPECT])
        self.corner = (points.min(axis=0) + points.max(axis=0) - self.size) / 2

    def units(self, points_m: Floats) -> Floats:
        return np.asarray((points_m - self.origin_m) * (1, -1) / METRES_PER_UNIT)

    @property
    def view_box(self) -> str:
        return " ".join(f"{figure:.0f}" for figure in (*self.corner, *self.size))

    def path(self, lines_m: Iterable[Floats], fineness: float = 1.0) -> str:
        """Write some lines as one path."""
        parts = []
        for points_m in lines_m:
            line = shapely.LineString(self.units(points_m))
            simple = shapely.simplify(
                line, self.width * TOLERANCE_SHARE / fineness, preserve_topology=False
            )
            points = np.rint(shapely.get_coordinates(simple)).astype(int)
            if len(points) > 1:
                steps = " ".join(map(str, np.diff(points, axis=0).ravel()))
                parts.append(f"M{points[0, 0]} {points[0, 1]}l{steps}")
        return "".join(dict.fromkeys(parts))


def frequency_picture(frame: Frame, network: ScheduledNetwork, period: int) -> dict[str, Any]:
    """Draw a network in one period: a path for each class of frequency, and one for the trains."""
    by_class: list[list[Floats]] = [[] for _ in FREQUENCY_CLASSES]
    trains: list[Floats] = []
    for line in network.lines.values():
        for pattern, first, last, frequency in line.stretches[period]:
            points_m = line.patterns[pattern].points_between(first, last)
            (by_class[frequency.class_number] if line.mode == "bus" else trains).append(points_m)
    buses = zip(FREQUENCY_CLASSES, map(frame.path, by_class), strict=True)
    return {"buses": list(buses)[::-1], "trains": frame.path(trains)}


def backdrop(frame: Frame, network: ScheduledNetwork) -> str:
    """Draw the lines that lie behind each change's picture, finely enough for a close view."""
    patterns = dict.fromkeys(line.main_pattern for line in network.lines.values())
    return frame.path((pattern.path.points for pattern in patterns), fineness=2)


def change_picture(
    change: LineChange, today: ScheduledNetwork, plan: ScheduledNetwork
) -> dict[str, Any]:
    """Draw a line today and in the plan, with its ends named."""

    def paths(line: ScheduledLine | None) -> list[Floats]:
        return [pattern.path.points for pattern in line.patterns] if line else []

    frame = Frame(today.city, np.vstack([*paths(change.today), *paths(change.plan)]))
    names = ends_of(change.line, plan if change.plan else today)
    points = frame.units(change.line.main_pattern.stops_m[[0, -1]])
    shares = (points - frame.corner) / frame.size
    ends = []
    for name, (across, down) in dict(zip(names, shares.tolist(), strict=True)).items():
        text = name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…"
        ends.append({"text": text, "across": across, "down": down})
    # The higher end is named above its point and the other below, so that the names never clash.
    ends.sort(key=lambda end: end["down"])
    has_moved = change.kind in ("rerouted", "dropped")
    return {
        "view_box": frame.view_box,
        "today": frame.path(paths(change.today)) if has_moved else "",
        "plan": frame.path(paths(change.plan)),
        "ends": ends,
    }
