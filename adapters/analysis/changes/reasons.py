"""What a change does, in words that could be read out at a meeting."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely

from gtfs_utndp.evaluation.changes import kind_of_change
from gtfs_utndp.problem.day import clock_text
from gtfs_utndp.problem.network import Line
from gtfs_utndp.timetabling.trips import TripMaker

from ...city.zone_counts import opportunities_of
from ...common.clock import format_window
from ...common.text import listed, readable
from ...scenarios.changes.change_list import ChangedLines
from ...scenarios.changes.context import EditContext
from ...scenarios.changes.conversion import trips_of
from ...scenarios.changes.edit import LineEdit
from ...scenarios.changes.names import ONE_PLACE_METRES, streets_in, without_side
from ...scenarios.changes.reading import Change
from ...scenarios.changes.trips import Trip, by_course
from ..check_text import opportunities_label
from ..line_changes import SAME_STREET_METRES
from ..scheduled_network import ScheduledNetwork
from .edit_words import Spell, spells_of
from .tight_turns import SavingShift
from .year import Effect, Riders
from .year_text import number_text, range_text, rounded

MOST_STREETS = 3
MOST_SPELLS = 4
# Smaller figures than these are not worth a mention.
LEAST_STREET_METRES = 150.0
LEAST_TRIPS = 1.0
LEAST_RIDER_HOURS = 0.05
LEAST_ACCESS_PERCENT = 0.05
LEAST_PLATFORM_HOURS = 0.5
LEAST_PAID_SHARE = 0.01
_TITLES = {
    "new": "add line {}",
    "dropped": "drop line {}",
    "rerouted": "reroute line {}",
    "more frequent": "run line {} more often",
    "less frequent": "run line {} less often",
    "other buses": "give line {} other buses",
}


def _count(value: float, unit: str, more: str = "") -> str:
    """Write an estimate to two figures, with its unit and any word such as "more" before that."""
    text = number_text(rounded(abs(value), 2), decimals=int(abs(value) < 0.95))
    plural = unit + ("es" if unit.endswith("s") else "s")
    return " ".join(filter(None, [text, more, unit if text == "1" else plural]))


class ReasonWriter:
    """Puts the changes of one city into words."""

    def __init__(self, context: EditContext) -> None:
        self.context = context
        self.city = context.city

    def title(self, change: Change, lines: ChangedLines) -> str:
        """Give a change's own title, or else its edit's, or else say what becomes of its lines."""
        if own := change.table.get("title"):
            return str(own)
        if not change.planned:
            return "; ".join(edit.title(self.context) for edit in change.edits) or change.label
        parts = [
            _TITLES.get(self._kind(line), "retime line {}").format(name)
            for name, line in lines.items()
        ]
        text = listed(parts)
        return text[:1].upper() + text[1:]

    def _kind(self, line: Line | None) -> str:
        if line is None:
            return "dropped"
        [line] = self.context.with_services([line])
        trips = TripMaker(self.context.periods, line).all_day(line.services)
        return kind_of_change(self.context.periods.instance, line, trips)

    def reason(
        self, change: Change, lines: ChangedLines, effect: Effect, hours_added: float
    ) -> str:
        """Say what a change does, who gains and who loses, and what it costs or pays for.

        Args:
            change: The change.
            lines: The lines that it alters.
            effect: What it does within its plan.
            hours_added: The platform hours a year that the plan's other changes add.
        """
        sentences = [f"{edit.title(self.context)}." for edit in change.edits]
        if change.planned or all(isinstance(edit, LineEdit) for edit in change.edits):
            for name, line in lines.items():
                sentences += self._of_line(name, line, is_planned=line is change.planned.get(name))
        elif lines:
            sentences.append(
                f"That alters {'line' if len(lines) == 1 else 'lines'} {listed(list(lines))}."
            )
        return " ".join([*sentences, *self._of_riders(effect), _of_cost(effect, hours_added)])

    @cached_property
    def _street_tree(self) -> tuple[shapely.STRtree, list[str]]:
        named = self.city.streets[self.city.streets.name != ""]
        return shapely.STRtree(named.geometry), named.name.tolist()

    def _streets(self, trips: Sequence[Trip], away_from: Sequence[Trip] = ()) -> list[str]:
        """Name the streets that some trips run along, longest first, but where others run too."""
        others = shapely.MultiLineString([one.course.path.points for one in by_course(away_from)])
        tree, names = self._street_tree
        hops = {}
        for course in (trip.course for trip in by_course(trips)):
            middles = shapely.points(course.path.at((course.metres[:-1] + course.metres[1:]) / 2))
            for index, middle in enumerate(middles):
                if not shapely.dwithin(middle, others, SAME_STREET_METRES):
                    hops[tuple(course.stop_ids[index : index + 2])] = (
                        middle,
                        np.diff(course.metres)[index],
                    )
        metres = Counter[str]()
        for (stop_id, _), (middle, length_m) in hops.items():
            on_map = tree.query_nearest(middle, max_distance=SAME_STREET_METRES)
            # With no name on the map, a stop's name usually starts with its street.
            name = names[on_map[0]] if len(on_map) else streets_in(self._stop_name(stop_id))[0]
            metres[readable(name)] += length_m
        return [name for name, own in metres.most_common() if name and own >= LEAST_STREET_METRES]

    def _along(self, trips: Sequence[Trip]) -> str:
        streets = self._streets(trips)[:MOST_STREETS]
        return f" along {listed(streets)}" if streets else ""

    @cached_property
    def _stop_names(self) -> dict[str, str]:
        stops = self.city.stops
        return dict(zip(stops.stop_id, stops.name, strict=True)) | self.context.names.stop_names

    def _stop_name(self, stop_id: str) -> str:
        return readable(without_side(self._stop_names.get(stop_id, "")))

    def _ends(self, trips: Sequence[Trip]) -> list[str]:
        stop_ids = by_course(trips)[0].course.stop_ids
        return [stop_ids[0], stop_ids[-1]]

    def _of_line(self, name: str, line: Line | None, *, is_planned: bool) -> list[str]:
        """Say where one line runs and, if a search planned it, when."""
        today = self.context.trips_today(name)
        if line is None:
            return [f"Line {name} no longer runs{self._along(today)}."]
        [line] = self.context.with_services([line])
        trips = trips_of(self.city, line)
        sentences = [self._of_route(name, today, trips)]
        if is_planned and (spells := spells_of(self.context, line, trips)):
            parts = [self._of_spell(name, spell) for spell in spells[:MOST_SPELLS]]
            more = [f"differs at {_count(len(spells) - MOST_SPELLS, 'other time')}"]
            sentences.append(f"It runs {'; '.join(parts + more * (len(spells) > MOST_SPELLS))}.")
        if line.bus_type:
            sentences.append(f"Its buses are of the type {line.bus_type}.")
        if today and len(trips) != len(today):
            days = " over its types of day" if self.city.about.days else " a day"
            sentences.append(f"It has {len(trips)} trips{days}, in place of {len(today)}.")
        return sentences

    def _of_route(self, name: str, today: Sequence[Trip], trips: Sequence[Trip]) -> str:
        if not today:
            first, last = map(self._stop_name, self._ends(trips))
            return f"Line {name} is new, and runs from {first} to {last}{self._along(trips)}."
        left, joined = self._streets(today, trips), self._streets(trips, today)
        if not (left or joined):
            return f"Line {name} keeps its route{self._along(trips)}."
        parts = []
        for verb, own, others in (
            ("leaves stretches of", left, joined),
            ("now serves", joined, left),
        ):
            if streets := [one for one in own if one not in others][:MOST_STREETS]:
                parts.append(f"{verb} {listed(streets)}")
        parts = parts or [f"uses other stretches of {listed(left[:MOST_STREETS])}"]
        ends_today = self.city.stop_points(self._ends(today))
        for stop_id in dict.fromkeys(self._ends(trips)):
            if (
                np.hypot(*(ends_today - self.city.stop_points([stop_id])).T).min()
                > ONE_PLACE_METRES
            ):
                parts.append(f"ends at {self._stop_name(stop_id) or 'a new stop'}")
        return f"Line {name} {', and '.join(parts)}."

    def _of_spell(self, name: str, spell: Spell) -> str:
        start, end = map(clock_text, spell.window)
        day = self.city.about.day_of(spell.window)
        when = f"from {start} to {end}{f' ({day.name})' if day else ''}"
        if spell.kind == "drop":
            return f"no trips {when}"
        if spell.kind == "shift":
            way = "later" if spell.minutes > 0 else "earlier"
            towards = ""
            if spell.direction is not None:
                own = [
                    one
                    for one in self.context.trips_today(name)
                    if one.direction == spell.direction
                ]
                towards = f" towards {self._stop_name(self._ends(own)[1])}"
            return f"{_count(spell.minutes, 'minute')} {way}{towards} {when}"
        planned = f"every {spell.minutes:g} minutes {when}"
        today = self._service_today(name, spell.periods)
        return planned if today in ("", f"{round(spell.minutes)}") else f"{planned} (today {today})"

    @cached_property
    def _network_today(self) -> ScheduledNetwork:
        assert self.city.timetable is not None
        return ScheduledNetwork(self.city, self.city.timetable)

    def _service_today(self, name: str, periods: Sequence[int]) -> str:
        """Give a line's headways in some periods as the report's tables have them, if it runs."""
        if not (line := self._network_today.lines.get(name)):
            return ""
        frequencies = (own.frequencies[at] for own in line.directions.values() for at in periods)
        running = list(filter(None, frequencies))
        if minutes := sorted(round(one.headway_minutes) for one in running if one.fills_period):
            return range_text((minutes[0], minutes[-1]), figures=4)
        return _count(sum(one.trips for one in running), "trip") if running else "no service"

    def _of_riders(self, effect: Effect) -> list[str]:
        if effect.riders is None:
            return []
        about = self.city.about
        when = "a day" if self.city.periods else f"in {format_window(about.window)}"
        sentences = []
        for riders, way in ((effect.gaining, "shorter"), (effect.losing, "longer")):
            if riders and riders.trips >= LEAST_TRIPS:
                sentences.append(_of_some_riders(riders, when, way))
        if abs(effect.hours_saved) >= LEAST_RIDER_HOURS:
            verb = "save" if effect.hours_saved > 0 else "lose"
            sentences.append(f"In all, riders {verb} {_count(effect.hours_saved, 'hour')} {when}.")
        if abs(access := effect.access_percent or 0.0) >= LEAST_ACCESS_PERCENT:
            what = opportunities_label(opportunities_of(self.city)[0])
            more = "more" if access > 0 else "fewer"
            sentences.append(f"Residents can reach {abs(access):.1f}% {more} {what}.")
        if (riders_text := range_text(effect.riders, "+")) != "0":
            sentences.append(f"Riders may change by {riders_text} a year.")
        return sentences or ["It makes no measurable difference to today's riders."]


def _of_some_riders(riders: Riders, when: str, way: str) -> str:
    near = f", most often from near {riders.near}" if riders.near else ""
    minutes = _count(riders.mean_minutes, "minute")
    return (
        f"For about {_count(riders.trips, 'trip')} {when}{near}, the journey feels {minutes} {way}."
    )


def _of_cost(effect: Effect, hours_added: float) -> str:
    hours = effect.platform_hours
    money = f" ({number_text(rounded(abs(effect.cost), 2))} in money)" if effect.cost else ""
    if abs(hours) < LEAST_PLATFORM_HOURS:
        parts = ["takes no more platform hours"]
    elif hours > 0:
        parts = [f"takes {_count(hours, 'platform hour', 'more')} a year{money}"]
    else:
        parts = [f"saves {_count(hours, 'platform hour')} a year{money}"]
    if effect.peak_buses > 0:
        parts.append(f"needs {_count(effect.peak_buses, 'bus', 'more')} at the peak")
    elif effect.peak_buses < 0:
        parts.append(f"frees {_count(effect.peak_buses, 'bus')} at the peak")
    pays = ""
    if hours_added >= LEAST_PLATFORM_HOURS and -hours >= LEAST_PAID_SHARE * hours_added:
        share = "all" if -hours >= hours_added else f"{-hours / hours_added:.0%} of"
        pays = f" That pays for {share} the hours that the other changes add."
    return f"It {listed(parts)}.{pays}"


def of_saving_shift(shift: SavingShift) -> str:
    way = "later" if shift.minutes > 0 else "earlier"
    moved = f"{_count(shift.minutes, 'minute')} {way}"
    return f"Shifting its inbound trips {moved} would save {_count(shift.buses, 'bus')}."
