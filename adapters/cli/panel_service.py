"""What the plugin's panel asks: a JSON object a line, each way.

The city stays loaded, so an answer is quick.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.scoring import evaluate_given
from gtfs_utndp.problem.network import Network
from gtfs_utndp.result import Result

from ..common.staging import staged
from ..plan.layers import MappedPlan
from ..plan.scenarios import model_figures
from ..readers.line_layer import RECORD_FIELD
from ..sketches.layer_network import LayerReader, UndrivableError
from ..storage.city_file import load_city
from ..storage.result_file import SavedResult
from ..writers.geopackage.write import write_layers

_EDITED = "line|headway_min|hw_\\w+|locked|bus_type|colour|lane|geometry"


class PanelService:
    """Scores the panel's scenarios, under a result's model if it was given one."""

    def __init__(self, city: str, result: Path | None) -> None:
        self.city = load_city(city)
        self.reader = LayerReader(self.city, model=SavedResult(result).model() if result else None)
        today = self._plan(self.city.instance.today) if self.city.instance.today else None
        self.today = model_figures(self.city, today.scored, today.drawn) if today else {}
        self._first: dict[str, dict[str, float]] = {}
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
        figures = model_figures(self.city, plan.scored, plan.drawn)
        first = self._first.setdefault(scenario, figures)
        return {
            "rows": [
                [label, self.today.get(label), first[label], value]
                for label, value in figures.items()
            ],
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

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        """Answer one request. Bad input becomes a message for the panel."""
        try:
            if "copy" in request:
                return self.copy(**request["copy"])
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
