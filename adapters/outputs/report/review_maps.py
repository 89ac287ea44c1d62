"""What `review.js` draws on the maps of a review."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...analysis.check_text import about
from ...analysis.review.review import Review
from ...city.city import City
from . import ground
from .map_data import LINE_TOLERANCE_METRES

BLUE = "#2166ac"
ORANGE = "#d97b00"
RED = "#b2182b"
GREY = "#5b6675"
LARGEST_RADIUS_PIXELS = 18
MOST_UNSERVED_SQUARES = 600
CLOSE_STOPS_SHOWN = 10
# The least lines on a stretch, its label, its colour and its width.
SHARING_CLASSES = (
    (2, "2 lines", "#c9a7dd", 2.5),
    (3, "3 or 4 lines", "#8e44ad", 3.5),
    (5, "5 lines or more", "#3d0f55", 5.0),
)


def _circles(
    city: City, table: pd.DataFrame, radii: Any, colours: Any, texts: Iterable[str]
) -> list[Any]:
    """List a circle for each row: its point, its radius in pixels, its colour and its text."""
    points = city.plane.degrees(shapely.get_coordinates(table.geometry))[:, ::-1].round(5).tolist()
    styles = (np.broadcast_to(one, len(table)).tolist() for one in (np.round(radii, 1), colours))
    return list(zip(points, *styles, texts, strict=True))


def _radii(values: pd.Series) -> Any:
    """Size some circles so that their areas follow their values."""
    return 1 + (LARGEST_RADIUS_PIXELS - 1) * np.sqrt(values / max(values.max(), 1))


def _paths(city: City, table: pd.DataFrame) -> list[list[int]]:
    return ground.encoded_shapes(city, table.geometry.to_numpy(), LINE_TOLERANCE_METRES)


def _boardings(review: Review) -> dict[str, Any]:
    stops = review.stops[review.stops.boardings > 0]
    texts = (
        f"{row.stop}: {row.boardings:,.0f} boardings, {row.boardings_source}"
        for row in stops.itertuples()
    )
    return {"circles": _circles(review.city, stops, _radii(stops.boardings), BLUE, texts)}


def _no_service(review: Review, people_name: str, opportunities: str) -> dict[str, Any]:
    assert review.coverage is not None
    squares = review.coverage.squares.head(MOST_UNSERVED_SQUARES)
    colours = np.where(squares.people >= squares.opportunities, RED, ORANGE)
    texts = (
        f"About {about(row.people, 2)} {people_name} and "
        f"{about(row.opportunities, 2)} {opportunities}"
        for row in squares.itertuples()
    )
    return {"circles": _circles(review.city, squares, 0.6 * _radii(squares.total), colours, texts)}


def _duplicates(review: Review) -> dict[str, Any]:
    stretches = review.duplication.stretches
    paths = []
    for path, row in zip(_paths(review.city, stretches), stretches.itertuples(), strict=True):
        *_, colour, width = max(one for one in SHARING_CLASSES if one[0] <= row.line_count)
        paths.append((path, width, colour, f"Lines {row.lines}", ""))
    return {"paths": paths}


def _centres(review: Review) -> dict[str, Any]:
    centres = review.connections.centres
    colours = np.where(centres.connections.notna(), BLUE, GREY)
    texts = (f"{row.centre}: lines {row.lines}" for row in centres.itertuples())
    return {"circles": _circles(review.city, centres, 8, colours, texts)}


def _slow(review: Review) -> dict[str, Any]:
    stretches = review.slow_stretches
    stops = review.close_stops.head(CLOSE_STOPS_SHOWN)
    rows = zip(_paths(review.city, stretches), stretches.itertuples(), strict=True)
    return {
        "paths": [
            (
                path,
                6,
                RED,
                f"{row.from_stop} to {row.to_stop}: {row.speed_kmh:.0f} km/h",
                str(row.rank),
            )
            for path, row in rows
        ],
        "circles": _circles(review.city, stops, 4, ORANGE, stops.stop),
        "zooms": True,
    }


def overlays(review: Review, values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Give, by the id of each map, its circles and its paths. `values` are the page's."""
    maps = {
        "map-boardings": _boardings(review),
        "map-duplicates": _duplicates(review),
        "map-centres": _centres(review),
        "map-slow": _slow(review),
    }
    if review.coverage:
        maps["map-no-service"] = _no_service(review, values["people_name"], values["opportunities"])
    return maps
