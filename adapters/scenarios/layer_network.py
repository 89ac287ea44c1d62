"""A line layer as a network."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from math import isclose
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.headway_choice import choose_headways
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import INBOUND, Line, Network
from gtfs_utndp.problem.rules import Rules
from gtfs_utndp.timetabling.periods import Periods
from gtfs_utndp.timetabling.services import scaled_headways, usual_headways, with_headways

from ..city.city import City
from ..city.street_router import DrawnPattern
from ..common.clock import WEEKDAYS
from ..readers.line_layer import LayerLine, read_line_layer
from ..readers.line_records import line_from, nodes_checksum, services_in, ways_in
from ..readers.route_sets import todays_line
from .changes.change_list import with_edit
from .changes.context import EditContext, has_trips_to_change
from .layer_edits import edited_figures, stop_layer_warnings
from .matching import NoDriveError
from .parts import Part, all_untouched, parts_of
from .sketched_line import Sketcher

STRAY_METRES = 500.0
NEAR_NODE_METRES = 2000


class Obstacle(NamedTuple):
    """Where a line cannot be driven."""

    line: str
    lon: float
    lat: float
    problem: str


class UndrivableError(InputError):
    """Some lines of a layer cannot be driven. It carries the spots, for a map."""

    def __init__(self, path: Path, obstacles: Sequence[Obstacle]) -> None:
        super().__init__(f"{path}: " + " ".join(one.problem for one in obstacles[:5]))
        self.obstacles = obstacles


def _is_same(one: float | None, other: float | None) -> bool:
    return one is other is None or bool(one and other and isclose(one, other, rel_tol=1e-3))


def _runs_only_in(line: Line, periods: Sequence[int]) -> bool:
    return all(number in periods for number, service in enumerate(line.services) if service)


class LayerReader:
    """Reads line layers.

    It remembers each sketch, so that reading a layer again costs only what was edited.
    """

    def __init__(self, city: City, rules: Rules | None = None, model: Model | None = None) -> None:
        self.city = city
        self.instance = city.instance
        self.rules = rules
        self.model = model
        self.today = {line.name: line for line in city.instance.lines_today}
        self.sketcher = Sketcher(city)
        self._streets: dict[object, tuple[Line, Line | None, list[str]]] = {}
        self._checksum = nodes_checksum(self.instance)
        self._recorded = cache(self._read_record)
        self.warnings: list[str] = []
        """Of the last layer."""

    @cached_property
    def evaluator(self) -> Evaluator:
        return evaluator_for(self.instance, self.rules, self.model)

    @cached_property
    def _day_periods(self) -> Periods:
        return Periods(self.instance)

    @cached_property
    def context(self) -> EditContext:
        return EditContext(self.city, self.sketcher)

    def read(self, path: Path, layer: str | None = None, *, add: bool = False) -> Network:
        """Read a layer as a network. With `add`, its lines join today's."""
        lines = {}
        obstacles = []
        rows, self.warnings = read_line_layer(self.city, path, layer)
        for row in rows:
            try:
                lines[row.name] = self._line(row)
            except NoDriveError as failure:
                obstacles.append(self._obstacle(row.name, failure))
        if obstacles:
            raise UndrivableError(path, obstacles)
        written = [self._recorded(row.record) for row in rows if row.record]
        is_for_one_day = bool(rows[0].unset_periods)
        if all(written) and not is_for_one_day:
            self.warnings += stop_layer_warnings(self.city, path, list(filter(None, written)))
        staying = {
            name: line
            for name, line in self.today.items()
            if add
            or line.mode != "bus"
            or (is_for_one_day and _runs_only_in(line, rows[0].unset_periods))
        }
        if add:
            lines = staying | lines
        else:
            lines = lines | {name: staying[name] for name in staying if name not in lines}
        if self.instance.today and lines == self.today:
            return self._with_edited_figures(self.instance.today, rows, path)
        network = Network(tuple(lines.values()), path.name, node_ids=self.instance.node_ids)
        if blank := [name for name, line in lines.items() if line.buses_per_hour is None]:
            network = choose_headways(self.evaluator, network)
            chosen = (line for line in network.lines if line.name in blank)
            self.warnings += [
                f"Line {one.name} has no headway, and was given {one.headway_minutes:g} minutes."
                for one in chosen
            ]
        return self._with_edited_figures(network, rows, path)

    def _with_edited_figures(
        self, network: Network, rows: Sequence[LayerLine], path: Path
    ) -> Network:
        """Make the edits to `first_trip` and `last_trip`, and warn of those that cannot be made."""
        lines = {line.name: line for line in network.lines}
        retimed = []
        for row in (row for row in rows if row.figures):
            context = self.context if has_trips_to_change(self.city) else None
            edited = edited_figures(
                row, self._recorded(row.record) or self.today.get(row.name), context
            )
            if edited.pop("one_way_min", None):
                retimed.append(row.name)
            if edited and context and lines[row.name].mode == "bus":
                lines[row.name] = self._with_span(
                    lines[row.name], edited, f"{path}, line {row.name}"
                )
            elif edited:
                self.warnings.append(
                    f"Line {row.name}: {some(edited)} was not applied. Only a bus line's span can "
                    "be changed, and only in a city with a timetable."
                )
        if retimed:
            self.warnings.append(
                f"Line {some(retimed)}: one_way_min was not applied, since running times come from "
                "the streets. A change of the kind `speed`, in a changes.toml, would do it."
            )
        if tuple(lines.values()) == network.lines:
            return network
        return Network(tuple(lines.values()), path.name, node_ids=self.instance.node_ids)

    def _with_span(self, line: Line, span: dict[str, str], called: str) -> Line:
        """Change a line's span on the first type of day on which it runs, which its row shows."""
        [timed] = self.context.with_services([line])
        table: dict[str, object] = {"kind": "span", "line": line.name, **span}
        first_period = next(number for number, one in enumerate(timed.services) if one)
        if day := self.city.about.day_of(self.city.planned_periods[first_period].window):
            table["days"] = [WEEKDAYS[weekday] for weekday in day.weekdays]
        edited, warnings = with_edit(self.context, timed, table, called)
        self.warnings += warnings
        return line if edited is timed else replace(edited, locked=line.locked)

    def _near(self, point_m: Floats) -> str:
        gaps = np.hypot(*(self.city.centres - point_m).T)
        lon, lat = self.city.plane.degrees(point_m)[0]
        name = self.city.nodes.name[gaps.argmin()] if gaps.min() < NEAR_NODE_METRES else ""
        position = f"at latitude {lat:.5f}, longitude {lon:.5f}"
        return f"{position}, near {name}" if name else position

    def _obstacle(self, name: str, failure: NoDriveError) -> Obstacle:
        lon, lat = self.city.plane.degrees(failure.point_m)[0].tolist()
        return Obstacle(
            name,
            lon,
            lat,
            f"Line {name} cannot be driven {self._near(failure.point_m)}: {failure}.",
        )

    def _line(self, row: LayerLine) -> Line:
        today = self.today.get(row.name)
        if today and today.mode != "bus":
            patterns = self.city.street_router.patterns_of(today)
            if not (
                all_untouched(row.parts, patterns)
                and _is_same(row.headway_minutes, today.headway_minutes)
            ):
                self.warnings.append(
                    f"Line {row.name} is no bus line, so it runs as it does today."
                )
            return today
        key = (row.name, row.record, *(part.tobytes() for part in row.parts))
        if key not in self._streets:
            self._streets[key] = self._on_streets(row)
        line, edited, warnings = self._streets[key]
        self.warnings += warnings
        if row.bus_type and self.model and self.model.bus_type(row.bus_type).name != row.bus_type:
            self.warnings.append(
                f"Line {row.name}: --bus-types has no '{row.bus_type}', so it gets today's buses."
            )
        return replace(
            self._at_headways(row, line, edited), locked=row.locked, bus_type=row.bus_type
        )

    def _read_record(self, record: str) -> Line | None:
        """Read the line that a row's record holds.

        One that a shapefile has cut short, or of another city, is passed over.
        """
        try:
            stored = json.loads(record)
            is_other_build = stored.get("nodes_checksum", self._checksum) != self._checksum
            if is_other_build and not stored["as_today"]:
                return None
            line = self._in_this_week(line_from(self.instance, stored))
            line = self.instance.bind(Network((line,))).lines[0]
            self.city.street_router.patterns_of(line)
        except (ValueError, LookupError, TypeError, AttributeError, StopIteration):
            return None
        return line

    def _from_other_build(self, row: LayerLine) -> Line | None:
        """Put back on the streets a redrawn line whose record names another build's nodes.

        The record still tells which way each part is driven, and when the trips leave.
        """
        try:
            stored = json.loads(row.record)
            ways = list(zip(row.parts, ways_in(stored), strict=True))
            services = services_in(stored)
        except (ValueError, LookupError, TypeError, AttributeError):
            return None
        parts = [
            Part(points[::-1] if direction == INBOUND else points, direction, share)
            for points, (direction, share) in ways
        ]
        line, _ = self.sketcher.line(row.name, parts, stored.get("based_on") or row.name)
        line = replace(line, buses_per_hour=stored.get("frequency"), services=services)
        line = self._in_this_week(replace(line, services=()) if line.lists_trips else line)
        return self.instance.bind(Network((line,))).lines[0]

    def _in_this_week(self, line: Line) -> Line:
        """Give a line that was written for one day the other types of day of a week's city.

        There it runs today's trips if it is on today's streets, and otherwise at today's headways.
        """
        day = self.instance.day
        if not (day and day.is_week and len(line.services) == len(day.periods_by_day[0])):
            return line
        if line.lists_trips:
            return replace(line, services=())
        others = usual_headways(self._day_periods, line.name)[len(line.services) :]
        own = [service and service.headway_minutes for service in line.services]
        if line.name not in self.today:
            usual = usual_headways(self._day_periods, line.name)
            others = scaled_headways(usual, min(filter(None, own)))[len(own) :]
        padded = replace(line, services=(*line.services, *[None] * len(others)))
        in_week = with_headways(self._day_periods, padded, [*own, *others], self._model)
        services = (*line.services, *in_week.services[len(own) :])
        return self._day_periods.with_services(line, services)

    @property
    def _model(self) -> Model:
        return self.model or Model.default(self.instance)

    def _as_written(self, line: Line) -> Iterator[list[DrawnPattern]]:
        """Yield a line's patterns and, in a week, those that a layer of its first day has."""
        patterns = self.city.street_router.patterns_of(line)
        yield patterns
        if (day := self.instance.day) and day.is_week and line.on_todays_streets:
            in_periods = (
                self._day_periods.today[number].patterns for number in day.periods_by_day[0]
            )
            indexes = {index for own in in_periods for index in own.get(line.name, ())}
            yield [patterns[index] for index in sorted(indexes)]

    def _on_streets(self, row: LayerLine) -> tuple[Line, Line | None, list[str]]:
        """Give a row's line on the streets, the line that it was before any edit, and warnings."""
        router = self.city.street_router
        known = [*filter(None, (self._recorded(row.record), self.today.get(row.name)))]
        for line in known:
            may_be_it = line.name == row.name or not line.on_todays_streets
            if may_be_it and any(all_untouched(row.parts, own) for own in self._as_written(line)):
                return replace(line, name=row.name), line, []
        if not self._recorded(row.record) and (restored := self._from_other_build(row)):
            return restored, restored, []
        edited = known[0] if known else None
        parts = parts_of(row.parts, router.patterns_of(edited) if edited else [])
        replaces = (
            row.name if row.name in self.today or not edited else edited.based_on or edited.name
        )
        line, no_way_back = self.sketcher.line(row.name, parts, replaces)
        warnings = [
            f"Line {row.name} runs one way only. It cannot be driven back "
            f"{self._near(failure.point_m)}: {failure}."
            for failure in no_way_back
        ]
        driven = np.vstack(
            [drawn_pattern.path.points for drawn_pattern in router.patterns_of(line)]
        )
        gaps = shapely.distance(
            shapely.points(driven), shapely.MultiLineString([part.points for part in parts])
        )
        if gaps.max() > STRAY_METRES and line.is_sketched:
            warnings.append(
                f"Line {row.name} strays {gaps.max():,.0f} m from its sketch "
                f"{self._near(driven[gaps.argmax()])}."
            )
        if len(set(line.route)) < 2:
            warnings.append(
                f"Line {row.name} hardly enters the zones, so the model sees no riders on it."
            )
        return line, edited, warnings

    def _at_headways(self, row: LayerLine, line: Line, edited: Line | None) -> Line:
        """Give a line its row's headways.

        In a whole day, an edit of the periods' goes before one of the shortest.
        """
        before = []
        if edited and self.instance.day:
            before = [one and one.headway_minutes for one in edited.services]
        by_period = list(row.period_headways)
        if any(by_period) and row.unset_periods:
            usual = usual_headways(self._day_periods, row.name)
            others = before or scaled_headways(usual, min(filter(None, by_period)))
            for number in row.unset_periods:
                by_period[number] = others[number]
        shortest = row.headway_minutes
        periods_stay = not any(by_period) or (
            len(before) == len(by_period) and all(map(_is_same, by_period, before))
        )
        is_as_it_was = bool(
            edited and edited.name == line.name and edited.patterns is line.patterns
        )
        if edited and is_as_it_was and periods_stay and _is_same(shortest, edited.headway_minutes):
            return line
        if before and periods_stay and shortest:
            by_period = scaled_headways(before, shortest)
        if any(by_period) and (shortest or not periods_stay):
            # On the same streets, a period that was left alone keeps its trips, unless they are
            # listed, which holds for all periods or for none.
            line = line if is_as_it_was and not line.lists_trips else replace(line, services=())
            return with_headways(self._day_periods, line, by_period, self._model)
        frequency = shortest and 60 / shortest
        if line.on_todays_streets:
            return todays_line(self.instance, line.name, frequency, may_be_fixed=True)
        return replace(line, buses_per_hour=frequency, services=())
