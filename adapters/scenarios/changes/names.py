"""Finding the lines, stops, places and streets that a planner names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import SequenceMatcher, get_close_matches
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ...city.city import City
from ...common.geometry import Polyline
from ...common.text import points_in, readable

# Stops of one name are one place, such as the two sides of a street, if they lie this close.
ONE_PLACE_METRES = 400.0
NEAR_CITY_METRES = 20_000.0
JUNCTION_METRES = 5.0
MOST_SUGGESTIONS = 3
SHORT_FORMS = {
    "avenue": "ave",
    "av": "ave",
    "boulevard": "blvd",
    "drive": "dr",
    "highway": "hwy",
    "lane": "ln",
    "parkway": "pkwy",
    "place": "pl",
    "road": "rd",
    "street": "st",
    "north": "n",
    "south": "s",
    "east": "e",
    "west": "w",
}
STREET_TYPES = {"ave", "blvd", "dr", "hwy", "ln", "pkwy", "pl", "rd", "st"}
_AND = re.compile(r"\s*(?:&|@|/|\band\b|\bat\b)\s*", re.IGNORECASE)
# What tells a stop from the one across the street: "(WB)", "[EB#0123]" or " NNE".
_SIDE = re.compile(r"\s*(\(.*\)|\[.*\]|\s[NSEW]{1,3}B?)$", re.IGNORECASE)
_COMPASS = ("n", "s", "e", "w")

Simplifier = Callable[[str], str]


class Place(NamedTuple):
    """A named stop with the others of its name there, or a point that has no stop."""

    name: str
    stop_ids: tuple[str, ...]
    east_m: float
    north_m: float

    @property
    def point_m(self) -> Floats:
        return np.array([self.east_m, self.north_m])


class Street(NamedTuple):
    """A named street, in pieces that are in no order."""

    name: str
    pieces: list[Polyline]


def without_side(stop_name: str) -> str:
    """Give a stop's name without any mark of its side of the street."""
    return _SIDE.sub("", stop_name.strip())


def streets_in(stop_name: str) -> list[str]:
    """Split a stop's name into its streets. The first is usually the one that the stop is on."""
    return _AND.split(without_side(stop_name))


def _words(text: str) -> list[str]:
    return [SHORT_FORMS.get(word, word) for word in re.findall(r"\w+", text.casefold())]


def _spelled_alike(name: str) -> str:
    """Even out letter case, punctuation and the usual abbreviations."""
    return "&".join(" ".join(_words(part)) for part in _AND.split(name))


def _either_side(name: str) -> str:
    return _spelled_alike(without_side(name))


def _either_order(name: str) -> str:
    return "&".join(sorted(_either_side(name).split("&")))


def _bare(name: str) -> str:
    """Leave out the types of street too, and points of the compass before their names."""
    parts = []
    for part in _either_side(name).split("&"):
        words = [word for word in part.split() if word not in STREET_TYPES] or part.split()
        parts.append(" ".join(words[1:] if words[1:] and words[0] in _COMPASS else words))
    return "&".join(sorted(parts))


def _contradicts(wanted: str, name: str) -> bool:
    """Say whether two names are alike but for words that both give, as Elm Road and Elm Street."""
    parts = [part.split() for part in _either_side(name).split("&")]
    for words in (part.split() for part in _either_side(wanted).split("&")):
        alike = [set(own) for own in parts if _bare(" ".join(own)) == _bare(" ".join(words))]
        if alike and all(_differ(set(words), own) for own in alike):
            return True
    return False


def _differ(one: set[str], other: set[str]) -> bool:
    kinds = (STREET_TYPES, set(_COMPASS))
    return any(one & kind and other & kind and not one & other & kind for kind in kinds)


