"""Today's network with every headway lengthened, or shortened, by the same ratio.

That is what an agency does when it has no better plan, so a budget curve is set beside it. Each
line keeps its streets, its first and last trips, and the rise and fall of its service through the
day.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..problem.day import OUTSIDE, SERVICE_DAY_SECONDS, Trips
from ..problem.model import Model
from ..problem.network import DirectionTimes, Line, Network, Service
from .operation import Operation
from .periods import Periods
from .trips import LONGEST_GAP_SECONDS, TripMaker

HALVINGS = 12
# Blocking is slow, and platform hours move in steps anyway.
HALVINGS_BY_BLOCKS = 7
# The ratio of departures is sought up to this many times the share of hours.
MOST_RATIO = 3.0


def _spells(trips: Trips) -> list[Trips]:
    """Split a line's trips by direction, and wherever it stops running for a while."""
    spells = []
    for direction in np.unique(trips.direction).tolist():
        own = trips[(trips.direction == direction) & (trips.period != OUTSIDE)]
        order = np.argsort(own.start, kind="stable")
        gaps = np.diff(own.start[order])
        longest = max(LONGEST_GAP_SECONDS, 2 * float(np.median(gaps))) if len(gaps) else 0
        breaks = (gaps > longest) | (np.diff(own.start[order] // SERVICE_DAY_SECONDS) > 0)
        spells += [own[rows] for rows in np.split(order, np.flatnonzero(breaks) + 1) if len(rows)]
    return spells


def _scaled(periods: Periods, line: Line, ratio: float) -> Line:
    """Give a line so many times its departures, spread as today's are."""
    departures: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    is_changed = False
    for spell in _spells(periods.day.trips_today[line.name]):
        count = max(round(ratio * len(spell)), 2) if len(spell) > 1 else 1
        is_changed |= count != len(spell)
        places = np.linspace(0, len(spell) - 1, count)
        starts = np.interp(places, np.arange(len(spell)), spell.start) // 60 * 60
        for number, start in zip(spell.period[places.round().astype(int)], starts, strict=True):
            departures[number][int(spell.direction[0])].append(int(start))
    if not is_changed:
        return line
    services: list[Service | None] = []
    for number, today in enumerate(line.services):
        start, end = periods.day.periods[number].window
        ways = tuple(
            DirectionTimes(direction, start, end, 0, tuple(own))
            for direction, own in departures[number].items()
        )
        services.append(Service(today.headway_minutes / ratio, ways) if today and ways else None)
    return periods.with_services(line, tuple(services))


def scaled_alike(periods: Periods, ratio: float) -> Network:
    """Give every line that a plan may change `ratio` times its departures."""
    today = periods.instance.today
    assert today is not None
    lines = tuple(line if line.fixed else _scaled(periods, line, ratio) for line in today.lines)
    if all(new is old for new, old in zip(lines, today.lines, strict=True)):
        return today
    return replace(today, lines=lines, title="every headway alike", interlined=False)


def all_alike(periods: Periods, model: Model, hours_share: float) -> Network:
    """Scale every line that may change, until the buses take a share of today's platform hours.

    Under the model of an earlier format, it is a share of the running hours.

    Of the networks on either side of that share, the one with more hours is taken, so that no plan
    looks better than it for having spent more.
    """
    makers = [TripMaker(periods, line) for line in periods.instance.lines_today]

    def hours_at(ratio: float) -> float:
        lines = scaled_alike(periods, ratio).lines
        trips = [maker.all_day(line.services) for maker, line in zip(makers, lines, strict=True)]
        operation = Operation(periods.day, model, lines, trips)
        return operation.platform_hours if model.counts_platform_hours else operation.running_hours

    wanted = hours_share * hours_at(1.0)
    low, high = (0.0, 1.0) if hours_share <= 1 else (1.0, MOST_RATIO * hours_share)
    halvings = HALVINGS_BY_BLOCKS if model.counts_platform_hours else HALVINGS
    for _ in range(halvings if hours_share != 1 else 0):
        middle = (low + high) / 2
        if hours_at(middle) >= wanted:
            high = middle
        else:
            low = middle
    return scaled_alike(periods, high)
