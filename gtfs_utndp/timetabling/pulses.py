"""Transfer centres, and the timed transfers that today's lines make at them.

A *connection* is an arrival at a centre, with another line that leaves the centre soon after. A
*pulse* is a centre where today's timetable gives clearly more connections than chance would.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._jit.decorators import kernel
from ..arrays import Flags, Floats, Ints
from ..problem.day import SERVICE_DAY_SECONDS, Day, TodaysTrips

# A transfer centre is a place at which this many bus lines end, within two minutes' walk.
FEWEST_LINES = 3
CENTRE_METRES = 150.0
# A wait of up to the first of these is a whole connection, and one of the second is none.
FULL_WAIT_SECONDS = 300
NO_WAIT_SECONDS = 600
# A pulse has this many times the connections of chance, and this many for each arrival.
LEAST_RATIO_TO_CHANCE = 1.3
LEAST_CONNECTIONS = 0.75
# Chance is the mean over these delays to every arrival.
CHANCE_DELAYS_SECONDS = range(0, 3600, 180)

KEY, LINE = range(2)
"""The columns of a table of visits, which is sorted by KEY. See `visit_keys`."""
PLACE_SHIFT = 32


class TransferCentre(NamedTuple):
    """A place at which several of today's bus lines end."""

    name: str
    stop_ids: frozenset[str]
    position_m: tuple[float, float]


class Pulse(NamedTuple):
    """A transfer centre with timed transfers, on one type of day."""

    name: str
    """With the type of day, in a week."""
    centre: TransferCentre
    day_number: int
    connections: float
    """Today's, for each arrival."""


def _stops_at(today: TodaysTrips, point_m: tuple[float, float]) -> frozenset[str]:
    metres = np.hypot(*(today.positions_m(today.stops) - point_m).T)
    return frozenset(compress(today.stops, metres <= CENTRE_METRES))


def transfer_centres(today: TodaysTrips) -> list[TransferCentre]:
    """Find the places at which several bus lines end, with the busiest first."""
    rows = np.flatnonzero(today.is_bus)
    last_stops = [today.timings[index].stop_ids[-1] for index in today.timing[rows].tolist()]
    first_stops = Counter(today.timings[index].stop_ids[0] for index in today.timing[rows].tolist())
    ends_m = today.trips.ends_m[rows, 1]
    centres: list[TransferCentre] = []
    for stop_id, _ in Counter(last_stops).most_common():
        point_m = today.stops[stop_id][1:]
        lines = len(set(today.route[rows[np.hypot(*(ends_m - point_m).T) <= CENTRE_METRES]]))
        if lines < FEWEST_LINES:
            continue
        inside = _stops_at(today, point_m)
        if all(inside.isdisjoint(one.stop_ids) for one in centres):
            busiest = max(sorted(inside), key=first_stops.__getitem__)
            centres.append(TransferCentre(today.stops[busiest].name or busiest, inside, point_m))
    return centres


def stops_at_centre(
    stop_ids: Sequence[str], boards: Flags, centre: TransferCentre
) -> tuple[int | None, int | None]:
    """Find the index of the stop at which a pattern arrives at a centre, and of the one it leaves.

    Either is None if the pattern does not do that. A loop leaves before it arrives.
    """
    if centre.stop_ids.isdisjoint(stop_ids):
        return None, None
    inside = [index for index, stop_id in enumerate(stop_ids) if stop_id in centre.stop_ids]
    last = len(stop_ids) - 1
    arrives = [index for index in inside if index > 0 and index - 1 not in inside]
    stays_to_end = last in inside and arrives
    leaves = [index for index in inside if boards[index] and index < last]
    leaves = [index for index in leaves if not (stays_to_end and index >= arrives[-1])]
    return (arrives[-1] if arrives else None), (leaves[0] if leaves else None)


def visit_keys(places: Ints | int, seconds: Floats, *, is_departure: bool) -> Ints:
    """Pack visits into keys that sort by place, then by time, with arrivals first."""
    return np.asarray((places << PLACE_SHIFT) + 2 * seconds.astype(np.int64) + is_departure)


@kernel
def count_connections(visits: Ints, next_departure: Ints, lines: Ints, totals: Floats) -> None:
    """Count the arrivals and the connections at each place.

    Args:
        visits: Shape (visits, 2), sorted by key.
        next_departure: Working space, by line. It must be all zeros, and is left so.
        lines: Working space, by line.
        totals: Shape (places, 2). Each place's arrivals and connections are added to it.
    """
    line_count = 0
    for row in range(len(visits) - 1, -1, -1):
        place = visits[row, KEY] >> PLACE_SHIFT
        seconds = (visits[row, KEY] - (place << PLACE_SHIFT)) >> 1
        line = visits[row, LINE]
        if visits[row, KEY] & 1:
            if next_departure[line] == 0:
                lines[line_count] = line
                line_count += 1
            next_departure[line] = max(seconds, 1)
        else:
            totals[place, 0] += 1
            for other in lines[:line_count]:
                spare = NO_WAIT_SECONDS - (next_departure[other] - seconds)
                if other != line and spare > 0:
                    totals[place, 1] += min(spare / (NO_WAIT_SECONDS - FULL_WAIT_SECONDS), 1.0)
        if row == 0 or visits[row - 1, KEY] >> PLACE_SHIFT != place:
            for other in lines[:line_count]:
                next_departure[other] = 0
            line_count = 0


