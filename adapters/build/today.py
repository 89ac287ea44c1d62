"""A feed's routes as lines on a city's nodes. Today's feed and any other go through this same code."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import some
from gtfs_utndp.problem.network import BOTH, INBOUND, LOOP, OUTBOUND, Hop, Line, Pattern, ThroughRun

from ..city.city import TodayLine
from ..city.timed_pattern import TimedPattern, node_visits, passing_places, stop_calls
from ..common.build_log import BuildLog
from ..readers.gtfs.service import Service
from ..readers.gtfs.through_runs import through_runs
from .placed_patterns import PlacedPattern

MOST_TRIPPER_TRIPS = 3
MAX_OUTSIDE_SHARE = 0.2
LEAST_HOP_MINUTES = 0.05
LOOP_GAP_SHARE = 0.1
SPRINT_RATIO = 2.0
TOP_METRES_PER_MINUTE = 1400.0


def line_names(service: Service) -> dict[str, str]:
    """By route_id: its short name where that is its own, else one that tells it apart."""
    routes = service.routes
    names = {key: routes.route_short_name[key] or routes.route_long_name[key] or key for key in routes.index}
    counts = Counter(names.values())
    return {key: name if counts[name] == 1 else f"{name} ({key})" for key, name in names.items()}


def trace_pattern(placed: TimedPattern, node_of_stop: Mapping[str, int], centres: Floats, mode: str) -> Pattern:
    """The pattern at the feed's own times. A bus's hops that stay inside the zones are marked to follow the links."""
    minutes = placed.minutes
    nodes = [node_of_stop.get(stop_id, -1) for stop_id in placed.stop_ids]
    visits = node_visits(nodes)
    places = passing_places(placed.path, placed.metres, visits, centres)
    clock = np.interp(places, placed.metres + 1e-6 * np.arange(len(nodes)), minutes)
    hops = np.maximum(np.diff(clock), LEAST_HOP_MINUTES)
    if mode == "bus" and len(hops):
        apart = np.hypot(*np.diff(centres[[node for node, _, _ in visits]], axis=0).T)
        hops = _without_sprints(hops, np.maximum(np.diff(places), apart))
    outside = (np.array(nodes) < 0).astype(float)
    access = tuple(reduce(or_, placed.access[first : last + 1]) for _, first, last in visits)
    inside = (other[1] == one[2] + 1 for one, other in pairwise(visits))
    return Pattern(
        nodes=tuple(node for node, _, _ in visits),
        hop_minutes=tuple(hops.tolist()),
        access=() if set(access) <= {BOTH} else access,
        beyond_minutes=max(float(minutes[-1] - hops.sum()), 0.0 if len(hops) else LEAST_HOP_MINUTES),
        outside_minutes=float(np.diff(minutes) @ (outside[:-1] + outside[1:]) / 2),
        stops=stop_calls(placed, visits),
        link_ratios=tuple(float(direct and mode == "bus") for direct in inside),
    )


def _without_sprints(minutes: Floats, metres: Floats) -> Floats:
    """Slow any hop that a timetable makes absurdly quick, at the cost of the others. The search would find it."""
    usual = (metres.sum() + 1) / minutes.sum()
    least = metres / max(min(SPRINT_RATIO * usual, TOP_METRES_PER_MINUTE), 1.1 * usual)
    spare = np.maximum(minutes - least, 0)
    return np.asarray(least + spare * (minutes.sum() - least.sum()) / spare.sum())


def feed_link_minutes(lines: Sequence[Line]) -> tuple[dict[Hop, float], float]:
    """Each link's mean over the bus trips; and how much slower than that the lines that a plan may change are.

    Where those lines run, their own mean holds. Else redrawing one would borrow the pace of the long fixed lines.
    """
    sums: dict[Hop, Floats] = defaultdict(lambda: np.zeros((2, 2)))
    for line in lines:
        for pattern in line.patterns:
            trips = (line.buses_per_hour or 0) * pattern.share
            for hop, minutes, direct in zip(
                pairwise(pattern.nodes), pattern.hop_minutes, pattern.link_ratios, strict=True
            ):
                if direct:
                    sums[hop] += trips * np.outer([1, not line.fixed], [minutes, 1])
    means = {hop: float(minutes / trips) for hop, ((minutes, trips), _) in sums.items()}
    at_means = sum(means[hop] * own[1, 1] for hop, own in sums.items())
    slowness = max(float(sum(own[1, 0] for own in sums.values()) / at_means), 1.0) if at_means else 1.0
    own_means = {hop: float(minutes / trips) for hop, (_, (minutes, trips)) in sums.items() if trips}
    return {hop: minutes * slowness for hop, minutes in means.items()} | own_means, slowness


def at_own_times(pattern: Pattern, link_minutes: Mapping[Hop, float]) -> Pattern:
    """The pattern keeps its own times on these links, and follows any later change to them in proportion."""
    hops = zip(pairwise(pattern.nodes), pattern.hop_minutes, pattern.link_ratios, strict=True)
    ratios = (minutes / link_minutes[hop] if follows and hop in link_minutes else 0.0 for hop, minutes, follows in hops)
    return replace(pattern, link_ratios=tuple(ratios))


def with_through_runs(service: Service, patterns: Sequence[Pattern]) -> list[Pattern]:
    """`patterns` are in the order of the service's."""
    names, joined = line_names(service), list(patterns)
    routes = [pattern.route_id for pattern in service.patterns]
    for index, (after, dwell_minutes) in through_runs(service.timetable, service.patterns).items():
        own, other = patterns[index], patterns[after]
        if own.nodes and other.nodes:
            # The clock runs between nodes' centres, so the ends beyond them pass as part of the wait.
            dwell_minutes += (own.beyond_minutes + other.beyond_minutes) / 2
            joined[index] = replace(
                own, runs_on=ThroughRun(names[routes[after]], routes[:after].count(routes[after]), dwell_minutes)
            )
    return joined


