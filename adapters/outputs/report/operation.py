"""The report's part on a whole day's platform hours, pulses and blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gtfs_utndp.evaluation.operation_text import garage_sentence, split_sentence
from gtfs_utndp.timetabling.operation import Operation

from ...analysis.mapped_plan import MappedPlan

# The chart is one unit wide for each minute.
ROW_HEIGHT = 13
LABEL_WIDTH = 90
HEADING_HEIGHT = 16
MOST_BLOCKS = 300
EMPTY_COLOUR = "#1c1c1c"
LAYOVER_COLOUR = "#dfe3e8"
OTHER_LINE_COLOUR = "#3b6fb0"
_KINDS_OF_TIME = ("Running", "Layover", "Deadhead between terminals", "Pull-outs and pull-ins")


def operation_values(plan: MappedPlan) -> dict[str, Any] | None:
    """Gather what `operation.html` shows. None for a window."""
    operation = plan.scored.operation
    if not (operation and plan.today and plan.today.operation):
        return None
    colours = {drawn.line.name: f"#{drawn.colour}" for drawn in plan.drawn}
    by_day = () if plan.blocks is None else plan.blocks.groupby("day", sort=False)
    return {
        "split": split_sentence(plan.today.operation, operation),
        "hours": _hours_rows(plan.today.operation, operation),
        "garages": garage_sentence(operation),
        "pulses": [
            (
                one.name,
                f"{one.connections:.1f}",
                f"{one.connections * kept / 100:.1f}",
                f"{kept:.0f}%",
            )
            for one, kept in plan.scored.pulses.items()
        ],
        "charts": [{"day": day} | _chart(rows, colours) for day, rows in by_day],
    }


def _hours_rows(today: Operation, plan: Operation) -> list[tuple[str, ...]]:
    before, after = (one.hours_in(one.least_cost_blocks) for one in (today, plan))
    rows = [*zip(_KINDS_OF_TIME, before, after, strict=True)]
    rows.append(("Platform hours, blocked at least cost", sum(before), sum(after)))
    if today.feeds_own_blocks:
        rows.append(("Platform hours in the feed's own blocks", today.own_hours, plan.own_hours))
    return [(label, *(f"{hours:,.0f}" for hours in both)) for label, *both in rows]


def _chart(rows: pd.DataFrame, colours: Mapping[str, str]) -> dict[str, Any]:
    """Lay out one type of day's blocks, a row each, with a path for each colour."""
    first_hour = rows.start_seconds.min() // 3600
    last_hour = rows.end_seconds.max() // 3600 + 1
    blocks = list(rows.groupby("block_id", sort=False))
    laid_out = []
    for place, (block_id, legs) in enumerate(blocks[:MOST_BLOCKS]):
        paths: dict[str, str] = defaultdict(str)
        for leg in legs.itertuples():
            colour = colours.get(leg.line, OTHER_LINE_COLOUR) if leg.line else EMPTY_COLOUR
            paths[colour] += f"M{leg.start_seconds / 60:.0f} 0h{leg.minutes:g}"
            if leg.layover_after_minutes:
                paths[LAYOVER_COLOUR] += (
                    f"M{leg.end_seconds / 60:.0f} 0h{leg.layover_after_minutes:g}"
                )
        lines = ", ".join(filter(None, legs.line.unique()))
        hours = f"{legs.start_time.iloc[0][:5]} to {legs.end_time.iloc[-1][:5]}"
        title = f"{block_id}: {hours}, on {lines}"
        laid_out.append(
            {"y": ROW_HEIGHT * (place + 1), "label": block_id, "title": title, "paths": paths}
        )
    left = 60 * first_hour - LABEL_WIDTH
    height = ROW_HEIGHT * (len(laid_out) + 1)
    width = 60 * last_hour + LABEL_WIDTH // 3 - left
    return {
        "view_box": f"{left} {-HEADING_HEIGHT} {width} {height + HEADING_HEIGHT}",
        "left": left,
        "height": height,
        "hours": [(60 * hour, f"{hour:02}:00") for hour in range(first_hour, last_hour + 1)],
        "rows": laid_out,
        "left_out": len(blocks) - len(laid_out),
    }