def connections_per_arrival(visits: Ints, place_count: int) -> Floats:
    """Give, by place, the mean number of other lines that an arriving rider can soon board."""
    totals = np.zeros((place_count, 2))
    next_departure, lines = np.zeros((2, visits[:, LINE].max(initial=0) + 1), np.int64)
    count_connections(visits, next_departure, lines, totals)
    return np.asarray(totals[:, 1] / np.maximum(totals[:, 0], 1))


def in_order(keys: Ints, lines: Ints | int) -> Ints:
    """Make a sorted table of visits."""
    visits = np.column_stack(np.broadcast_arrays(keys, lines)).astype(np.int64)
    return visits[np.argsort(keys, kind="stable")]


def offsets_at_centres(
    today: TodaysTrips, timings: Ints, centres: Sequence[TransferCentre]
) -> Floats:
    """Give, by timing and centre, the seconds to the arrival and to the departure there, or NaN."""
    offsets = np.full((len(timings), len(centres), 2), np.nan)
    for row, timing in enumerate(today.timings[index] for index in timings.tolist()):
        for column, centre in enumerate(centres):
            arrives, leaves = stops_at_centre(timing.stop_ids, timing.boards, centre)
            if arrives is not None:
                offsets[row, column, 0] = timing.arrivals[arrives]
            if leaves is not None:
                offsets[row, column, 1] = timing.departures[leaves]
    return offsets


def find_pulses(day: Day) -> list[Pulse]:
    """Find today's timed transfers between bus lines, by centre and type of day."""
    today = day.today
    centres = transfer_centres(today)
    rows = np.setdiff1d(np.flatnonzero(today.is_bus), day.other_trips.source)
    timings, timing_of_row = np.unique(today.timing[rows], return_inverse=True)
    offsets = offsets_at_centres(today, timings, centres)
    starts = today.trips.start[rows]
    pulses = []
    for column, centre in enumerate(centres):
        arrivals, departures = starts + offsets[timing_of_row, column].T
        arrives, leaves = ~np.isnan(arrivals), ~np.isnan(departures)
        day_numbers = starts // SERVICE_DAY_SECONDS
        leaving = visit_keys(day_numbers[leaves], departures[leaves], is_departure=True)
        routes = np.concatenate([today.route[rows[arrives]], today.route[rows[leaves]]])
        by_delay = []
        for delay in CHANCE_DELAYS_SECONDS:
            delayed = arrivals[arrives] + delay
            arriving = visit_keys(day_numbers[arrives], delayed, is_departure=False)
            visits = in_order(np.concatenate([arriving, leaving]), routes)
            by_delay.append(connections_per_arrival(visits, len(day.day_types)))
        needed = np.maximum(LEAST_RATIO_TO_CHANCE * np.mean(by_delay, axis=0), LEAST_CONNECTIONS)
        for day_number in np.flatnonzero(by_delay[0] >= needed).tolist():
            day_name = day.day_types[day_number].name
            name = f"{centre.name} ({day_name})" if day_name else centre.name
            pulses.append(Pulse(name, centre, day_number, float(by_delay[0][day_number])))
    return pulses


class Pulses:
    """Some pulses, and when the trips of a day visit them.

    Args:
        day: The day whose trips will be measured. It may be another feed's.
        pulses: The pulses to measure, which are today's.
    """

    def __init__(self, day: Day, pulses: Sequence[Pulse]) -> None:
        self.today = day.today
        self.all = list(pulses)
        centres = list(dict.fromkeys(pulse.centre for pulse in pulses))
        # Another feed may have other ids for the same stops.
        self.centres = [
            one._replace(stop_ids=_stops_at(day.today, one.position_m)) for one in centres
        ]
        self.stop_ids = frozenset[str]().union(*(centre.stop_ids for centre in self.centres))
        self.offsets = offsets_at_centres(
            self.today, np.arange(len(self.today.timings)), self.centres
        )
        """By today's timing and centre: the seconds to the arrival and to the departure, or NaN."""
        self.places = np.full((len(day.day_types), len(self.centres)), -1)
        """By type of day and centre: the index of the pulse, or -1."""
        for place, pulse in enumerate(pulses):
            self.places[pulse.day_number, centres.index(pulse.centre)] = place

    def visits(self, starts: Ints, offsets: Floats, line: int) -> Ints:
        """Make the sorted table of one line's visits, from offsets by trip as in `offsets`."""
        trip, centre, is_departure = np.nonzero(~np.isnan(offsets))
        day_numbers = np.clip(starts[trip] // SERVICE_DAY_SECONDS, 0, len(self.places) - 1)
        places = self.places[day_numbers, centre]
        seconds = starts[trip] + offsets[trip, centre, is_departure]
        keys = visit_keys(places, seconds, is_departure=False) + is_departure
        return in_order(keys[places >= 0], line)

    def kept_by(self, visits_by_line: Iterable[Ints]) -> Floats:
        """Give `kept_percent` for the visits of all lines together."""
        visits = np.vstack([np.zeros((0, 2), np.int64), *visits_by_line])
        return self.kept_percent(in_order(visits[:, KEY], visits[:, LINE]))

    def kept_percent(self, visits: Ints) -> Floats:
        """Give each pulse's connections for each arrival, as a per cent of today's."""
        today = [pulse.connections for pulse in self.all]
        return np.asarray(100 * connections_per_arrival(visits, len(self.all)) / today)
