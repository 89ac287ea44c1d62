"""Finding a table's header, and the columns that their headings give away."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from gtfs_utndp.errors import InputError, some

from ...common.clock import WEEKDAYS
from ..demand.grid import HEADER_ROWS, Grid, plain
from ..gtfs.service import FeedService
from .choices import FLAG
from .day_types import days_named, takes_in

_QUALIFIERS = "(average|avg|mean|total|sum|daily|weekly|monthly|annual|yearly)*"
# These match headings without their case, spaces and punctuation.
HEADINGS = {
    "stop": "(bus|gtfs)?(stop|station|parada|haltestelle)(id|code|no|num|number|abbr)?",
    "line": "(bus|gtfs)?(route|line|linea|linha|linie|ligne)(id|no|num|number|shortname|abbr)?",
    "boardings": _QUALIFIERS
    + "(boardings?|boards?|ons?|entries|ridership(count)?|passengers|einsteiger|embarques)",
    "alightings": _QUALIFIERS + "(alightings?|alights?|offs?|exits|aussteiger|desembarques)",
    "trip": "tripid(scheduled|performed)?",
    "day": "(day|daytype|dayofweek|servicetype|serviceday|schedule|scheduletype|dow)",
    "date": "(service|survey|operating)?date",
    "start": "(service|ridership|scheduled?|actual)?(starttime|departuretime|time|hour)"
    "|timeperiodstart",
    "end": "(service|ridership)?endtime|timeperiodend",
}
FIGURES = ("boardings", "alightings")
# Where a row has no scheduled trip or time, as for an added trip, the actual one stands in.
WITH_STAND_INS = ("trip", "start")
_ANY_DAY = re.compile("weekdays?|weekends?|" + "|".join(WEEKDAYS))
# TIDES has boarding_1 and boarding_2 for the doors.
_DOOR = re.compile(r"(front|rear|back|middle)(doors?)?|door\d|(?<=ing)[12]$")


class Header(NamedTuple):
    """A table's header."""

    row: int
    """The position of its last row."""
    names: list[str]
    columns: dict[str, list[int]]
    """The columns of each role that was found. Passengers by door may have several.

    So may a role `WITH_STAND_INS`, whose best column comes first.
    """


def find_header(grid: Grid, service: FeedService, named: Mapping[str, str]) -> Header:
    """Find the first row that has headings for the boardings, and for a stop, line or trip.

    The row above it may have headings that span several columns, such as Weekday.
    """
    top = grid.cells.head(HEADER_ROWS)
    doubt = ""
    for row in range(len(top)):
        own = top.iloc[row].tolist()
        spanning = _spanning_headings(top, row)
        joined = [f"{over} {name}".strip() for over, name in zip(spanning, own, strict=True)]
        options = {
            role: _columns_for(role, named.get(role), own, joined, service) for role in HEADINGS
        }
        doors = {role: _door_columns(role, own) for role in FIGURES if not options[role]}
        has_boardings = options["boardings"] or doors["boardings"]
        has_ids = options["stop"] or options["line"] or options["trip"]
        if not (has_boardings and has_ids and all(options[role] for role in named)):
            continue
        if len(options["boardings"]) > 1:
            rivals = some(joined[index] for index in options["boardings"])
            doubt = f"several could be the boardings ({rivals})"
            break
        columns = {
            role: found if role in WITH_STAND_INS else found[:1] for role, found in options.items()
        }
        columns |= doors
        names = [name or over for name, over in zip(own, spanning, strict=True)]
        return Header(row, names, {role: found for role, found in columns.items() if found})
    if not doubt:
        fullest = top.iloc[int((top != "").sum(axis=1).argmax())]
        seen = some((cell for cell in fullest if cell), 20)
        doubt = f"cannot find the boardings and the stop or line among the columns {seen}"
    raise InputError(
        f"{grid.path}: {doubt}. Name them, as in {FLAG} stop=STOP_NO,line=ROUTE,boardings=ONS."
    )


def _spanning_headings(top: pd.DataFrame, row: int) -> list[str]:
    """Give the heading that stands over each column, in the row above a header."""
    above = top.iloc[row - 1]
    is_title = (above != "").sum() == 1 and above.iloc[0]
    if row == 0 or is_title:
        return [""] * top.shape[1]
    return list(above.where(above != "").ffill().fillna(""))


def _door_columns(role: str, names: Sequence[str]) -> list[int]:
    """List the columns that each count the passengers at some of a bus's doors."""
    return [
        index
        for index, heading in enumerate(map(plain, names))
        if _DOOR.search(heading) and re.fullmatch(HEADINGS[role], _DOOR.sub("", heading))
    ]


def _columns_for(
    role: str, wanted: str | None, own: Sequence[str], joined: Sequence[str], service: FeedService
) -> list[int]:
    """List the columns that could have a role, with the likeliest first.

    They are the one that was named, or else those with a usual heading.
    """
    found = []
    for index, headings in enumerate(zip(map(plain, own), map(plain, joined), strict=True)):
        if wanted:
            fits = plain(wanted) in headings
        elif role in FIGURES:
            is_of_day = all(
                takes_in(days_named(word, service.working_days), service.date)
                for word in _ANY_DAY.findall(headings[1])
            )
            rest = (_ANY_DAY.sub("", heading) for heading in headings)
            fits = is_of_day and any(re.fullmatch(HEADINGS[role], heading) for heading in rest)
        else:
            fits = any(re.fullmatch(HEADINGS[role], heading) for heading in headings)
        if fits:
            found.append(index)
    # GTFS-ride may give both a mean and a total.
    means = [index for index in found if plain(own[index]).startswith(("average", "avg"))]
    if len(means) == 1:
        return means
    # An id is surer than a name, and a scheduled trip's id is the one that the feed has.
    return sorted(found, key=lambda index: not plain(joined[index]).endswith(("id", "scheduled")))
