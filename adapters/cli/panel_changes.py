"""What the plugin's panel asks about a list of changes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.network import Line

from ..analysis.changes.effects import ChangeEffects
from ..analysis.changes.year import YearCounter
from ..analysis.changes.year_text import effect_text
from ..scenarios.changes.change_list import ChangeList, growth_tables, with_growth
from ..scenarios.changes.context import EditContext
from ..scenarios.changes.growth import Growth
from ..scenarios.layer_network import LayerReader
from ..storage.changes_file import read_tables, set_accepted


class ChangesService:
    """Answers lists of changes to one city. It keeps the sample of riders between answers."""

    def __init__(self, reader: LayerReader) -> None:
        self.reader = reader
        self._counters: dict[str, YearCounter] = {}
        """By the growth that a list has."""
        self._effects: ChangeEffects | None = None
        """Of the last list that was read."""

    def _read(self, path: Path) -> ChangeEffects:
        tables = read_tables(path)
        if (key := repr(growth_tables(tables))) not in self._counters:
            context, evaluator = self.reader.context, self.reader.evaluator
            if (city := with_growth(context.city, tables)) is not context.city:
                context = EditContext(city)
                evaluator = evaluator_for(city.instance, model=evaluator.model)
            self._counters[key] = YearCounter(context, evaluator)
        counter = self._counters[key]
        return ChangeEffects(ChangeList.read(counter.context, tables, path.name), counter)

    def answer(self, path: str, tick: tuple[int, bool] | None = None) -> dict[str, Any]:
        """Give a list's changes and its year. A `tick` first turns one change on or off."""
        if tick:
            set_accepted(Path(path), tick[0], is_accepted=tick[1])
        self._effects = effects = self._read(Path(path))
        changes = effects.changes
        return {
            "changes": [[effects.title_of(one), one.is_accepted] for one in changes.changes],
            "rows": effects.year.rows(),
            "heading": effects.year.heading,
            "notes": [*changes.warnings, *effects.year.assumptions()],
        }

    def describe(self, index: int) -> dict[str, Any]:
        """Give one change of the last list: its words, and its lines and stops for the map."""
        effects = self._effects
        if effects is None or index >= len(effects.changes.changes):
            raise InputError("The list has changed. Save it again to read it afresh.")
        [listed] = effects.described([effects.changes.changes[index]])
        city = effects.city
        today = [effects.changes.context.lines_today.get(name) for name in listed.lines]

        def drawn(lines: list[Line | None]) -> tuple[list[Any], set[str]]:
            patterns = [
                one for line in lines if line for one in city.street_router.patterns_of(line)
            ]
            paths = [pattern.path.points.round(1).tolist() for pattern in patterns]
            return paths, {stop_id for pattern in patterns for stop_id in pattern.stop_ids}

        paths_today, stops_today = drawn(today)
        paths, stops = drawn(list(listed.lines.values()))
        growth = [
            edit.at.point_m.tolist() for edit in listed.change.edits if isinstance(edit, Growth)
        ]
        return {
            "notes": [listed.reason, f"Alone, in a year: {effect_text(listed.alone)}."],
            "today": paths_today,
            "driven": paths,
            "points": [*city.stop_points(stops ^ stops_today).tolist(), *growth],
            "crs": city.about.crs,
        }
