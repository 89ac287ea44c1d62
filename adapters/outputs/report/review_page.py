"""`review.html`: what each part of a review shows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gtfs_utndp.evaluation.operation_text import garage_sentence

from ...analysis.grid import reach_classes
from ...analysis.review.existing_service import FIRST_DAY
from ...analysis.review.review import ASSUMED_PERCENT_QUICKER, Review
from ...analysis.review.review_text import findings, headline, missing_data
from ...analysis.review.slow_running import usual_speed_kmh
from ...analysis.travel_times import REACH_MINUTES
from . import review_maps
from .headway_tables import network_headways
from .map_data import FREQUENCY_SCRIPTS, MapData
from .map_sections import map_values
from .rendering import render_page
from .wording import hours_label

ROWS_LISTED = 12


def _rows(table: pd.DataFrame, count: int | None = None) -> list[dict[str, Any]]:
    return list(table[:count].to_dict("records"))


def review_html(review: Review) -> str:
    """Write a review as one page, with its scripts, styles and data inside it."""
    service = review.service
    comparison = service.comparison
    values = map_values(comparison, ["Today"], [])
    values |= {
        "tiles": None,
        "headline": headline(review),
        "totals": review.totals,
        "findings": findings(review),
        "missing_data": missing_data(review),
        "warnings": review.city.log.warnings(),
        "verdicts": review.verdicts,
        "first_day": service.day_names[FIRST_DAY],
        "has_demand": service.scored is not None,
        "has_money": service.model.has_money,
        "has_own_blocks": service.operation.feeds_own_blocks is not None,
        "garages": garage_sentence(service.operation),
        "demand_hours": "" if review.city.periods else hours_label(review.city.about.window),
        "days": [(service.day_names[day], _rows(own)) for day, own in review.lines.groupby("day")],
        "periods": {period: _rows(own) for period, own in review.periods.groupby("period")},
        "trips_outside_periods": review.trips_outside_periods,
        "line_headways": network_headways(service.network),
        "busiest_stops": _rows(review.stops.dropna(subset="boardings"), ROWS_LISTED),
        "duplicates": _rows(review.duplication.pairs),
        "sharing_classes": review_maps.SHARING_CLASSES,
        "centres": _rows(review.connections.centres),
        "missed": _rows(review.connections.missed, ROWS_LISTED),
        "missed_count": len(review.connections.missed),
        "usual_speed_kmh": usual_speed_kmh(service),
        "slow_stretches": _rows(review.slow_stretches),
        "close_stops": _rows(review.close_stops, review_maps.CLOSE_STOPS_SHOWN),
        "close_stop_count": len(review.close_stops),
        "proposals": review.proposals,
        "percent_quicker": ASSUMED_PERCENT_QUICKER,
        "coverage": review.coverage,
        "log": review.city.log.lines_without_warnings(),
    }
    maps = MapData(comparison)
    data = maps.frequency_maps() | {"overlays": review_maps.overlays(review, values)}
    scripts = [*FREQUENCY_SCRIPTS, "review"]
    if comparison.can_route:
        values["reach"] = reach = _reach(review)
        scales = {
            minutes: [one._asdict() for one, *_ in own["rows"]] for minutes, own in reach.items()
        }
        data |= {"grid": maps.grid(), "reachScales": scales}
        scripts += ["squares", "reach_today"]
    return render_page("review.html", values, {"map-data": data}, scripts)


def _reach(review: Review) -> dict[int, dict[str, Any]]:
    """Give, by limit of time, the mean resident's accessibility, and the people in each class."""
    comparison = review.service.comparison
    grid = comparison.grid
    all_people = comparison.homes.people.sum()
    means = comparison.check.residents_reach(comparison.timetables[0])
    tables = {}
    for place, minutes in enumerate(REACH_MINUTES):
        reach = grid.reach[0, :, place].round()
        scale = reach_classes(reach)
        people = np.bincount(
            np.searchsorted([one.high for one in scale], reach), grid.people, len(scale)
        )
        rows = list(zip(scale, people, 100 * people / all_people, strict=True))
        tables[minutes] = {"mean": means[place], "rows": rows}
    return tables
