"""What the plugin's panel asks: a JSON object a line, each way.

The city stays loaded, so an answer is quick.
"""

from __future__ import annotations

import json
import sys
from functools import cached_property
from pathlib import Path
from typing import Any

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.scoring import evaluate_given
from gtfs_utndp.problem.network import Network
from gtfs_utndp.search.result import Result

from ..analysis.check import CheckSettings, TimetableCheck, can_check
from ..analysis.check_text import opportunities_label
from ..analysis.mapped_plan import MappedPlan
from ..analysis.scenario_figures import model_figures
from ..analysis.travel_times import REACH_MINUTES
from ..common.staging import staged
from ..readers.line_layer import RECORD_FIELD
from ..scenarios.layer_network import LayerReader, UndrivableError
from ..storage.city_file import load_city
from ..storage.geopackage.write import write_layers
from ..storage.result_file import SavedResult
from .panel_changes import ChangesService

_EDITED = "line|headway_min|hw_\\w+|locked|bus_type|colour|lane|geometry"


class PanelService:
    """Scores the panel's scenarios, under a result's model if it was given one."""

    def __init__(self, city: str, result: Path | None) -> None:
        self.city = load_city(city)
        self.reader = LayerReader(self.city, model=SavedResult(result).model() if result else None)
        self.changes = ChangesService(self.reader)
        today = self._plan(self.city.instance.today) if self.city.instance.today else None
        self.today = model_figures(self.city, today.scored, today.drawn) if today else {}
        self._first: dict[str, dict[str, float]] = {}
        self._scored: dict[str, MappedPlan] = {}
        """By scenario: the last one that was scored."""
        if self.city.streets:
            # Now, while nobody waits for it.
            self.reader.sketcher.bus_map.can_be_walked_to(self.city.centres[0])

    def _plan(self, network: Network | None) -> MappedPlan:
        evaluator = self.reader.evaluator
        return MappedPlan(self.city, Result.given(evaluate_given(evaluator, network), evaluator))

    def copy(self, layer: str | None, to: str) -> dict[str, Any]:
        """Copy the bus lines of a layer, or today's, into a new file to edit."""
        lines = self._plan(self.reader.read(Path(layer)) if layer else None).editable_lines
        with staged([Path(to)]) as (draft,):
            write_layers(
                draft,
                {
                    "lines": lines[lines["mode"] == "bus"].filter(
                        regex=f"^({_EDITED}|{RECORD_FIELD})$"
                    )
                },
            )
        return {"copied": to}

    def score(self, layer: str, scenario: str) -> dict[str, Any]:
        """Score a scenario.

        Each row has a label, today's figure, the scenario's when it was first scored, and its own
        now.
        """
        plan = self._plan(self.reader.read(Path(layer)))
        self._scored[scenario] = plan
        figures = model_figures(self.city, plan.scored, plan.drawn)
        return {
            "rows": self._rows(scenario, self.today, figures),
            "has_reach": can_check(self.city),
            "notes": [
                *self.reader.warnings,
                *(f"Breaks {violation}." for violation in plan.scored.violations),
            ],
            "driven": [
                pattern.path.points.round(1).tolist()
                for one in plan.drawn
                if one.line.is_sketched
                for pattern in one.patterns
            ],
            "crs": self.city.about.crs,
        }

    def _rows(
        self, scenario: str, today: dict[str, float], figures: dict[str, float]
    ) -> list[list[Any]]:
        first = self._first.setdefault(scenario, {})
        return [
            [label, today.get(label), first.setdefault(label, value), value]
            for label, value in figures.items()
        ]

    @cached_property
    def _check(self) -> TimetableCheck:
        return TimetableCheck(self.city, [], CheckSettings())

    @cached_property
    def _reach_today(self) -> Floats:
        return self._check.residents_reach(self._check.timetables[0])

    def reach(self, scenario: str) -> dict[str, Any]:
        """Give more rows for a scenario that has been scored: what residents have within reach.

        These need its timetable and take longer, so the panel asks for them afterwards.
        """
        name = opportunities_label(self._check.name).capitalize()
        labels = [f"{name} within {minutes} min" for minutes in REACH_MINUTES]
        reach = self._check.residents_reach(self._scored[scenario].whole_day)
        today, own = (
            dict(zip(labels, one.round().tolist(), strict=True))
            for one in (self._reach_today, reach)
        )
        return {"rows": self._rows(scenario, today, own)}

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        """Answer one request. Bad input becomes a message for the panel."""
        try:
            if "copy" in request:
                return self.copy(**request["copy"])
            if "changes" in request:
                return self.changes.answer(**request["changes"])
            if "change" in request:
                return self.changes.describe(**request["change"])
            if "reach" in request:
                return self.reach(**request["reach"])
            return self.score(**request["score"])
        except UndrivableError as error:
            places = [[one.lon, one.lat] for one in error.obstacles]
            return {"error": " ".join(one.problem for one in error.obstacles), "places": places}
        except InputError as error:
            return {"error": str(error)}


def serve(city: str, result: Path | None) -> None:
    service = PanelService(city, result)
    for line in sys.stdin:
        print(json.dumps(service.answer(json.loads(line))), flush=True)
