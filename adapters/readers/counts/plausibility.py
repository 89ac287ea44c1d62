"""The last defence against misread counts: could real buses carry so many riders, or so few?"""

from __future__ import annotations

from pathlib import Path

from ...city.tables import Counts
from ...city.timetable import Timetable
from ...common.build_log import BuildLog
from ...common.clock import Window
from .choices import FLAG

# Boardings for each hour that a vehicle runs. These bounds are this project's own judgement.
FEWEST_PER_HOUR = 0.5
MOST_PER_BUS_HOUR = 200
MOST_PER_TRAIN_HOUR = 2000


def check_plausible(
    counts: Counts, path: Path, day: Timetable, window: Window, log: BuildLog
) -> None:
    """State the counted lines' boardings for each vehicle-hour, and warn if they cannot be."""
    starts = day.departures.seconds
    is_counted = (window[0] <= starts) & (starts < window[1])
    is_by_stop = ((counts.route_id == "") & (counts.stop_id != "")).any()
    if not is_by_stop:
        is_counted &= day.runs_on(counts.route_id)
    hours = day.run_seconds[is_counted] / 3600
    if not hours.sum() > 0:
        return
    is_bus = day.runs_on(day.bus_route_ids)[is_counted]
    most = MOST_PER_BUS_HOUR * hours[is_bus].sum() + MOST_PER_TRAIN_HOUR * hours[~is_bus].sum()
    boardings = counts.boardings.sum()
    per_hour = boardings / hours.sum()
    stated = f"{path.name}: that is {per_hour:,.1f} boardings for each vehicle-hour"
    if boardings > most:
        log.note(
            "warning",
            f"{stated}, which is too many for a bus. If the figures are totals over several days, "
            f"give --counts-scale, or name their dates with {FLAG}.",
        )
    elif per_hour < FEWEST_PER_HOUR:
        log.note(
            "warning",
            f"{stated}, which is too few for a real service. If the figures are a sample, or are "
            "for one trip, give --counts-scale.",
        )
    else:
        log.note("read", f"{stated}.")
