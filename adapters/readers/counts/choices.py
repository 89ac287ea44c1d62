"""What the user has said about a file of counts, with `--counts-columns`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from gtfs_utndp.errors import InputError

FLAG = "--counts-columns"
ROLES = ("stop", "line", "trip", "boardings", "alightings", "day", "date", "start", "end")
DAY_FIRST = "dmy"
MONTH_FIRST = "mdy"
TOTALS = "total"
DAILY = "daily"


@dataclass
class CountsSettings:
    """The terms of `--counts-columns`. Columns are named as the user typed them."""

    roles: dict[str, str] = field(default_factory=dict)
    """The column for each role."""
    added: list[str] = field(default_factory=list)
    """Columns whose values are parts of one day's riders."""
    averaged: list[str] = field(default_factory=list)
    """Columns whose values are separate occasions on which the same riders were counted."""
    kept: list[tuple[str, str]] = field(default_factory=list)
    """Columns, each with a value that its rows must have."""
    sheet: str | None = None
    date_order: str | None = None
    """DAY_FIRST or MONTH_FIRST."""
    figures: str | None = None
    """TOTALS or DAILY: whether the figure for a month, say, is its total or a mean day's."""


def parse_choices(terms: Sequence[str]) -> CountsSettings:
    choices = CountsSettings()
    for term in terms:
        key, _, value = (part.strip() for part in term.partition("="))
        match key.lower(), value.partition(":"):
            case role, _ if role in ROLES and value:
                choices.roles[role] = value
            case "add", _ if value:
                choices.added.append(value)
            case "average", _ if value:
                choices.averaged.append(value)
            case "keep", (column, ":", wanted):
                choices.kept.append((column.strip(), wanted.strip()))
            case "sheet", _ if value:
                choices.sheet = value
            case "dates", _ if value.lower() in (DAY_FIRST, MONTH_FIRST):
                choices.date_order = value.lower()
            case "figures", _ if value.lower() in (TOTALS, DAILY):
                choices.figures = value.lower()
            case _:
                raise InputError(
                    f"{FLAG} takes ROLE=COLUMN, not '{term}'. The roles are: {', '.join(ROLES)}, "
                    "add, average and sheet. It also takes keep=COLUMN:VALUE, "
                    f"dates={DAY_FIRST}|{MONTH_FIRST} and figures={TOTALS}|{DAILY}."
                )
    return choices
