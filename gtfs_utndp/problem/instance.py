"""An instance: the nodes, links and demand to plan for, and today's network on them."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf, isclose, isfinite

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..arrays import Floats
from ..errors import InputError, some
from .catchments import Catchments
from .day import Day
from .fleet import Buses, fleet_cost, own_buses
from .naming import name_lines
from .network import (
    INBOUND,
    LOOP,
    OUTBOUND,
    Hop,
    Layover,
    Line,
    Network,
    Pattern,
    on_link_times,
    pooled_buses,
    whole_buses,
)
from .places import AnalysisZones
from .round_trips import Nodes, RoundTrip, round_trip_of

logger = logging.getLogger(__name__)
MAX_NODES = 4000
# Kernels number a pattern's stop visits in 16 bits.
MAX_STOP_VISITS = 30_000
MAX_BUSES_PER_HOUR = 10**9
# A direction with under this share of a line's departures keeps its lower frequency when the line
# is retimed.
RARE_DIRECTION_SHARE = 0.5


def check_node_count(nodes: int) -> None:
    """Refuse a city that is too large, before any node-by-node matrix is made."""
    if nodes > MAX_NODES:
        raise InputError(
            f"{nodes:,} nodes are more than the limit of {MAX_NODES:,}. "
            "Build the city with a larger --stop-spacing, or with fewer zones."
        )


@dataclass(frozen=True)
class Conventions:
    """The limits that the literature uses with a benchmark."""

    lines: tuple[int, int]
    nodes: tuple[int, int]
    nodes_under_shortest: tuple[int, int]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Instance:
    """Nodes, links and demand. Nodes are numbered from 0, in the order of `node_ids`.

    Take one from `City.instance`, or make one by keyword. Change one with `dataclasses.replace`.

    Raises:
        InputError: A field names a node that does not exist, or holds a number that makes no sense.
    """

    name: str
    """What messages call it."""
    node_ids: tuple[str, ...]
    """Each node's id, all different."""
    link_minutes: Mapping[Hop, float]
    """Running time of each directed link."""
    trips_per_hour: Floats
    """By origin and destination. The diagonal is ignored."""
    terminals: frozenset[int] | None = None
    """Where a line may end; None for anywhere."""
    walk_minutes: Mapping[Hop, float] = field(default_factory=dict)
    """Time of each directed walk between two nodes."""
    banned_turns: frozenset[tuple[int, int, int]] = frozenset()
    """From, by way of and to: what a designed line may not drive."""
    positions_m: Floats | None = None
    """East and north of each node."""
    today: Network | None = None
    """The network that runs now. It follows `link_minutes`."""
    is_city: bool = False
    """Whether defaults are a city's or a benchmark's."""
    conventions: Conventions | None = None
    """A benchmark's usual limits."""
    turn_minutes: Mapping[Hop, float] = field(default_factory=dict)
    """For a line that ends with a link: the loop that brings its bus back."""
    places: AnalysisZones | None = None
    catchments: Catchments | None = None
    clock_face: bool = False
    """Changed lines take round headways by default, and share buses at their terminals."""
    day: Day | None = None
    """For a whole day. The other fields are then those of its mean hour."""
    window_day: Callable[[], Day] | None = None
    """For one window of a city that has a timetable: gives that window as a day of one period."""
    guards_stops_and_spans: bool = False
    """By default no stop is left far from a bus, and no line starts later than today.

    Not so in older city files.
    """
    usual_objective: str = "minutes"

    def __post_init__(self) -> None:
        check_node_count(self.size)
        if self.size < 2 or len(set(self.node_ids)) < self.size:
            raise InputError(
                f"{self.name}: an instance needs two or more nodes, each with an id of its own."
            )
        object.__setattr__(self, "trips_per_hour", self._checked_demand())
        self._check_times("link", self.link_minutes)
        self._check_times("walk", self.walk_minutes)
        named = [*(self.terminals or ()), *(node for turn in self.banned_turns for node in turn)]
        if not all(0 <= node < self.size for node in named):
            raise InputError(
                f"{self.name}: terminals and banned turns must be node numbers from 0 to "
                f"{self.size - 1}."
            )
        if self.positions_m is not None:
            positions_m = np.array(self.positions_m, float)
            if positions_m.shape != (self.size, 2) or not np.isfinite(positions_m).all():
                raise InputError(f"{self.name}: positions must be {self.size} pairs of numbers.")
            object.__setattr__(self, "positions_m", positions_m)
        if not all(0 <= minutes < inf for minutes in self.turn_minutes.values()):
            raise InputError(f"{self.name}: the time to turn round must be 0 minutes or more.")
        if self.places:
            places = self.places.following(self.trips_per_hour)
            if places:
                places.check(self.size)
            else:
                logger.warning(
                    "%s has new demand between nodes, so it is scored between nodes.", self.name
                )
            object.__setattr__(self, "places", places)
        if self.today:
            object.__setattr__(self, "today", self._on_own_links(self.today, keeps_bases=False))

    def _checked_demand(self) -> Floats:
        """Give a read-only copy of the demand, with nothing on its diagonal."""
        trips = np.array(self.trips_per_hour, dtype=np.float64, order="C")
        if (
            trips.shape != (self.size, self.size)
            or not np.isfinite(trips).all()
            or (trips < 0).any()
        ):
            raise InputError(
                f"{self.name}: demand must be {self.size} × {self.size} numbers, none negative."
            )
        np.fill_diagonal(trips, 0.0)
        trips.flags.writeable = False
        return trips

    def _check_times(self, kind: str, minutes_by_hop: Mapping[Hop, float]) -> None:
        for (start, end), minutes in minutes_by_hop.items():
            if start == end or not (0 <= start < self.size and 0 <= end < self.size):
                raise InputError(
                    f"{self.name}: the {kind} {start}-{end} does not join two of the nodes."
                )
            if not (isfinite(minutes) and minutes > 0):
                where = self.label((start, end))
                raise InputError(
                    f"{self.name}: the {kind} {where} must take over 0 minutes, not {minutes}."
                )

    def __getstate__(self) -> dict[str, object]:
        """The map stays behind when an instance is sent to another machine."""
        return vars(self) | {"window_day": None, "as_day": None}

    def __repr__(self) -> str:
        return f"<Instance {self.name}: {self.size} nodes, {self.total_trips:,.0f} trips an hour>"

    @property
    def size(self) -> int:
        return len(self.node_ids)

    @property
    def lines_today(self) -> tuple[Line, ...]:
        return self.today.lines if self.today else ()

    @property
    def changeable_today(self) -> list[Line]:
        return self.today.changeable if self.today else []

    @cached_property
    def as_day(self) -> Instance | None:
        """A window as a day of one period.

        None if it has no timetable, or today's lines are no longer that one's.
        """
        if not (self.window_day and self.today):
            return None
        day = self.window_day()
        if {
            line.name: line.buses_per_hour for line in self.lines_today
        } != day.buses_per_hour_today:
            return None
        return self.as_window_of(day)

    def as_window_of(self, day: Day) -> Instance:
        """Give this window's demand and lines to a day of one period."""
        window = replace(day.periods[0], trips_per_hour=self.trips_per_hour)
        if self.places:
            window = replace(window, place_trips_per_hour=self.places.trips_per_hour)
        lines = tuple(
            replace(line, services=day.services_today(line.name)) for line in self.lines_today
        )
        return replace(
            self,
            day=replace(day, periods=(window,)),
            window_day=None,
            today=self.today and replace(self.today, lines=lines),
        )

    @cached_property
    def total_trips(self) -> float:
        return float(self.trips_per_hour.sum())

    @cached_property
    def node_numbers(self) -> dict[str, int]:
        return {node_id: number for number, node_id in enumerate(self.node_ids)}

    @cached_property
    def two_way_minutes(self) -> dict[Hop, float]:
        """The links that run both ways, with the mean of their two times."""
        links = self.link_minutes
        return {
            (a, b): (minutes + links[b, a]) / 2
            for (a, b), minutes in links.items()
            if (b, a) in links
        }

    @cached_property
    def quickest_minutes(self) -> Floats:
        """The quickest time between each two nodes over `two_way_minutes`.

        It is infinite where there is no path.
        """
        return shortest_paths(self.size, self.two_way_minutes)

    @cached_property
    def quickest_one_way_minutes(self) -> Floats:
        """The quickest time between each two nodes over all links, each in its own direction."""
        return shortest_paths(self.size, self.link_minutes)

    @cached_property
    def round_trips_today(self) -> dict[str, RoundTrip]:
        """The round trips, by name, of today's lines that a plan may change and that come back."""
        round_trips = (
            (line.name, round_trip_of(line, self.positions_m)) for line in self.changeable_today
        )
        return {name: round_trip for name, round_trip in round_trips if round_trip}

    @cached_property
    def ends_today(self) -> frozenset[int]:
        """The nodes at which today's buses end their trips, and so can turn."""
        patterns = (
            pattern for line in self.lines_today if line.mode == "bus" for pattern in line.patterns
        )
        return frozenset(
            node for pattern in patterns for node in pattern.nodes[:1] + pattern.nodes[-1:]
        )

    def numbers(self, node_ids: Iterable[object]) -> tuple[int, ...]:
        """Turn node ids into node numbers."""
        ids = [str(node_id) for node_id in node_ids]
        if unknown := [node_id for node_id in ids if node_id not in self.node_numbers]:
            raise InputError(f"{self.name} has no node {some(unknown)}.")
        return tuple(self.node_numbers[node_id] for node_id in ids)

    def label(self, nodes: Iterable[int]) -> str:
        """Write some nodes for a message, as 1-2-3."""
        return "-".join(self.node_ids[node] for node in nodes)

    def line(
        self,
        name: str,
        route: Sequence[int],
        buses_per_hour: float | None = None,
        *,
        back: Sequence[int] | None = None,
        based_on: str = "",
    ) -> Line:
        """Design a line that runs a route and comes back, either the same way or by `back`.

        With an empty `back` it is a loop. On the hops that it shares with the line that it is
        `based_on`, it is as slow as that line is today.
        """
        called = f"Line {name or self.label(route)}"
        if back is not None and not back:
            ways = {LOOP: tuple(route)}
            if len(route) < 3:
                raise InputError(f"{called} needs at least three nodes.")
        else:
            ways = {OUTBOUND: tuple(route), INBOUND: tuple(route[::-1] if back is None else back)}
            if min(map(len, ways.values())) < 2:
                raise InputError(f"{called} needs at least two nodes.")
        check_frequency(called, buses_per_hour)
        hops = [hop for nodes in ways.values() for hop in pairwise(nodes)]
        if missing := [hop for hop in hops if hop not in self.link_minutes]:
            raise InputError(f"{called}: {self.name} has no link {self.label(missing[0])}.")

        base = self.round_trips_today.get(based_on) if based_on else None
        if base and base.hops.isdisjoint(hops):
            base = None
        slowness = dict.fromkeys(base.hops, base.slowness(self.link_minutes)) if base else {}
        stops = tuple(stop for pattern in base.patterns for stop in pattern.stops) if base else ()
        patterns = []
        for direction, nodes in ways.items():
            hop_minutes = tuple(
                self.link_minutes[hop] * slowness.get(hop, 1.0) for hop in pairwise(nodes)
            )
            patterns.append(Pattern(nodes, hop_minutes, direction, stops=stops))

        turning_minutes = 0.0
        for arriving, leaving in zip(patterns, reversed(patterns), strict=True):
            end = (*arriving.nodes[-2:], *leaving.nodes[:2])
            if self._turns_round(end, base):
                turning_minutes += self.turn_minutes.get((end[0], end[1]), 0.0)
        return Line(
            name,
            tuple(patterns),
            buses_per_hour,
            empty_minutes=turning_minutes,
            based_on=based_on if base else "",
        )

    def _turns_round(self, end: Nodes, base: RoundTrip | None) -> bool:
        """Say whether a bus needs a turning loop at one end of a line.

        It needs none where it can drive straight on, nor at an end that is kept from today's line,
        whose layover already allows for turning.
        """
        before, last, first, after = end
        drives_on = (
            last == first and before != after and (before, last, after) not in self.banned_turns
        )
        return not (drives_on or (base and end in base.ends))

    def network(
        self,
        routes: Sequence[Sequence[object]],
        buses_per_hour: Sequence[float] | None = None,
        *,
        title: str = "",
    ) -> Network:
        """Make a network of lines that run each route both ways.

        In a city the fixed lines are added. A route takes the name of one of today's lines only if
        it is much like it.

        Args:
            routes: Node ids, in order, for each line.
            buses_per_hour: For each route. With none, the max-load rule sets them when the network
                is scored.
            title: What summaries call the network.

        Returns:
            The network, timed by this instance's links.

        Raises:
            InputError: A node or link does not exist, or a frequency is missing or not above 0.
        """
        if buses_per_hour is not None and len(buses_per_hour) != len(routes):
            raise InputError(
                f"There are {len(routes)} routes but {len(buses_per_hour)} frequencies."
            )
        lines = [
            self.line(
                "", self.numbers(route), None if buses_per_hour is None else buses_per_hour[i]
            )
            for i, route in enumerate(routes)
        ]
        return self.with_fixed_lines(lines, title)

    def with_fixed_lines(
        self, lines: list[Line], title: str, fixed: Sequence[Line] | None = None
    ) -> Network:
        """Name these lines, and make a network of them and of the fixed lines.

        The fixed lines are by default today's.
        """
        fixed = [line for line in self.lines_today if line.fixed] if fixed is None else fixed
        return Network((*name_lines(lines, self.today), *fixed), title, node_ids=self.node_ids)

    def renumbered(self, network: Network) -> Network:
        """Put a network on this instance's node numbers, and leave its times as they were."""
        if not isinstance(network, Network):
            raise InputError(
                f"A Network is needed, not {type(network).__name__}. Make one with "
                "Instance.network."
            )
        ids = network.node_ids or self.node_ids
        for line in network.lines:
            _check_line(line, len(ids))
        if ids == self.node_ids:
            return replace(network, node_ids=ids)

        def moved(pattern: Pattern) -> Pattern:
            return replace(pattern, nodes=self.numbers(ids[node] for node in pattern.nodes))

        lines = (replace(line, patterns=tuple(map(moved, line.patterns))) for line in network.lines)
        return replace(network, lines=tuple(lines), node_ids=self.node_ids)

    def _on_own_links(self, network: Network, *, keeps_bases: bool = True) -> Network:
        """Renumber a network, and time it by this instance's links."""

        def timed(line: Line) -> Line:
            if not line.is_designed:
                return replace(
                    line,
                    patterns=tuple(on_link_times(one, self.link_minutes) for one in line.patterns),
                )
            based_on = line.based_on if keeps_bases else ""
            own = self.line(line.name, line.route, back=line.way_back, based_on=based_on)
            return replace(
                line, patterns=own.patterns, empty_minutes=own.empty_minutes, based_on=own.based_on
            )

        network = self.renumbered(network)
        return replace(network, lines=tuple(map(timed, network.lines)))

    def bind(self, network: Network) -> Network:
        """Put a network on this instance's nodes and link times, whichever instance it was made on.

        A line keeps today's timetable just when it has today's patterns and frequency.
        """
        network = self._on_own_links(network)
        today = {line.name: line for line in self.lines_today}

        def settled(line: Line) -> Line:
            own = today.get(line.name)
            if line.services and self.day and len(line.services) == len(self.day.periods):
                return replace(line, services=self.day.fitted(line))
            if (
                len(line.services) == 1
                and self.as_day
                and self.as_day.day
                and self.as_day.day.is_window_of(line)
            ):
                return self._at_chosen_times(replace(line, services=self.as_day.day.fitted(line)))
            line = replace(line, services=())
            same = (
                own
                and own.patterns == line.patterns
                and isclose(own.buses_per_hour or 0, line.buses_per_hour or 0)
            )
            if own and own.is_unchanged and same and not line.bus_type:
                return replace(own, locked=line.locked)
            if line.is_unchanged and not network.interlined:
                return self.retimed(line)
            return line.changed()

        lines = tuple(map(settled, network.lines))
        # Lines whose trips have been chosen share their buses, as today's do.
        has_trips = not self.day and any(line.services for line in lines)
        return replace(network, lines=lines, interlined=network.interlined or has_trips)

    def _at_chosen_times(self, line: Line) -> Line:
        """Give a window's line the frequency and the pattern shares of its service."""
        assert self.as_day is not None and self.as_day.day is not None
        service = line.services[0]
        assert service is not None
        own = next(
            (one for one in self.lines_today if one.name == line.name and line.on_todays_streets),
            line,
        )
        own = replace(own, bus_type=line.bus_type, locked=line.locked)
        if service.is_todays and not service.shifts_seconds:
            return own
        own = own.changed(services=line.services)
        if service.is_todays:
            return own
        if service.trips:
            period = self.as_day.day.periods[0]
            cycles = own.listed_during([period.window])[1]
            return replace(
                own.with_listed_shares([period.window]), buses_per_hour=cycles / period.hours
            )
        return replace(
            own.evened(), buses_per_hour=service.buses_per_hour(self.as_day.day.hours[0])
        )

    def retimed(self, line: Line) -> Line:
        """Put one of today's lines on buses of its own.

        A round headway holds both ways, unless one way is rare.
        """
        return (
            line.evened(RARE_DIRECTION_SHARE)
            if self.clock_face and line.on_todays_streets
            else line
        ).with_own_buses()

    @property
    def has_market(self) -> bool:
        """Whether its demand is of all modes, so that better service can draw new riders."""
        return bool(self.today and self.places and self.places.market is not None)

    @property
    def keeps_timetables(self) -> bool:
        """Whether today's lines come with their trips."""
        return any(line.is_unchanged for line in self.lines_today)

    def spare_hours(self, model: Layover) -> float:
        """Give the fraction of a bus by which today's hours exceed today's fleet.

        Lines that keep their trips may use it.
        """
        hours = sum(line.shared_hours(model) for line in self.changeable_today)
        return max(hours - pooled_buses(hours), 0.0)

    def buses_by_type(self, network: Network, model: Layover) -> Counter[str]:
        """Count the buses on the lines that a plan may change.

        Interlined lines share theirs, and others have whole ones.
        """
        if network.interlined:
            return Counter(
                {"": pooled_buses(sum(line.shared_hours(model) for line in network.changeable))}
            )
        shared = sum(line.shared_hours(model) for line in network.changeable if line.is_unchanged)
        changed = [line for line in network.changeable if not line.is_unchanged]
        own = own_buses(changed, model, shares_terminals=self.clock_face)
        return own + Counter({"": max(whole_buses(shared - self.spare_hours(model)), 0)})

    def fleet(self, network: Network, model: Buses) -> int:
        """Count those buses as one number, each type for its cost."""
        return fleet_cost(self.buses_by_type(network, model), model)