def make_lines(service: Service, placed_patterns: Sequence[PlacedPattern], patterns: Sequence[Pattern]) -> list[Line]:
    """One line a route, in the order of `placed_patterns`, which are sorted by route."""
    names, rates = line_names(service), _departures_per_hour(service, placed_patterns)
    members = defaultdict(list)
    for index, placed in enumerate(placed_patterns):
        members[placed.feed.route_id].append(index)
    lines = []
    for route_id, indices in members.items():
        directions = _directions([placed_patterns[index] for index in indices])
        each_way = [0.0, 0.0, 0.0]
        for index, direction in zip(indices, directions, strict=True):
            each_way[direction] += rates[index]
        frequency = max(each_way[OUTBOUND], each_way[INBOUND]) + each_way[LOOP]
        shared = tuple(
            replace(patterns[index], direction=direction, share=rates[index] / frequency)
            for index, direction in zip(indices, directions, strict=True)
        )
        line = Line(names[route_id], shared, frequency, placed_patterns[indices[0]].mode, from_feed=True)
        stays = line.mode != "bus" or line.outside_share > MAX_OUTSIDE_SHARE or len(set(line.route)) < 2
        lines.append(replace(line, fixed=stays))
    return lines


def _directions(placed_patterns: Sequence[PlacedPattern]) -> list[int]:
    """By where the patterns go, since direction_id is often missing or arbitrary. The busiest keeps its label."""
    spans = [placed.path.points[-1] - placed.path.points[0] for placed in placed_patterns]
    loops = [
        np.hypot(*span) <= LOOP_GAP_SHARE * placed.path.length
        for span, placed in zip(spans, placed_patterns, strict=True)
    ]
    main = next((index for index, loop in enumerate(loops) if not loop), 0)
    flipped = placed_patterns[main].feed.direction_id == "1"
    return [
        LOOP if loop else INBOUND if (span @ spans[main] < 0) != flipped else OUTBOUND
        for span, loop in zip(spans, loops, strict=True)
    ]


def _departures_per_hour(service: Service, placed_patterns: Sequence[PlacedPattern]) -> list[float]:
    """Departures are counted, unless the whole feed runs on even headways: then the headways give the rate.

    Counting would make a bus every 37 minutes look like one every 30 or 40.
    """
    counted, even, window_seconds = [], [], service.hours * 3600
    for placed in placed_patterns:
        gaps = np.diff(placed.feed.departure_seconds)
        headway = placed.feed.headway_seconds or (gaps.mean() if len(gaps) else window_seconds)
        fills_window = abs(placed.departures - window_seconds / max(headway, 1)) < 1
        counted.append(placed.departures / service.hours)
        even.append(3600 / float(headway) if fills_window and (np.abs(gaps - headway) <= 1).all() else 0.0)
    regular = [rate > 0 for rate, placed in zip(even, placed_patterns, strict=True) if placed.mode == "bus"]
    return [rate or count for rate, count in zip(even, counted, strict=True)] if all(regular) else counted


def describe_lines(
    service: Service, placed_patterns: Sequence[PlacedPattern], lines: Sequence[Line]
) -> tuple[TodayLine, ...]:
    """`lines` are from `make_lines`."""
    route_of, described = {name: route_id for route_id, name in line_names(service).items()}, []
    for line in lines:
        route = service.routes.loc[route_id := route_of[line.name]]
        timed = tuple(placed for placed in placed_patterns if placed.feed.route_id == route_id)
        names = route_id, route.route_short_name, route.route_long_name
        described.append(TodayLine(line, timed, *names, route.route_color, int(route.route_type)))
    return tuple(described)


def with_trippers_fixed(service: Service, lines: Sequence[Line], log: BuildLog) -> list[Line]:
    """A school bus's counted riders come for that very trip. Fitted as a flow, they would ask for many more."""
    trips, names = Counter(service.timetable.route_of_departure), line_names(service)
    rare = {name for route_id, name in names.items() if trips[route_id] <= MOST_TRIPPER_TRIPS}
    if trippers := [line.name for line in lines if line.name in rare and not line.fixed]:
        log.note("read", f"Lines with at most {MOST_TRIPPER_TRIPS} trips a day stay as they are: {some(trippers, 30)}.")
    return [replace(line, fixed=True) if line.name in rare else line for line in lines]
