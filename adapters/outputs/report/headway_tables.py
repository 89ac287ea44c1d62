"""Tables of headways, with a row for each direction of a line."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from gtfs_utndp.errors import some
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS

from ...analysis.lines import ScheduledLine
from ...analysis.scheduled_network import ScheduledNetwork
from .wording import clock, ends_of, headway_cell, hours_label

MOST_GAPS_LISTED = 3


class DayColumns(NamedTuple):
    """One type of day, and its periods."""

    number: int
    name: str
    """Blank unless the city is a week."""
    periods: dict[int, str]
    """Their hours, by their numbers."""


class HeadwayRow(NamedTuple):
    """One direction of a line, on one type of day."""

    direction_id: str
    way: str
    cells: list[str]
    """By period."""
    span: str
    """From its first trip to its last."""
    long_gaps: str


def day_columns(network: ScheduledNetwork) -> list[DayColumns]:
    """Split a network's periods by type of day."""
    days = network.city.about.days
    columns = [DayColumns(day.number, day.name, {}) for day in days] or [DayColumns(0, "", {})]
    for number, window in enumerate(network.windows):
        day_number = window[0] // SERVICE_DAY_SECONDS if days else 0
        columns[day_number].periods[number] = hours_label(window)
    return columns


def headway_rows(
    line: ScheduledLine, network: ScheduledNetwork, day: DayColumns
) -> Iterator[HeadwayRow]:
    """Yield a row for each direction in which a line runs on a type of day."""
    for direction_id, direction in line.directions.items():
        if len(starts := direction.starts_on(day.number)):
            first, last = ends_of(direction, network)
            gaps = [
                f"{clock(start)}–{clock(end)}" for start, end in direction.long_gaps_on(day.number)
            ]
            yield HeadwayRow(
                direction_id=direction_id,
                way=f"Loop from {first}" if direction.main_pattern.is_loop else f"To {last}",
                cells=[headway_cell(direction.frequencies[period]) for period in day.periods],
                span=f"{clock(starts[0])}–{clock(starts[-1])}",
                long_gaps=some(gaps, MOST_GAPS_LISTED) if gaps else "",
            )


def network_headways(
    network: ScheduledNetwork,
) -> list[tuple[DayColumns, list[tuple[ScheduledLine, list[HeadwayRow]]]]]:
    """Give, by type of day and then by line, the rows of every line of a network."""
    lines = network.lines.values()
    return [
        (day, [(line, list(headway_rows(line, network, day))) for line in lines])
        for day in day_columns(network)
    ]