def check_frequency(called: str, buses_per_hour: float | None) -> None:
    if buses_per_hour is not None and not 0 < buses_per_hour <= MAX_BUSES_PER_HOUR:
        raise InputError(
            f"{called} needs a frequency above 0 and up to {MAX_BUSES_PER_HOUR:,}, not "
            f"{buses_per_hour}."
        )


def _check_line(line: Line, size: int) -> None:
    """Refuse a line whose nodes or times are out of range, since kernels check nothing."""
    check_frequency(f"Line {line.name}", line.buses_per_hour)
    sound = bool(line.patterns) and all(
        all(0 <= node < size for node in pattern.nodes)
        and len(pattern.hop_minutes) == max(len(pattern.nodes) - 1, 0) < MAX_STOP_VISITS
        and len(pattern.access) in (0, len(pattern.nodes))
        and all(0 <= minutes < inf for minutes in pattern.hop_minutes)
        and 0 < pattern.share < inf
        and (pattern.runs_on is None or 0 <= pattern.runs_on.dwell_minutes < inf)
        for pattern in line.patterns
    )
    if not sound:
        raise InputError(
            f"Line {line.name} does not fit the instance: its nodes or its times are out of range."
        )


def shortest_paths(size: int, minutes: Mapping[Hop, float]) -> Floats:
    """Find the quickest time between each two nodes, over the given directed links."""
    ends = np.array(list(minutes), dtype=np.int32).reshape(-1, 2)
    graph = csr_array(
        (np.array(list(minutes.values()), dtype=float), (ends[:, 0], ends[:, 1])), (size, size)
    )
    return np.asarray(dijkstra(graph))
