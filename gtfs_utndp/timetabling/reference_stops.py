"""The stop at which a direction's headway is kept, and the gaps between buses there.

A line's trips start at different stops, and take longer at some times of day. So a headway can be
even at only one stop of each direction. That *reference stop* is a pulse if the line serves one,
and is otherwise the first stop that most trips serve.

A trip's *reference time* is when it passes that stop, less the usual time to get there. For a usual
trip it is simply the departure. A trip that starts halfway along has an earlier reference time than
its departure. A trip's *lead* is its reference time less its departure.
"""

from __future__ import annotations

from collections import Counter
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import OUTSIDE, Trips
from .trips import NO_PATTERN, TripMaker, shortest_break_seconds

# A gap is odd if it is this much shorter than both gaps beside it, or longer than both, by more
# than the minute to which times are rounded.
ODD_SHARE = 0.25
ROUNDING_SECONDS = 60
# Where running times change through the day, a gap may be longer than its headway by this share.
DRIFT_SHARE = 0.1
# A longer gap than this is a break in service, as between the peaks.
BREAK_SECONDS = 2 * 3600


class ReferenceStops:
    """The reference stops of one line.

    Args:
        maker: Makes the line's trips.
        today: The reference stops of today's line of the same name, if the line is redrawn.
    """

    def __init__(self, maker: TripMaker, today: ReferenceStops | None = None) -> None:
        self.maker = maker
        self.today = self if maker.line.on_todays_streets else today

    @cached_property
    def leads_today(self) -> Ints:
        """For a line on today's streets: the lead of each of today's trips, in whole minutes."""
        maker = self.maker
        trips = maker.today
        assert trips is not None
        today = maker.periods.day.today
        timings = today.timing[trips.source]
        leads = np.zeros(len(trips), int)
        for direction in set(trips.direction.tolist()):
            own = trips.direction == direction
            usual_seconds = self._usual_seconds(trips[own])
            for index in set(timings[own].tolist()):
                timing = today.timings[index]
                # Reversed, so that the first of two visits to a stop counts.
                passing = dict(zip(timing.stop_ids[::-1], timing.departures[::-1], strict=True))
                if shared := next(filter(passing.__contains__, usual_seconds), None):
                    lead = round(passing[shared] - usual_seconds[shared])
                    leads[own & (timings == index)] = 60 * round(lead / 60)
        return leads

    def _usual_seconds(self, trips: Trips) -> dict[str, float]:
        """Give the commonest trip's seconds to each stop, from the best reference stop on."""
        today = self.maker.periods.day.today
        pulse_stop_ids = self.maker.periods.pulses.stop_ids
        counts = Counter(today.timing[trips.source].tolist())
        visits = Counter[str]()
        for index, count in counts.items():
            visits.update(dict.fromkeys(today.timings[index].stop_ids, count))
        main = trips.source[trips.pattern == np.bincount(trips.pattern).argmax()]
        timing = today.timings[Counter(today.timing[main].tolist()).most_common(1)[0][0]]
        stop_ids = list(dict.fromkeys(timing.stop_ids))
        stop_ids.sort(key=lambda stop_id: (-visits[stop_id], stop_id not in pulse_stop_ids))
        return {one: float(timing.departures[timing.stop_ids.index(one)]) for one in stop_ids}

    def leads(self, pattern: int, starts: Ints) -> Ints:
        """For a line on new streets: give the leads of trips that leave at about some times."""
        maker = self.maker
        visits = [visit for visit in maker.pulse_stops if visit[0] == pattern]
        if not visits:
            return np.zeros(len(starts), int)
        _, _, is_leaving, stop = min(visits, key=lambda visit: visit[3])
        main = maker.periods.day.periods[maker.periods.main].window[0]
        times = maker.pattern_times[pattern]
        seconds = times.seconds_to(stop, np.append(starts, main), leaving=bool(is_leaving))
        return np.asarray(seconds[:-1] - seconds[-1], int)

    def times(self, trips: Trips) -> Ints:
        """Give the reference time of each of some of the line's trips."""
        maker = self.maker
        if maker.line.on_todays_streets:
            assert maker.today is not None
            rows = maker.today.source.searchsorted(trips.template)
            return np.asarray(trips.start + self.leads_today[rows] * (trips.template >= 0))
        if maker.line.lists_trips:
            listed = (trip for service in maker.line.services if service for trip in service.trips)
            leads = {(trip.start, trip.pattern): trip.lead for trip in listed}
            keys = zip(trips.start.tolist(), trips.pattern.tolist(), strict=True)
            return np.asarray(trips.start + np.array([leads[key] for key in keys], int))
        times = trips.start.copy()
        for pattern in {visit[0] for visit in maker.pulse_stops}:
            own = trips.pattern == pattern
            times[own] += self.leads(pattern, trips.start[own])
        return times

    def by_direction(self, trips: Trips, times: Ints | None = None) -> dict[int, Ints]:
        """List each direction's reference times in order, from the trips' `times` if known.

        A window counts only its own trips.
        """
        is_counted = trips.pattern != NO_PATTERN
        if self.maker.periods.day.is_window:
            is_counted &= trips.period != OUTSIDE
        times = (self.times(trips) if times is None else times)[is_counted]
        directions = trips.direction[is_counted]
        return {one: np.sort(times[directions == one]) for one in set(directions.tolist())}

    @cached_property
    def times_today(self) -> dict[int, Ints]:
        """By direction: the reference times of today's line of the same name, in order."""
        if self.today is None:
            return {}
        assert self.today.maker.today is not None
        return self.today.by_direction(self.today.maker.today)

    @cached_property
    def _odd_gaps_today(self) -> dict[int, Floats]:
        return {direction: odd_gaps(times) for direction, times in self.times_today.items()}

    def new_odd_gaps(self, by_direction: dict[int, Ints]) -> int:
        """Count the odd gaps at times of day when today's line has none in that direction."""
        count = 0
        for direction, times in by_direction.items():
            if len(gaps := odd_gaps(times)):
                today = self._odd_gaps_today.get(direction, gaps[:0])
                overlaps = (gaps[:, :1] <= today[:, 1]) & (today[:, 0] <= gaps[:, 1:])
                # One odd gap of today's excuses only one of the plan's.
                count += len(gaps) - min(overlaps.any(axis=0).sum(), overlaps.any(axis=1).sum())
        return count

    def long_gaps(
        self, by_direction: dict[int, Ints], most_seconds: float, *, allows_todays: bool = False
    ) -> Ints:
        """List the gaps within the day's periods that are over a limit, as a start and an end.

        A break in service is allowed where today's line has one, or does not run. With
        `allows_todays`, so is a gap where today's line has one over the limit too.
        """
        day = self.maker.periods.day
        found = [np.zeros((0, 2), int)]
        for direction, times in by_direction.items():
            lengths = np.diff(times)
            for row in np.flatnonzero(lengths > (1 + DRIFT_SHARE) * most_seconds).tolist():
                numbers = day.periods_by_day[int(day.day_of(times[row]))]
                opens, closes = (day.periods[numbers[end]].window[end] for end in (0, -1))
                today = self.times_today.get(direction, times[:0])
                after = today.searchsorted(times[row] + lengths[row] // 2)
                is_allowed = lengths[row] >= BREAK_SECONDS
                if 0 < after < len(today):
                    least = most_seconds if allows_todays else shortest_break_seconds(today)
                    is_allowed = today[after] - today[after - 1] > least
                if not is_allowed and opens <= times[row] and times[row + 1] <= closes:
                    found.append(times[None, row : row + 2])
        return np.vstack(found)


def odd_gaps(times: Ints) -> Floats:
    """List the odd gaps among some times in order, as rows of a start and an end."""
    gaps = np.diff(times)
    shorter = np.minimum(gaps[:-2], gaps[2:])
    longer = np.maximum(gaps[:-2], gaps[2:])
    middle = gaps[1:-1]
    is_short = middle < (1 - ODD_SHARE) * shorter - ROUNDING_SECONDS
    is_long = middle > (1 + ODD_SHARE) * longer + ROUNDING_SECONDS
    rows = 1 + np.flatnonzero((is_short | is_long) & (np.maximum(middle, longer) < BREAK_SECONDS))
    return np.column_stack([times[rows], times[rows + 1]])


def reference_stops_of(maker: TripMaker) -> ReferenceStops:
    """Find a line's reference stops, with those of today's line of the same name."""
    periods = maker.periods
    name = maker.line.name
    if name not in periods.reference_stops and maker.today is not None:
        [today] = (line for line in periods.instance.lines_today if line.name == name)
        periods.reference_stops[name] = ReferenceStops(TripMaker(periods, today))
    today_stops: ReferenceStops | None = periods.reference_stops.get(name)
    if today_stops and maker.line.on_todays_streets:
        return today_stops
    return ReferenceStops(maker, today_stops)
