"""A feed's routes as lines on a city's nodes.

Today's feed and any other go through this same code.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import some
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS
from gtfs_utndp.problem.network import (
    BOTH,
    INBOUND,
    LOOP,
    OUTBOUND,
    Difference,
    Hop,
    Line,
    Pattern,
    ThroughRun,
)

from ..city.city_tables import TodayLine
from ..city.timed_pattern import TimedPattern, node_visits, passing_metres, stop_visits
from ..common.build_log import BuildLog
from ..readers.gtfs.line_routes import rider_names
from ..readers.gtfs.modes import SPECIAL_SERVICES
from ..readers.gtfs.service import FeedService
from ..readers.gtfs.through_runs import through_runs
from .placed_patterns import PlacedPattern

MOST_TRIPPER_TRIPS = 3
MAX_OUTSIDE_SHARE = 0.2
LEAST_HOP_MINUTES = 0.05
LOOP_GAP_SHARE = 0.1
SPRINT_RATIO = 2.0
TOP_METRES_PER_MINUTE = 1400.0


def line_names(service: FeedService) -> dict[str, str]:
    """Name each route's line, by route_id.

    The name is its short name, with its id added if another route has that name too.
    """
    names = {key: name or key for key, name in rider_names(service.routes).items()}
    counts = Counter(names.values())
    return {key: name if counts[name] == 1 else f"{name} ({key})" for key, name in names.items()}


def trace_pattern(
    placed: TimedPattern, node_of_stop: Mapping[str, int], centres: Floats, mode: str
) -> Pattern:
    """Put a pattern on the nodes, at the feed's own times.

    A bus's hops inside the zones are marked to follow the links.
    """
    minutes = placed.minutes
    nodes = [node_of_stop.get(stop_id, -1) for stop_id in placed.stop_ids]
    visits = node_visits(nodes)
    node_metres = passing_metres(placed.path, placed.metres, visits, centres)
    node_minutes = np.interp(node_metres, placed.metres + 1e-6 * np.arange(len(nodes)), minutes)
    hops = np.maximum(np.diff(node_minutes), LEAST_HOP_MINUTES)
    if mode == "bus" and len(hops):
        apart = np.hypot(*np.diff(centres[[node for node, _, _ in visits]], axis=0).T)
        hops = _without_sprints(hops, np.maximum(np.diff(node_metres), apart))
    outside = (np.array(nodes) < 0).astype(float)
    access = tuple(reduce(or_, placed.access[first : last + 1]) for _, first, last in visits)
    inside = (after.first == before.last + 1 for before, after in pairwise(visits))
    least_beyond = 0.0 if len(hops) else LEAST_HOP_MINUTES
    beyond_minutes = max(float(minutes[-1] - hops.sum()), least_beyond)
    # A hop with one end outside the zones counts for half.
    outside_minutes = float(np.diff(minutes) @ (outside[:-1] + outside[1:]) / 2)
    return Pattern(
        nodes=tuple(node for node, _, _ in visits),
        hop_minutes=tuple(hops.tolist()),
        access=() if set(access) <= {BOTH} else access,
        beyond_minutes=beyond_minutes,
        outside_minutes=outside_minutes,
        stops=stop_visits(placed, visits),
        link_ratios=tuple(float(direct and mode == "bus") for direct in inside),
    )


def _without_sprints(minutes: Floats, metres: Floats) -> Floats:
    """Slow any hop that a timetable makes absurdly quick, at the cost of the others.

    The search would find it.
    """
    usual = (metres.sum() + 1) / minutes.sum()
    least = metres / max(min(SPRINT_RATIO * usual, TOP_METRES_PER_MINUTE), 1.1 * usual)
    spare = np.maximum(minutes - least, 0)
    return np.asarray(least + spare * (minutes.sum() - least.sum()) / spare.sum())


def feed_link_minutes(lines: Sequence[Line]) -> tuple[dict[Hop, float], float]:
    """Give each link's mean time, and how much slower than that the changeable lines are.

    Where those lines run, their own mean holds. Else redrawing one would borrow the pace of the
    long fixed lines.
    """
    means = _mean_minutes(lines)
    own_means = _mean_minutes([line for line in lines if not line.fixed])
    own_minutes = 0.0
    minutes_at_means = 0.0
    for hop, mean in means.items():
        if own := own_means.get(hop):
            own_minutes += own.trip_minutes
            minutes_at_means += mean.minutes * own.trips
    slowness = max(own_minutes / minutes_at_means, 1.0) if minutes_at_means else 1.0
    slowed = {hop: mean.minutes * slowness for hop, mean in means.items()}
    return slowed | {hop: own.minutes for hop, own in own_means.items()}, slowness


@dataclass
class _HopTime:
    """The trips an hour on a hop, and the minutes that they take in all."""

    trips: float = 0.0
    trip_minutes: float = 0.0

    @property
    def minutes(self) -> float:
        return self.trip_minutes / self.trips


def _mean_minutes(lines: Sequence[Line]) -> dict[Hop, _HopTime]:
    """Sum the trips of some lines on each hop that follows the links."""
    sums: dict[Hop, _HopTime] = defaultdict(_HopTime)
    for line in lines:
        for pattern in line.patterns:
            trips = (line.buses_per_hour or 0) * pattern.share
            hops = zip(
                pairwise(pattern.nodes), pattern.hop_minutes, pattern.link_ratios, strict=True
            )
            for hop, minutes, follows_link in hops:
                if follows_link:
                    sums[hop].trips += trips
                    sums[hop].trip_minutes += trips * minutes
    return sums


def at_own_times(pattern: Pattern, link_minutes: Mapping[Hop, float]) -> Pattern:
    """Let a pattern keep its own times on these links.

    If a link's time is edited later, the pattern follows it in proportion.
    """
    hops = zip(pairwise(pattern.nodes), pattern.hop_minutes, pattern.link_ratios, strict=True)
    ratios = (
        minutes / link_minutes[hop] if follows and hop in link_minutes else 0.0
        for hop, minutes, follows in hops
    )
    return replace(pattern, link_ratios=tuple(ratios))


def with_through_runs(service: FeedService, patterns: Sequence[Pattern]) -> list[Pattern]:
    """Note on each pattern the one that its buses go on to run.

    `patterns` are in the order of the service's.
    """
    names = line_names(service)
    joined = list(patterns)
    routes = [pattern.route_id for pattern in service.patterns]
    for index, (after, dwell_minutes) in through_runs(service.timetable, service.patterns).items():
        own = patterns[index]
        other = patterns[after]
        if own.nodes and other.nodes:
            # Hops are timed between nodes' centres, so the ends beyond them pass as part of the
            # wait.
            dwell_minutes += (own.beyond_minutes + other.beyond_minutes) / 2
            joined[index] = replace(
                own,
                runs_on=ThroughRun(
                    names[routes[after]], routes[:after].count(routes[after]), dwell_minutes
                ),
            )
    return joined


def make_lines(
    service: FeedService, placed_patterns: Sequence[PlacedPattern], patterns: Sequence[Pattern]
) -> list[Line]:
    """Make a line of each route, in the order of `placed_patterns`, which are sorted by route."""
    names = line_names(service)
    route_types = service.routes.route_type
    rates = _departures_per_hour(service, placed_patterns)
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
        line = Line(
            names[route_id],
            shared,
            frequency,
            placed_patterns[indices[0]].mode,
            difference=Difference.SERVICE,
        )
        is_usual_bus = line.mode == "bus" and route_types[route_id] not in SPECIAL_SERVICES
        is_in_zones = line.outside_share <= MAX_OUTSIDE_SHARE and len(set(line.route)) > 1
        stays = not (is_usual_bus and is_in_zones)
        lines.append(replace(line, fixed=stays))
    return lines


def _directions(placed_patterns: Sequence[PlacedPattern]) -> list[int]:
    """Tell directions by where the patterns go, since direction_id is often arbitrary.

    The busiest keeps its label.
    """
    spans = [placed.path.points[-1] - placed.path.points[0] for placed in placed_patterns]
    loops = [
        np.hypot(*span) <= LOOP_GAP_SHARE * placed.path.length
        for span, placed in zip(spans, placed_patterns, strict=True)
    ]
    main = next((index for index, loop in enumerate(loops) if not loop), 0)
    flipped = placed_patterns[main].feed.direction_id == "1"
    directions = []
    for span, is_loop in zip(spans, loops, strict=True):
        is_inbound = (span @ spans[main] < 0) != flipped
        directions.append(LOOP if is_loop else INBOUND if is_inbound else OUTBOUND)
    return directions


def _departures_per_hour(
    service: FeedService, placed_patterns: Sequence[PlacedPattern]
) -> list[float]:
    """Count each pattern's departures or, if the whole feed runs on even headways, go by those.

    Counting would make a bus every 37 minutes look like one every 30 or 40.
    """
    counted = []
    even = []
    window_seconds = service.hours * 3600
    for placed in placed_patterns:
        gaps = np.diff(placed.feed.departure_seconds)
        headway = placed.feed.headway_seconds or (gaps.mean() if len(gaps) else window_seconds)
        fills_window = abs(placed.departures - window_seconds / max(headway, 1)) < 1
        counted.append(service.departures_of(placed.feed) / service.hours)
        is_even = fills_window and (np.abs(gaps - headway) <= 1).all()
        even.append(3600 / float(headway) if is_even else 0.0)
    regular = [
        rate > 0 for rate, placed in zip(even, placed_patterns, strict=True) if placed.mode == "bus"
    ]
    if not all(regular):
        return counted
    return [rate or count for rate, count in zip(even, counted, strict=True)]


def describe_lines(
    service: FeedService, placed_patterns: Sequence[PlacedPattern], lines: Sequence[Line]
) -> tuple[TodayLine, ...]:
    """Give each line from `make_lines` its patterns on the map, and its route's names."""
    route_of = {name: route_id for route_id, name in line_names(service).items()}
    described = []
    for line in lines:
        route_id = route_of[line.name]
        route = service.routes.loc[route_id]
        timed = tuple(placed for placed in placed_patterns if placed.feed.route_id == route_id)
        names = route_id, route.route_short_name, route.route_long_name
        described.append(TodayLine(line, timed, *names, route.route_color, int(route.route_type)))
    return tuple(described)