class _Index:
    """Looks a name up ever more loosely, until something has it."""

    def __init__(self, names: Mapping[str, str], steps: Sequence[Simplifier]) -> None:
        """`names` are by the keys that a search is to give."""
        self.names = names
        self.steps = steps
        self._tables: dict[Simplifier, dict[str, list[str]]] = {}

    def _table(self, simplify: Simplifier) -> dict[str, list[str]]:
        if simplify not in self._tables:
            table = self._tables[simplify] = defaultdict(list)
            for key, name in self.names.items():
                table[simplify(name)].append(key)
            table.pop("", None)
        return self._tables[simplify]

    def find(self, wanted: str) -> list[str]:
        found = (self._table(simplify).get(simplify(wanted)) for simplify in self.steps)
        return [
            key
            for key in next(filter(None, found), [])
            if not _contradicts(wanted, self.names[key])
        ]

    def nearest_names(self, wanted: str) -> str:
        """End a message with the names that are most like one that was not found."""
        simplify = self.steps[-1]
        table = self._table(simplify)
        nearest = get_close_matches(simplify(wanted), table, MOST_SUGGESTIONS, cutoff=0.5)
        names = {self.names[key] for one in nearest for key in table[one]}
        likeness = {
            name: SequenceMatcher(None, wanted.casefold(), name.casefold()).ratio()
            for name in names
        }
        best = sorted(sorted(names), key=likeness.__getitem__, reverse=True)[:MOST_SUGGESTIONS]
        return f" The nearest names are {some(map(repr, best))}." if best else ""


def _line_key(name: str) -> str:
    """Even out "Line 01", "route 1" and "1"."""
    words = [word.lstrip("0") or "0" for word in re.findall(r"\w+", name.casefold())]
    return " ".join(words[1:] if words[1:] and words[0] in ("line", "route") else words)


