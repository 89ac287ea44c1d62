"""A network's trips as plain values, to compare and to do arithmetic on."""

from typing import NamedTuple

import numpy as np

from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan


class PlainTrip(NamedTuple):
    line: str
    start: int
    """In seconds. In a week, each type of day starts 48 hours after the one before."""
    stop_ids: tuple
    arrivals: tuple
    """In seconds from the start, and -1 where the feed gives no time."""

    @property
    def seconds(self):
        return self.arrivals[-1]


def trips_of(city, network):
    """Give the trips that a network's feed would have, through the whole day or week."""
    timetable = MappedPlan(city, network).whole_day
    timings = [
        (tuple(one.stop_ids), tuple(np.nan_to_num(one.arrivals, nan=-1).astype(int).tolist()))
        for one in timetable.timings
    ]
    names = {own.route_id: name for name, own in city.today_by_name.items()}
    departures = timetable.departures
    rows = zip(
        timetable.route_of_departure, departures.seconds.tolist(), departures.trip, strict=True
    )
    return {
        PlainTrip(names.get(route_id, route_id), start, *timings[timetable.trips.timing[row]])
        for route_id, start, row in rows
    }
