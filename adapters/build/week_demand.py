"""The riders on a week's other types of day: from their own counts, or else by an assumption."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError

from ..city.city_tables import CityPeriod
from ..city.tables import Counts
from ..common.build_log import BuildLog
from ..readers.counts.matching import MatchedCounts
from ..readers.counts.plausibility import check_plausible
from ..readers.counts.table import read_count_rows
from ..readers.gtfs.service import FeedService
from .planned_days import WholeDay
from .request import DECIMAL_MARKS, Request


def matched_counts(
    request: Request, service: FeedService, log: BuildLog, *, needs_own_rows: bool = False
) -> MatchedCounts:
    """Read the counts for one day. In a whole day, any scale is that of the file's figures."""
    path = Path(request.counts or "").expanduser()
    rows = read_count_rows(
        path,
        service,
        request.counts_columns,
        DECIMAL_MARKS[request.decimal],
        log,
        is_scaled=request.counts_scale is not None,
        needs_own_rows=needs_own_rows,
    )
    if request.day and request.counts_scale:
        rows[["boardings", "alightings"]] *= request.counts_scale
    return MatchedCounts(rows, path, service.timetable, log)


def _running_hours(whole_day: WholeDay) -> Floats:
    """Give the hours of the buses that leave in each period."""
    timetable = whole_day.service.timetable
    is_bus = timetable.runs_on(timetable.bus_route_ids)
    edges = [*(start for start, _ in whole_day.periods.values()), whole_day.day.window[1] - 0.5]
    # The added second keeps a trip that takes no time from leaving its period empty.
    seconds = timetable.run_seconds[is_bus] + 1
    by_period, _ = np.histogram(timetable.departures.seconds[is_bus], edges, weights=seconds)
    return np.asarray(by_period / 3600)


def _counts_by_period(request: Request, whole_day: WholeDay, log: BuildLog) -> list[Counts]:
    matched = matched_counts(request, whole_day.service, log, needs_own_rows=True)
    day = whole_day.day
    check_plausible(
        matched.in_window(day.window, None, log), matched.path, matched.day, day.window, log
    )
    return [matched.in_window(window, None, BuildLog()) for window in whole_day.periods.values()]


def other_days_periods(
    request: Request, whole_days: list[WholeDay], first_days_trips: Floats, log: BuildLog
) -> list[CityPeriod]:
    """Give the periods of every type of day but the first, on the week's clock.

    Each starts from the first day's trips, as many each way, in proportion to its bus-hours. Where
    it has counts of its own, those are later fitted.
    """
    first, *others = whole_days
    both_ways = (first_days_trips + first_days_trips.T) / 2
    periods = []
    for whole_day in others:
        day = whole_day.day
        shares = _running_hours(whole_day) / _running_hours(first).sum()
        counts = [Counts.of()] * len(shares)
        why = "The matrix is for one day."
        if request.counts:
            own_log = BuildLog()
            try:
                counts = _counts_by_period(request, whole_day, own_log)
            except InputError as error:
                why = str(error)
            else:
                for kind, text in own_log.entries:
                    log.note(kind, f"{day.name}: {text}")
        if not counts[0]:
            log.note(
                "warning",
                f"{day.name}'s riders are assumed, and not observed. {why} They are taken to be as "
                f"many for each bus-hour as on the {first.day.name.lower()}, and to travel between "
                "the same places.",
            )
        for window, share, counted in zip(whole_day.periods.values(), shares, counts, strict=True):
            periods.append(
                CityPeriod(
                    window=day.on_week_clock(window),
                    zone_trips=share * both_ways,
                    counts=counted,
                    assumed_share=0.0 if counted else float(share),
                )
            )
    return periods
