"""The edits to where a line runs: cut back, extend, reroute, redraw, and a new line."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import ceil
from typing import Annotated

import numpy as np
from pydantic import Field

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.model import CITY_LAYOVER_SHARE
from gtfs_utndp.problem.network import INBOUND, LOOP, OUTBOUND

from ...common.clock import Window
from .context import EditContext
from .edit import (
    Claim,
    HeadwayMinutes,
    LineEdit,
    NamedPlace,
    NamedStop,
    OneOrMore,
    Stage,
    Text,
    When,
)
from .even_times import even_times
from .names import ONE_PLACE_METRES, Place
from .trips import Run, Trip, by_course

# A line serves a place if it has a stop this near. Its other direction, which may be on another
# street, then passes the place at its nearest stop within ONE_PLACE_METRES.
AT_STOP_METRES = 100.0
Places = Annotated[tuple[NamedPlace, ...], OneOrMore]


def _metres_from(trip: Trip, place: Place, context: EditContext) -> Floats:
    """Measure from a place to each of a trip's stops. The place's own stops are at 0."""
    stop_ids = trip.course.stop_ids
    metres = np.hypot(*(context.city.stop_points(stop_ids) - place.point_m).T)
    return np.where(np.isin(stop_ids, place.stop_ids), 0.0, metres + 1)


def _visits(trip: Trip, place: Place, context: EditContext) -> list[int]:
    """List the indexes of the stops at which a trip passes a place, one for each time it does."""
    metres = _metres_from(trip, place, context)
    near = np.flatnonzero(metres <= ONE_PLACE_METRES)
    passings = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1)
    return [int(own[metres[own].argmin()]) for own in passings if len(own)]


def _main_trip_at(trips: Sequence[Trip], place: Place, line: str, context: EditContext) -> Trip:
    """Find a trip of the commonest pattern that stops at a place."""
    examples = by_course(trips)
    gaps = [_metres_from(trip, place, context) for trip in examples]
    for trip, metres in zip(examples, gaps, strict=True):
        if metres.min() <= AT_STOP_METRES:
            return trip
    nearest = context.stop_as_place(examples[0].course.stop_ids[int(gaps[0].argmin())])
    raise InputError(
        f"line {line} does not stop at {place.name}. Its nearest stop is '{nearest.name}', "
        f"{gaps[0].min():,.0f} m away."
    )


def _to_the_minute(run: Run, like_seconds: float = 0.0) -> Run:
    """Make a run last whole minutes more or less than some time, as timepoints need."""
    minutes = max(round((run.seconds - like_seconds) / 60), 1 - ceil(like_seconds / 60))
    return run.lasting(like_seconds + 60 * minutes)


def _diverted(
    trip: Trip, leaves: int, rejoins: int, via: Sequence[Place], line: str, context: EditContext
) -> Trip:
    """Replace a trip's way between two of its stops. It leaves as now, and its later stops move."""
    run = trip.run
    ends = [context.stop_as_place(trip.course.stop_ids[index]) for index in (leaves, rejoins)]
    drive = context.drive([ends[0], *via, ends[1]], line, trip.start + int(run.departures[leaves]))
    replaced_seconds = max(run.departures[rejoins] - run.arrivals[leaves], 0)
    diverted = run.part(0, leaves).then(_to_the_minute(drive, replaced_seconds))
    return trip.along(diverted.then(run.part(rejoins, len(run.arrivals) - 1)))


class _RouteEdit(LineEdit):
    """An edit to a part of a line's route. Its trips keep their other stops, and their times."""

    stage = Stage.ROUTE

    def places(self) -> list[Place]:
        """List the places that it names."""
        values = (value if type(value) is tuple else [value] for _, value in self)
        return [one for own in values for one in own if isinstance(one, Place)]

    def claims(self, context: EditContext) -> list[Claim]:
        """It claims the hops and the ends that it takes from today's line."""

        def hops(trips: Sequence[Trip]) -> set[tuple[str, str]]:
            ways = (["", *trip.course.stop_ids, ""] for trip in by_course(trips))
            return {hop for way in ways for hop in pairwise(way)}

        today = context.trips_today(self.line)
        try:
            taken = hops(today) - hops(self.applied(self.line, today, context)) if today else set()
        except InputError:
            # It may fit the line as an earlier edit leaves it. If not, making it will say so.
            taken = set()
        return [
            *super().claims(context),
            Claim(f"the route of line {self.line}", parts=frozenset(taken)),
            *_stops_relied_on(self.places(), self.line),
        ]


def _stops_relied_on(places: Sequence[Place], line: str) -> list[Claim]:
    stop_ids = (stop_id for place in places for stop_id in place.stop_ids)
    return [Claim(f"stop {one}", is_shared=True, parts=frozenset([line])) for one in stop_ids]


