"""The folder of a review: its page, its layers, its tables and its list of changes."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.model import Model, choose_model

from ..analysis.review.existing_service import FIRST_DAY, ExistingService
from ..analysis.review.line_figures import headway_figures
from ..analysis.review.review import ASSUMED_PERCENT_QUICKER, Review
from ..analysis.review.standards import read_standards
from ..analysis.travel_times import REACH_MINUTES
from ..city.city import City
from ..common.geometry import WGS84, as_layer
from ..common.text import StrPath, existing
from ..storage.changes_file import changes_text, read_tables
from ..storage.geopackage.write import write_layers
from .output_folder import Writer, csv_writer, name_for_changes, text_writer, write_files
from .report.map_sections import usual_period
from .report.review_page import review_html

_COMMENTS = f"""\
# These come from a review of today's network. The {ASSUMED_PERCENT_QUICKER}% is an assumption:
# put in what your own bus lane or signal priority would save.
"""
DECIMALS = 2


def write_review(
    city: City,
    folder: StrPath,
    *,
    standards: StrPath | None = None,
    model: Model | str | None = None,
) -> dict[str, Any]:
    """Review today's network, as `gtfs-utndp review` does.

    Args:
        city: Has today's timetable. Counts and zones add to what can be shown.
        folder: Gets `review.html`, `review.gpkg`, the tables and a `changes.toml`.
        standards: A TOML file of the agency's service standards.
        model: Has the costs. By default the city's usual model, which has none.

    Returns:
        What `review --json` prints: the `totals`, and the rows of the main tables.

    Raises:
        InputError: The city has no timetable, the standards have mistakes, or the folder holds a
            plan or a file that would be lost.
    """
    review = review_of(city, choose_model(city.instance, model), standards)
    write_review_files(review, Path(folder))
    return review_figures(review)


def review_of(city: City, model: Model, standards: StrPath | None) -> Review:
    service = ExistingService(city, model)
    if standards is None:
        return Review(service)
    path = existing(standards, "file of standards")
    return Review(service, read_standards(service, read_tables(path, "standard"), path.name))


def _with_names(review: Review, table: pd.DataFrame) -> pd.DataFrame:
    """Put names in place of the numbers of days and periods. A city of one day has no `day`."""
    table = table.round(DECIMALS)
    if "period" in table:
        names = list(map(review.city.about.period_name, review.service.network.windows))
        return table.assign(period=[names[one] for one in table.period]).drop(
            columns="day", errors="ignore"
        )
    if "day" in table:
        days = table.pop("day").map(review.service.day_names.__getitem__)
        return table.assign(day=days) if review.city.about.days else table
    return table


def _tables(review: Review) -> dict[str, pd.DataFrame]:
    """Give each table, by the name of its file."""
    missed = [
        (verdict.standard, verdict.day, verdict.rule, line, has)
        for verdict in review.verdicts
        for line, has in verdict.missed.items()
    ]
    tables = {
        "lines": review.lines,
        "line_periods": review.periods,
        "headways": headway_figures(review.service),
        "stops": review.stops,
        "slow_stretches": review.slow_stretches,
        "close_stops": review.close_stops,
        "duplicates": review.duplication.pairs,
        "missed_connections": review.connections.missed,
    }
    columns = ["standard", "day", "rule", "line", "has"]
    named = {name: _with_names(review, table) for name, table in tables.items()}
    return named | {"standards_missed": pd.DataFrame(missed, columns=columns)}


def review_figures(review: Review) -> dict[str, Any]:
    """Give the totals, and the rows of the shorter tables, as plain values."""
    figures = {"totals": review.totals, "warnings": review.city.log.warnings()}
    for name, table in _tables(review).items():
        if name not in ("line_periods", "headways", "stops"):
            cells = table.drop(columns="geometry", errors="ignore").astype(object)
            figures[name] = cells.where(cells.notna(), None).to_dict("records")
    return figures


def _frequency_rows(review: Review) -> pd.DataFrame:
    """List each line's stretches in the period that the page shows first."""
    windows = review.service.network.windows
    period = usual_period(windows)
    rows = [
        (
            name,
            frequency.headway_minutes,
            shapely.LineString(line.patterns[pattern].points_between(first, last)),
        )
        for name, line in review.service.lines.items()
        for pattern, first, last, frequency in line.stretches[period]
    ]
    table = pd.DataFrame(rows, columns=["line", "headway_min", "geometry"])
    return table.assign(period=review.city.about.period_name(windows[period]))


def _write_layers(review: Review, path: Path) -> None:
    service = review.service
    lines = review.lines[review.lines.day == FIRST_DAY].drop(columns="day")
    patterns = (service.lines[name].patterns for name in lines.line)
    paths = [shapely.MultiLineString([one.path.points for one in own]) for own in patterns]
    tables = {
        "line_figures": lines.assign(geometry=paths),
        "frequency": _frequency_rows(review),
        "stop_boardings": review.stops,
        "slow_stretches": review.slow_stretches,
        "close_stops": review.close_stops,
        "shared_stretches": review.duplication.stretches,
        "transfer_centres": review.connections.centres,
    }
    if review.coverage:
        tables["no_service"] = review.coverage.squares.drop(columns=["x", "y"])
    crs = review.city.about.crs
    layers = {
        name: as_layer(table.round(DECIMALS), crs).to_crs(WGS84) for name, table in tables.items()
    }
    if review.coverage:
        table = service.comparison.grid.table(0)
        columns = ["people", *(f"today_{minutes}_min" for minutes in REACH_MINUTES), "geometry"]
        layers["reach_today"] = as_layer(table[columns], WGS84)
    notes = [*review.city.log.warnings(), *review.city.about.credits] or [review.city.about.name]
    write_layers(path, layers | {"notes": pd.DataFrame({"note": notes})})


def write_review_files(
    review: Review, folder: Path, progress: Callable[[float], None] | None = None
) -> list[str]:
    """Write a review's folder, whole or not at all, and return the names of its files."""
    if (folder / "result.json").exists():
        raise InputError(
            f"{folder} holds a plan, whose lines.csv and changes.toml a review would replace. "
            "Choose another folder."
        )
    if review.service.comparison.can_route:
        # The tables keep only one core busy, so the other routes the grid.
        review.service.comparison.grid.start_routing()
    inputs = review.city.inputs
    writers: dict[str, Writer] = {
        f"{name}.csv": csv_writer(table.copy, []) for name, table in _tables(review).items()
    }
    proposals = review.proposals
    titles = [one["title"] for one in proposals]
    writers[name_for_changes(folder, inputs)] = text_writer(
        lambda: changes_text(titles, proposals, _COMMENTS)
    )
    writers["review.gpkg"] = lambda path: _write_layers(review, path)
    writers["review.html"] = text_writer(lambda: review_html(review))
    write_files(folder, writers, inputs, progress)
    return list(writers)
