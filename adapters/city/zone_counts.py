"""The zone columns that count jobs and groups of people."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError

from .city_tables import CityTables

JOBS_COLUMN = re.compile(
    r"(total_?)?(jobs|employment|employees|empleos?|empregos?|emplois?)(?P<more>_.*)?",
    re.IGNORECASE,
)
SHARE_COLUMN = re.compile(r"(^|_)(pct|percent|share)($|_)|%", re.IGNORECASE)
# What a group's column may hold, and for a share the value that stands for everyone.
GROUP_UNITS = {"count": None, "percent": 100.0, "fraction": 1.0}
# A survey's estimate may pass a small zone's population, by this share of the whole group.
MOST_EXCESS_SHARE = 0.05


def jobs_columns(names: Iterable[str]) -> list[str]:
    """List the columns whose names speak of jobs.

    A bare name comes before one that says more, as jobs_retail and employment_density do.
    """
    matches = filter(None, map(JOBS_COLUMN.fullmatch, names))
    return [match.string for match in sorted(matches, key=lambda match: bool(match["more"]))]


def opportunities_of(city: CityTables, column: str | None = None) -> tuple[str, Floats]:
    """Name the opportunities, and count them by zone.

    They are the given column, or else the city's own choice. A city that an earlier release built
    has made none, and takes its first column of jobs.
    """
    name = (
        column
        or city.about.opportunities
        or next(filter(JOBS_COLUMN.fullmatch, city.zone_columns), None)
    )
    return (name, city.zone_column(name)) if name else ("trip destinations", city.zones.trips_to)


def split_group(group: str) -> tuple[str, str | None]:
    """Split a group, such as poor:percent, into its column and any unit that it is given."""
    column, _, unit = group.rpartition(":")
    return (column, unit.lower()) if column and unit.lower() in GROUP_UNITS else (group, None)


def group_unit(city: CityTables, group: str) -> str:
    """Say which of the `GROUP_UNITS` a group's column is in, by its values if it is not given.

    Values between 1 and 100 could be either people or per cents. They are per cents if the name
    says so, if they would outnumber the people, or if they have decimals where the population has
    none.
    """
    column, unit = split_group(group)
    values = city.zone_column(column)
    if unit:
        return unit
    if values.max() <= 1:
        return "fraction"
    if SHARE_COLUMN.search(column):
        return "percent"
    if values.max() > 100 or not city.residents:
        return "count"
    has_own_decimals = (values % 1).any() and not (city.people % 1).any()
    return "percent" if has_own_decimals or _outnumbers_people(city, values) else "count"


def _outnumbers_people(city: CityTables, by_zone: Floats) -> bool:
    return bool(np.maximum(by_zone - city.people, 0).sum() > MOST_EXCESS_SHARE * by_zone.sum())


def people_in_group(city: CityTables, group: str) -> Floats:
    """Count a group's people by zone."""
    column, _ = split_group(group)
    values = city.zone_column(column)
    if everyone := GROUP_UNITS[group_unit(city, group)]:
        if values.max() > everyone:
            raise InputError(
                f"The group '{column}' is named as a share of each zone's people, but goes up to "
                f"{values.max():,g}. If it counts people, give --groups {column}:count."
            )
        values = city.people * values / everyone
    if not values[city.people > 0].any():
        raise InputError(f"The group '{column}' has nobody in any zone.")
    return values


def check_group(city: CityTables, group: str) -> str | None:
    """Refuse a group that outnumbers its people. Give a warning if its unit is only a guess."""
    column, unit = split_group(group)
    by_zone = people_in_group(city, group)
    if _outnumbers_people(city, by_zone):
        zone = int(np.argmax(by_zone - city.people))
        everyone = f"{city.people[zone]:,.0f} people"
        if not city.residents:
            everyone = "no column of population"
        raise InputError(
            f"The group '{column}' outnumbers the people: zone {city.zones.zone_id[zone]} has "
            f"{by_zone[zone]:,.0f} of the group, and {everyone}. Check that column, or build the "
            "city with the right --population."
        )
    if unit or SHARE_COLUMN.search(column) or not 1 < city.zone_column(column).max() <= 100:
        return None
    taken, other = (
        ("per cents", "count") if group_unit(city, group) == "percent" else ("people", "percent")
    )
    return (
        f"The group '{column}' could be people or per cents, and is taken for {taken}, which makes "
        f"{by_zone.sum():,.0f} people. If that is wrong, give --groups {column}:{other}."
    )


def share_of_people(city: CityTables, by_zone: Floats) -> Floats:
    """Give the share of each zone's people that some of them make up."""
    return np.minimum(by_zone / np.where(city.people > 0, city.people, np.inf), 1)