class CutBack(_RouteEdit):
    """End the line at `to_stop`. It loses the end at `from_stop`, by default the nearer end."""

    kind = "cut-back"
    to_stop: NamedStop
    from_stop: NamedStop | None = None

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        main = _main_trip_at(trips, self.to_stop, name, context)
        turn = int(_metres_from(main, self.to_stop, context).argmin())
        if main.direction == LOOP and len(_visits(main, self.to_stop, context)) < 2:
            raise InputError(
                f"line {name} is a loop that passes {self.to_stop.name} once. Use a reroute, from "
                "one of its stops to a later one."
            )
        loses_tail = 2 * main.course.metres[turn] > main.course.metres[-1]
        if self.from_stop:
            loses_tail = bool(_metres_from(main, self.from_stop, context).argmin() > turn)
        lost_stop_ids = set[str]()
        passing = {}
        for trip in trips:
            if visits := _visits(trip, self.to_stop, context):
                is_tail = loses_tail == (trip.direction == main.direction)
                passing[trip] = kept = self._cut(trip, visits, context, is_tail=is_tail)
                lost_stop_ids.update(set(trip.course.stop_ids).difference(kept.course.stop_ids))
        cut = (passing.get(trip) or _without_ends(trip, lost_stop_ids) for trip in trips)
        return [trip for trip in cut if len(trip.course.stop_ids) > 1]

    def _cut(self, trip: Trip, visits: list[int], context: EditContext, *, is_tail: bool) -> Trip:
        if trip.direction != LOOP:
            last = len(trip.course.stop_ids) - 1
            return trip.part(0, visits[0]) if is_tail else trip.part(visits[-1], last)
        if len(visits) < 2:
            return trip
        # The way out and the way back are joined directly, as a bus that turns round would.
        run = trip.run
        back = run.part(visits[-1], len(run.arrivals) - 1)
        return trip.along(run.part(0, visits[0]).then(back))

    def title(self, context: EditContext) -> str:
        return f"Cut line {self.line} back to {self.to_stop.name}"


def _without_ends(trip: Trip, stop_ids: set[str]) -> Trip:
    """Take some stops off either end of a trip. If it has no others, one is left."""
    kept = [at for at, stop_id in enumerate(trip.course.stop_ids) if stop_id not in stop_ids] or [0]
    return trip.part(kept[0], kept[-1])


class Extend(_RouteEdit):
    """Go on to `to_stop` from the end at `from_stop`, which by default is the nearest end."""

    kind = "extend"
    to_stop: NamedPlace
    via: Places = ()
    from_stop: NamedStop | None = None

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        onward = [*self.via, self.to_stop]
        terminal = self._terminal(trips, context)
        return [self._extended(trip, terminal, onward, context) for trip in trips]

    def _terminal(self, trips: Sequence[Trip], context: EditContext) -> Place:
        """Find the end that is extended: one of the main pattern's, unless another is named."""
        ways = [trip for trip in by_course(trips) if trip.direction != LOOP]
        if not ways:
            raise InputError(f"line {self.line} is a loop, and has no end. Use a reroute.")
        ways = ways if self.from_stop else ways[:1]
        stop_ids = [trip.course.stop_ids[end] for trip in ways for end in (0, -1)]
        ends = [context.stop_as_place(stop_id) for stop_id in stop_ids]
        wanted = self.from_stop or [*self.via, self.to_stop][0]
        metres = [float(np.hypot(*(end.point_m - wanted.point_m))) for end in ends]
        if self.from_stop and min(metres) > ONE_PLACE_METRES:
            names = some(dict.fromkeys(f"'{end.name}'" for end in ends))
            raise InputError(f"line {self.line} does not end at {wanted.name}. It ends at {names}.")
        return ends[int(np.argmin(metres))]

    def _extended(
        self, trip: Trip, terminal: Place, onward: list[Place], context: EditContext
    ) -> Trip:
        run = trip.run
        stop_ids = trip.course.stop_ids
        starts_there, ends_there = (
            _metres_from(trip, terminal, context)[[0, -1]] <= ONE_PLACE_METRES
        )
        if ends_there:
            places = [context.stop_as_place(stop_ids[-1]), *onward]
            drive = context.drive(places, self.line, trip.start + int(run.seconds))
            return trip.along(run.then(_to_the_minute(drive)))
        if starts_there:
            places = [*onward[::-1], context.stop_as_place(stop_ids[0])]
            longer = _to_the_minute(context.drive(places, self.line, trip.start)).then(run)
            return trip.along(longer, run.seconds - longer.seconds)
        return trip

    def title(self, context: EditContext) -> str:
        return f"Extend line {self.line} to {self.to_stop.name}"


