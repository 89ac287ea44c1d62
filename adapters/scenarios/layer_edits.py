"""The edits to a plan's layers that are not to a line's shape or headways.

An edit to `first_trip` or `last_trip` is made as a change of span. Any other is reported, with the
kind of change that would make it.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from math import isclose
from pathlib import Path

import pyogrio
import shapely

from gtfs_utndp.errors import some
from gtfs_utndp.problem.day import clock_text
from gtfs_utndp.problem.network import Line
from gtfs_utndp.timetabling.trips import TripMaker

from ..city.city import City
from ..common.clock import parse_seconds
from ..readers.line_layer import LayerLine
from ..readers.vector_files import Wanted, read_vector
from .changes.context import EditContext
from .parts import UNTOUCHED_METRES

# Another format may round a figure by this much.
ROUNDING_MINUTES = 0.06
STOPS_LAYER = "stops"


def _figures_of(line: Line, context: EditContext | None) -> dict[str, str | float]:
    """Give the figures that a layer would show for a line, which are of its first type of day."""
    figures: dict[str, str | float] = {"one_way_min": line.one_way_minutes}
    if context:
        [line] = context.with_services([line])
        starts = TripMaker(context.periods, line).all_day(line.services).start
        day_numbers = context.periods.day.day_of(starts)
        starts = starts[day_numbers == day_numbers.min()]
        figures |= {"first_trip": clock_text(starts.min()), "last_trip": clock_text(starts.max())}
    return figures


def _is_alike(text: str, written: str | float | None) -> bool:
    """Say whether a cell still holds a time of day or a number, however it has been saved."""
    if isinstance(written, str):
        return parse_seconds(text) == parse_seconds(written)
    try:
        return isclose(float(text.replace(",", ".")), written or 0, abs_tol=ROUNDING_MINUTES)
    except ValueError:
        return False


def edited_figures(
    row: LayerLine, before: Line | None, context: EditContext | None
) -> dict[str, str]:
    """Pick the figures of a row that are not as they were written.

    Where its record does not hold them, as in a layer of an earlier release, they are worked out
    from the line that the row was `before` any edit.
    """
    if not row.figures:
        return {}
    try:
        written = json.loads(row.record)["figures"]
    except (ValueError, LookupError, TypeError):
        written = _figures_of(before, context) if before else {}
        if row.unset_periods and row.record:
            # It was written for one day, whose figures a week's city cannot work out.
            return {}
    return {key: text for key, text in row.figures.items() if not _is_alike(text, written.get(key))}


def stop_layer_warnings(city: City, path: Path, written: Sequence[Line]) -> Iterator[str]:
    """Warn of any stop that has been removed, added or moved in a plan's `stops` layer.

    `written` are the lines that the file's records hold.
    """
    if (
        not written
        or path.suffix.lower() != ".gpkg"
        or STOPS_LAYER not in pyogrio.list_layers(path)[:, 0]
    ):
        return
    rows = read_vector(path, STOPS_LAYER, Wanted("rows", "stops", "--name", list, 1))
    if "stop_id" not in rows or rows.crs is None:
        return
    patterns = (pattern for line in written for pattern in city.street_router.patterns_of(line))
    served = {stop_id for pattern in patterns for stop_id in pattern.stop_ids}
    is_known = rows.stop_id.isin(served) & ~rows.stop_id.duplicated()
    known = rows[is_known].to_crs(city.about.crs)
    metres = shapely.distance(
        known.geometry.to_numpy(), shapely.points(city.stop_points(known.stop_id))
    )
    # A stop whose line has been deleted is still in the layer, with the names of its lines.
    is_added = ~is_known & (rows.stop_id.duplicated() | (rows.get("lines", "") == ""))
    edits = (
        ("removed from", "remove-stops", sorted(served.difference(rows.stop_id))),
        ("added to", "add-stops", [one or "with no id" for one in rows.stop_id[is_added]]),
        ("moved in", "move-stop", list(known.stop_id[~(metres <= UNTOUCHED_METRES)])),
    )
    for done, kind, stop_ids in edits:
        if stop_ids:
            yield (
                f"Stop {some(stop_ids)} has been {done} the `stops` layer, and that was not "
                f"applied. A change of the kind `{kind}`, in a changes.toml, would do it."
            )
