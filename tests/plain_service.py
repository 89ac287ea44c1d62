"""Headways, spans and stops, counted trip by trip from a feed's own files.

It shares no code with the toolkit.
"""

from collections import defaultdict
from itertools import pairwise

import partridge


def trips_by_line(feed, day=None):
    """By line and direction: each trip, as a list of its open stops with their departure times."""
    view = day and {"trips.txt": {"service_id": partridge.read_service_ids_by_date(str(feed))[day]}}
    tables = partridge.load_feed(str(feed), view)
    names = dict(zip(tables.routes.route_id, tables.routes.route_short_name, strict=True))
    visits = defaultdict(list)
    for row in tables.stop_times.sort_values("stop_sequence").itertuples():
        if {str(getattr(row, kind, 0)) for kind in ("pickup_type", "drop_off_type")} != {"1"}:
            visits[row.trip_id].append((row.stop_id, row.departure_time))
    lines = defaultdict(lambda: defaultdict(list))
    for row in tables.trips.fillna({"direction_id": 0}).itertuples():
        lines[names[row.route_id]][str(int(row.direction_id))].append(visits[row.trip_id])
    return lines


def stops_of(line):
    return {stop_id for trips in line.values() for trip in trips for stop_id, _ in trip}


def clock(seconds):
    return f"{int(seconds) // 3600 % 24:02}:{int(seconds) // 60 % 60:02}"


def span(trips):
    starts = [trip[0][1] for trip in trips]
    return f"{clock(min(starts))}–{clock(max(starts))}"


def _gaps(times):
    """List each gap's start, its end, and whether it is long."""
    pairs = list(pairwise(sorted(times)))
    minutes = [(end - start) / 60 for start, end in pairs]
    gaps = []
    for place, own in enumerate(minutes):
        beside = max(minutes[max(place - 1, 0) : place] + minutes[place + 1 : place + 2], default=0)
        gaps.append((*pairs[place], own > 125 or (own > 45 and 0 < 2.5 * beside < own)))
    return gaps


def long_gaps(trips):
    gaps = _gaps([trip[0][1] for trip in trips])
    return [f"{clock(start)}–{clock(end)}" for start, end, is_long in gaps if is_long]


def times_by_hop(trips, window):
    """By pair of stops: when each trip of a window first leaves the one for the other."""
    times = defaultdict(list)
    for trip in (trip for trip in trips if window[0] <= trip[0][1] < window[1]):
        first_times = {(stop, onward): at for (stop, at), (onward, _) in list(pairwise(trip))[::-1]}
        for hop, at in first_times.items():
            times[hop].append(at)
    return times


def headway(times, window):
    """Write the headway of some times at one stop as the report should, or else their number."""
    gaps = [(end - start) / 60 for start, end, is_long in _gaps(times) if not is_long]
    if not gaps or len(times) * sum(gaps) / len(gaps) < (window[1] - window[0]) / 60 / 2:
        return "1 trip" if len(times) == 1 else f"{len(times)} trips"
    means = sorted((one + other) / 2 for one, other in pairwise(gaps)) or gaps
    # This is the shortest headway that, with all the shorter ones, takes up half of the time.
    usual = next(
        own for own in means if sum(one for one in means if one <= own) >= sum(means) / 2 - 1e-9
    )
    return f"{round(usual, 1 if usual < 10 else 0):g}"


def busiest_headways(trips, window):
    """Give the headways at all the hops that have most trips, any of which a table may show."""
    by_hop = times_by_hop(trips, window).values()
    most = max(map(len, by_hop), default=0)
    return {headway(times, window) for times in by_hop if len(times) == most} or {"–"}