class Names:
    """Resolves names against one city. Each method raises an `InputError` that says what to try."""

    def __init__(self, city: City) -> None:
        self.city = city
        assert city.timetable is not None
        self._feed_stops = city.timetable.stops

    def line(self, wanted: str, new_names: Iterable[str] = ()) -> str:
        """Find a bus line by its name, its route_id or its long name, or among some new lines."""
        today = self.city.today_by_name
        steps = (str.strip, _line_key)
        own_names = {name: name for name in (*today, *new_names)}
        indexes = [
            _Index(own_names, steps),
            *(
                _Index({name: getattr(own, field) for name, own in today.items()}, steps)
                for field in ("short_name", "route_id", "long_name")
            ),
        ]
        found = next(filter(None, (index.find(wanted) for index in indexes)), [])
        found = found or [
            one for one, own in today.items() if wanted in self.city.route_ids_of(own)
        ]
        if not found:
            hint = indexes[0].nearest_names(wanted) or f" The lines are {some(own_names, 20)}."
            raise InputError(f"no line '{wanted}' runs in the city's hours.{hint}")
        if len(found) > 1:
            raise InputError(f"'{wanted}' may be any of the lines {some(found)}. Name one.")
        if found[0] in today and today[found[0]].line.mode != "bus":
            raise InputError(f"line {found[0]} is no bus line, so it cannot be changed.")
        return found[0]

    @cached_property
    def stop_names(self) -> dict[str, str]:
        """By stop_id, for the stops that have a bus today."""
        today = self.city.day_periods.day.today
        timings = (today.timings[index] for index in set(today.timing[today.is_bus].tolist()))
        served = {stop_id for timing in timings for stop_id in timing.stop_ids}
        pairs = zip(self._feed_stops.stop_id, self._feed_stops.name, strict=True)
        return {stop_id: name for stop_id, name in pairs if stop_id in served}

    @cached_property
    def _stops(self) -> _Index:
        return _Index(self.stop_names, (_spelled_alike, _either_side, _either_order, _bare))

    @cached_property
    def _stops_by_id(self) -> list[_Index]:
        codes = dict(zip(self._feed_stops.stop_id, self._feed_stops.code, strict=True))
        by_kind = (
            {one: one for one in self.stop_names},
            {one: codes[one] for one in self.stop_names},
        )
        return [_Index(names, (str.strip, str.casefold)) for names in by_kind]

    def stop(self, wanted: str) -> Place:
        """Find a stop by its stop_id, its stop_code or its name."""
        if place := self._stop(wanted):
            return place
        raise InputError(f"there is no stop '{wanted}'.{self._stops.nearest_names(wanted)}")

    def _stop(self, wanted: str) -> Place | None:
        numbered = dict.fromkeys(one for index in self._stops_by_id for one in index.find(wanted))
        if not (stop_ids := list(numbered) or self._stops.find(wanted)):
            return None
        points = self.city.stop_points(stop_ids)
        if np.ptp(points, axis=0).max() > ONE_PLACE_METRES:
            choices = (f"'{self.stop_names[one]}' (id {one})" for one in stop_ids)
            raise InputError(
                f"'{wanted}' may be any of several stops that lie far apart: {some(choices)}. Give "
                "one's full name or its id."
            )
        name = readable(without_side(self.stop_names[stop_ids[0]])) or wanted
        return Place(name, tuple(stop_ids), *points.mean(axis=0).tolist())

    def place(self, wanted: str) -> Place:
        """Find a stop, the junction of two streets, or a point given as longitude and latitude."""
        if place := self._stop(wanted) or self._point(wanted) or self._junction(wanted):
            return place
        raise InputError(
            f"'{wanted}' is no stop, no junction of two streets, and no longitude and latitude."
            f"{self._stops.nearest_names(wanted)}"
        )

    def _point(self, wanted: str) -> Place | None:
        if len(points := points_in(wanted)) != 1:
            return None
        point_m = self.city.plane.metres(np.array(points))[0]
        if not np.hypot(*(self.city.centres - point_m).T).min() <= NEAR_CITY_METRES:
            raise InputError(f"'{wanted}' is far from the city. Give the longitude first.")
        return Place(wanted, (), *point_m.tolist())

    def _junction(self, wanted: str) -> Place | None:
        names = [self._streets.find(part) for part in streets_in(wanted)]
        if len(names) != 2 or not all(names):
            return None
        one, other = (shapely.multilinestrings(self._street_shapes(own)) for own in names)
        shared = shapely.intersection(one, shapely.buffer(other, JUNCTION_METRES))
        if not len(points := shapely.get_coordinates(shared)):
            raise InputError(f"the streets of '{wanted}' do not meet.")
        if np.ptp(points, axis=0).max() > ONE_PLACE_METRES:
            raise InputError(
                f"the streets of '{wanted}' meet in several places. Give their full names, or a "
                "longitude and latitude."
            )
        return Place(wanted, (), *points.mean(axis=0).tolist())

    def name_for(self, stop_id: str) -> str:
        """Give what to write for a stop, so that `place` finds it or the one across the street."""
        name = readable(without_side(self.stop_names.get(stop_id, "")))
        stop_ids = self._stops.find(name)
        is_clear = stop_id in stop_ids and (
            np.ptp(self.city.stop_points(stop_ids), axis=0).max() <= ONE_PLACE_METRES
        )
        if is_clear:
            return name
        return "{:.5f}, {:.5f}".format(
            *self.city.plane.degrees(self.city.stop_points([stop_id]))[0]
        )

    @cached_property
    def _streets(self) -> _Index:
        return _Index({name: name for name in set(self.city.streets.name)}, (_spelled_alike, _bare))

    def _street_shapes(self, names: Sequence[str]) -> list[shapely.LineString]:
        streets = self.city.streets
        return list(streets.geometry[np.isin(streets.name, names)])

    def street(self, wanted: str) -> Street:
        """Find a street by its name.

        Where the map has no such name, its pieces are today's hops between two stops on it.
        """
        on_streets = {stop_id: streets_in(name)[0] for stop_id, name in self.stop_names.items()}
        of_stops = _Index({name: name for name in set(on_streets.values())}, self._streets.steps)
        on_map = self._streets.find(wanted)
        names = on_map or of_stops.find(wanted)
        if len(distinct := {_spelled_alike(name): name for name in sorted(names)}) > 1:
            choices = some(f"'{name}'" for name in distinct.values())
            raise InputError(
                f"'{wanted}' may be any of the streets {choices}. Name one, or list them."
            )
        if on_map:
            return Street(readable(on_map[0]), list(map(Polyline.of, self._street_shapes(on_map))))
        hops = {
            hop: Polyline.through(timed.path.between(*timed.metres[index : index + 2]))
            for own in self.city.lines_today
            for timed in own.timed
            for index, hop in enumerate(zip(timed.stop_ids, timed.stop_ids[1:], strict=False))
            if all(on_streets.get(stop_id) in names for stop_id in hop)
        }
        if not hops:
            hint = self._streets.nearest_names(wanted) or of_stops.nearest_names(wanted)
            raise InputError(f"there is no street '{wanted}'.{hint}")
        return Street(readable(names[0]), list(hops.values()))