def note_special_services(service: FeedService, log: BuildLog) -> None:
    """Name the school and demand-responsive lines, which `make_lines` fixes."""
    names = line_names(service)
    for route_type, kind in SPECIAL_SERVICES.items():
        route_ids = service.routes.index[service.routes.route_type == route_type]
        if len(route_ids):
            log.note(
                "read",
                f"The {kind} lines, of route_type {route_type}, stay as they are: "
                f"{some((names[one] for one in route_ids), 30)}.",
            )


def with_trippers_fixed(service: FeedService, lines: Sequence[Line], log: BuildLog) -> list[Line]:
    """Fix the lines that run only a few trips a day.

    A school bus's counted riders come for that very trip. Fitted as a flow, they would ask for many
    more.
    """
    timetable = service.timetable
    day_numbers = timetable.departures.seconds // SERVICE_DAY_SECONDS
    trips: Counter[str] = Counter()
    for number in np.unique(day_numbers):
        trips |= Counter(timetable.route_of_departure[day_numbers == number])
    names = line_names(service)
    rare = {name for route_id, name in names.items() if trips[route_id] <= MOST_TRIPPER_TRIPS}
    if trippers := [line.name for line in lines if line.name in rare and not line.fixed]:
        log.note(
            "read",
            f"Lines with at most {MOST_TRIPPER_TRIPS} trips a day stay as they are: "
            f"{some(trippers, 30)}.",
        )
    return [replace(line, fixed=True) if line.name in rare else line for line in lines]
