"""Another tool's feed, to be written up as a plan is."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import geopandas as gpd

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.scoring import evaluate_given
from gtfs_utndp.problem.network import Difference, Network
from gtfs_utndp.search.result import Result

from ..build.feed_city import city_with_feed
from ..build.networks import read_timetable
from ..city.city import City
from ..city.timetable import Timetable
from .changes.year import operation_year
from .changes.year_text import YearTable
from .check import CheckSettings
from .mapped_plan import MappedPlan
from .styling import DrawnLine, style_lines


class FeedPlan(MappedPlan):
    """A feed's own trips, scored by the model and set beside today's."""

    def __init__(
        self,
        city: City,
        evaluator: Evaluator,
        path: Path,
        date: str | None,
        check: CheckSettings | None = None,
    ) -> None:
        if city.timetable is None:
            raise InputError(
                f"{city.about.name} has no timetable to set {path.name} beside. Build it again, "
                "with today's feed."
            )
        self.path = path
        self.date = date
        self.scenario = read_timetable(city, path, date)
        feed_city = city_with_feed(city, self.scenario)
        if isinstance(evaluator, DayEvaluator):
            evaluator = evaluator.with_trips_of(feed_city.instance)
        title = f"{path.name} ({self.scenario.date})"
        network = Network(feed_city.instance.lines_today, title, interlined=True)
        scored = evaluate_given(evaluator, network)
        super().__init__(city, Result.given(scored, evaluator), check=check, drawn_on=feed_city)
        self.warnings += self.scenario.warnings
        self.feed_notes = [f"{path.name} was read on {self.scenario.date}."]

    @cached_property
    def blocks(self) -> None:
        """A feed is copied as it is, with its own blocks."""

    @cached_property
    def changes(self) -> None:
        """Another feed has trips and stops of its own, which no list of changes could make."""

    @property
    def year(self) -> YearTable | None:
        """A whole day's feed has a cost, but no estimate of riders."""
        if not (self.today and self.today.operation and self.scored.operation):
            return None
        years = (
            operation_year(one, self.city) for one in (self.today.operation, self.scored.operation)
        )
        return YearTable(self.city, self.scored.model, *years)

    @cached_property
    def whole_day(self) -> Timetable:
        return self.scenario.timetable

    @property
    def exported(self) -> Timetable:
        assert self.drawn_on.timetable is not None
        return self.drawn_on.timetable

    @cached_property
    def drawn(self) -> list[DrawnLine]:
        own_lines = self.drawn_on.instance.lines_today
        patterns = [self.drawn_on.street_router.patterns_of(line) for line in own_lines]
        kinds = {change.name: change.kind for change in self.line_changes}
        lines = []
        for drawn in style_lines(
            self.drawn_on, self.scored.network.lines, patterns, self.stop_names
        ):
            kind = kinds.get(drawn.line.name, "unchanged")
            status = {"new": "new", "rerouted": "changed", "new stops": "changed"}.get(kind, "kept")
            difference = Difference.NONE if kind == "unchanged" else Difference.SERVICE
            line = replace(drawn.line, difference=difference)
            lines.append(replace(drawn, line=line, status=status))
        return lines

    @cached_property
    def editable_lines(self) -> gpd.GeoDataFrame:
        """The lines with no records, since a record can bring back only a line of the city's."""
        return self.lines