class Reroute(_RouteEdit):
    """Go by way of `via` between two of the line's stops, in both directions."""

    kind = "reroute"
    from_stop: NamedStop
    to_stop: NamedStop
    via: Places = ()
    one_way: bool = False

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        for place in (self.from_stop, self.to_stop):
            _main_trip_at(trips, place, name, context)
        ways = [
            (self.from_stop, self.via, self.to_stop),
            (self.to_stop, self.via[::-1], self.from_stop),
        ]
        edited = list(trips)
        # A spur leaves the line and comes back to one place, so its two ways are the same.
        for first, via, last in (
            ways[:1] if self.one_way or self.from_stop == self.to_stop else ways
        ):
            edited = [self._rerouted(trip, first, via, last, context) for trip in edited]
        return edited

    def _rerouted(
        self, trip: Trip, first: Place, via: Sequence[Place], last: Place, context: EditContext
    ) -> Trip:
        """Divert a trip if it goes from one place to another, with no visit to either between."""
        visits = sorted(
            (index, is_last)
            for is_last, place in enumerate((first, last))
            for index in _visits(trip, place, context)
        )
        for (leaves, was_last), (rejoins, is_last) in pairwise(visits):
            if is_last and not was_last:
                return _diverted(trip, leaves, rejoins, via, self.line, context)
        return trip

    def title(self, context: EditContext) -> str:
        via = f" by way of {some(place.name for place in self.via)}" if self.via else ""
        return (
            f"Reroute line {self.line}{via} between {self.from_stop.name} and {self.to_stop.name}"
        )


class _WholeRoute(LineEdit):
    """An edit that gives a whole route. It is a loop if `stops` ends where it starts."""

    stage = Stage.WHOLE_ROUTE
    stops: Annotated[tuple[NamedPlace, ...], Field(min_length=2)]
    back: Annotated[tuple[NamedPlace, ...], Field(min_length=2)] | None = None

    @property
    def ways(self) -> dict[int, Sequence[Place]]:
        """By direction: the places in turn."""
        if self.back is None and self.stops[0] == self.stops[-1]:
            return {LOOP: self.stops}
        return {OUTBOUND: self.stops, INBOUND: self.back or self.stops[::-1]}

    def run_at(self, direction: int, start: int, context: EditContext) -> Run:
        return _to_the_minute(context.drive(self.ways[direction], self.line, start))

    def trip_back(self, out: Trip, context: EditContext) -> Trip:
        """Make the trip that a bus runs next, as soon as it has had its layover."""
        turning_minutes = context.turning_minutes(tuple(map(tuple, self.ways.values())), self.line)
        ready_minutes = out.run.seconds / 60 * (1 + CITY_LAYOVER_SHARE) + turning_minutes
        start = out.start + 60 * ceil(ready_minutes)
        return Trip(start=start, run=self.run_at(INBOUND, start, context), direction=INBOUND)

    def claims(self, context: EditContext) -> list[Claim]:
        relied_on = _stops_relied_on([*self.stops, *(self.back or ())], self.line)
        return [*super().claims(context), Claim(f"the route of line {self.line}"), *relied_on]


class Redraw(_WholeRoute):
    """Give one of today's lines a whole new route. Its trips leave when they do today."""

    kind = "redraw"

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        edited = [trip for trip in trips if trip.is_special]
        for trip in (trip for trip in trips if not trip.is_special):
            # A loop's trips become trips out and back, and a loop replaces each trip out.
            direction = trip.direction if trip.direction in self.ways else next(iter(self.ways))
            if (trip.direction, direction) == (INBOUND, LOOP):
                continue
            start = trip.reference_time
            run = self.run_at(direction, start, context)
            edited.append(Trip(start=start, run=run, direction=direction, template=trip.template))
            if (trip.direction, direction) == (LOOP, OUTBOUND):
                edited.append(self.trip_back(edited[-1], context))
        return edited

    def title(self, context: EditContext) -> str:
        return f"Redraw line {self.line} from {self.stops[0].name} to {self.stops[-1].name}"


class NewLine(_WholeRoute, When):
    """Add a line. Without `during`, it runs from today's first bus in the city to today's last."""

    kind = "new-line"
    line: Text
    minutes: HeadwayMinutes

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        if name in context.city.today_by_name or not name:
            raise InputError(f"a new line needs a name that no line has, and not '{name}'.")
        out = next(iter(self.ways))
        added = []
        for window in self._windows(context):
            starts = {out: even_times(np.zeros(0, int), window, 60 * self.minutes)}
            if out == OUTBOUND:
                # The way back keeps the headway too, so its phase must suit the slowest trip out.
                trips_out = [self._trip(out, start, context) for start in starts[out].tolist()]
                later = max(self.trip_back(one, context).start - one.start for one in trips_out)
                starts[INBOUND] = starts[out] + later
            added += [self._trip(way, at, context) for way in starts for at in starts[way].tolist()]
        return added

    def _trip(self, direction: int, start: int, context: EditContext) -> Trip:
        return Trip(start=start, run=self.run_at(direction, start, context), direction=direction)

    def _windows(self, context: EditContext) -> list[Window]:
        if self.during:
            return self.windows(context)
        starts = context.periods.bus_departures // 60 * 60
        by_day = (
            starts[(starts >= start) & (starts < end)] for start, end in self.windows(context)
        )
        return [(int(own[0]), int(own[-1]) + 1) for own in by_day if len(own)]

    def title(self, context: EditContext) -> str:
        return (
            f"Add line {self.line} from {self.stops[0].name} to {self.stops[-1].name}, every "
            f"{self.minutes:g} minutes{self.when_text(context)}"
        )
