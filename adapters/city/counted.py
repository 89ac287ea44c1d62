"""What a city's counts say of its stops, and how well the model meets them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.catchments import NEAR_STOP_METRES

from .city_tables import CityTables
from .tables import Counts, LineFit, NodeFit

POOR_LINE_ERROR_PERCENT = 20.0
POOR_STOP_R2 = 0.3
POOR_FIT = "The model fits the counts poorly, so any gain that it claims is in doubt."


@dataclass(frozen=True)
class Fit:
    """Today's modelled boardings against the counts; None where there are none.

    A node's stops are taken together.
    """

    line_r2: float | None
    line_wape_percent: float | None
    stop_r2: float | None

    @staticmethod
    def of(lines: LineFit, nodes: NodeFit) -> Fit:
        """Compare modelled with counted boardings, by line and by node."""
        lines = lines[np.isfinite(lines.counted)]
        total = float(lines.counted.sum())
        error = 100 * float(np.abs(lines.modelled - lines.counted).sum()) / total if total else None
        return Fit(_r2(lines), error, _r2(nodes))

    @property
    def warning(self) -> str:
        """What to tell the user if the fit is poor."""
        misses_stops = self.stop_r2 is not None and self.stop_r2 < POOR_STOP_R2
        misses_lines = (self.line_wape_percent or 0) > POOR_LINE_ERROR_PERCENT
        return POOR_FIT if misses_stops or misses_lines else ""

    def describe(self) -> str:
        parts = (
            ("by line, R² is {:.2f}", self.line_r2),
            ("the weighted error by line is {:.1f}%", self.line_wape_percent),
            ("by group of stops, R² is {:.2f}", self.stop_r2),
        )
        figures = [text.format(value) for text, value in parts if value is not None]
        if not figures:
            return ""
        return f"Today's modelled boardings against the counts: {'; '.join(figures)}."


def _r2(table: LineFit | NodeFit) -> float | None:
    """Give the share of the counts' variance that the model explains.

    No line is fitted through the points.
    """
    spread = float(np.var(table.counted)) if table else 0.0
    return 1 - float(np.mean((table.modelled - table.counted) ** 2)) / spread if spread else None


def boardings_by_stop(city: CityTables, counts: Counts, by_row: Floats) -> Floats | None:
    """Add up counts by stop.

    A count for a whole line is shared among its stops, by their departures.
    """
    if not (counts and city.timetable):
        return None
    stops = cKDTree(city.stop_points(city.stops.stop_id))
    day = city.timetable.stops
    boardings = np.zeros(stops.n)
    # A stop that is served only at other times is protected through the nearest that is served in
    # the window.
    gaps, nearest = stops.query(city.plane.metres(np.column_stack([day.lon, day.lat])))
    number = dict(
        zip(day.stop_id[gaps <= NEAR_STOP_METRES], nearest[gaps <= NEAR_STOP_METRES], strict=True)
    )
    number |= {stop_id: index for index, stop_id in enumerate(city.stops.stop_id)}
    visits_of = {
        own.route_id: [
            (visit.stop_id, one.share)
            for one in own.line.patterns
            for visit in one.stops
            if visit.boards
        ]
        for own in city.lines_today
    }
    for stop_id, route_id, count in zip(counts.stop_id, counts.route_id, by_row, strict=True):
        visits = [(stop_id, 1.0)] if stop_id else visits_of.get(route_id, [])
        total = sum(share for _, share in visits)
        for own, share in visits:
            if own in number:
                boardings[number[own]] += count * share / total
    return boardings
