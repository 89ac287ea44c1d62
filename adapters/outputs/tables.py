"""A plan as CSV tables, and as a route set."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.network import Network
from gtfs_utndp.search.result import Result

from ..readers.route_sets import route_text

_FRONT_COLUMNS = (
    "fleet passenger_cost mean_cost route_minutes vehicle_hours in_vehicle waiting walking d0 d1 "
    "d2 dun mean_headway max_headway"
)


def front_table(result: Result) -> pd.DataFrame:
    return pd.DataFrame([point.to_dict() for point in result.front])[_FRONT_COLUMNS.split()]


def _as_text(cell: object) -> object:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def draft_csv(rows: pd.DataFrame, caveats: list[str], path: Path) -> None:
    table = pd.DataFrame(rows.drop(columns="geometry", errors="ignore"))
    table = table.assign(note="; ".join(caveats)) if caveats else table
    # Excel needs the mark to read accents, and front.csv, which programs read, has none.
    table.map(_as_text).to_csv(
        path, index=False, encoding="utf-8" if path.name == "front.csv" else "utf-8-sig"
    )


def route_set_text(instance: Instance, network: Network, title: str) -> str:
    """Write a network in the benchmark collection's format."""
    lines = network.changeable
    routes = [route_text(instance, line) for line in lines]
    # A route set has one frequency a line, which a whole day reads as that of its busiest period.
    rates = [
        60 / line.headway_minutes
        if line.services and not line.is_unchanged
        else line.buses_per_hour
        for line in lines
    ]
    return "\n".join([" ".join(title.split()), str(len(lines)), *routes, *map(repr, rates), ""])
