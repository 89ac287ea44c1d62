"""What each line takes, and what that costs."""

from __future__ import annotations

from collections.abc import Sequence

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import whole_buses
from gtfs_utndp.timetabling.operation import Work

from .styling import DrawnLine


def work_by_line(scored: Evaluation, lines: Sequence[DrawnLine], hours: float = 1.0) -> dict[str, Work]:
    """Of the bus lines: in the whole day, or else in a window of so many hours."""
    if operation := scored._operation:
        return {operation.lines[place].name: work for place, work in operation.work.items() if place >= 0}
    found = {}
    for drawn in (drawn for drawn in lines if drawn.line.mode == "bus"):
        line, busy = drawn.line, drawn.line.vehicle_hours(scored.model)
        trips = [hours * (line.buses_per_hour or 0) * run.pattern.share for run in drawn.runs]
        found[line.name] = Work(
            vehicle_hours=hours * busy,
            running_hours=sum(count * run.pattern.run_minutes for count, run in zip(trips, drawn.runs, strict=True))
            / 60,
            km=sum(count * run.path.length for count, run in zip(trips, drawn.runs, strict=True)) / 1000,
            buses=busy if line.timetabled or line.fixed or scored._instance.clock_face else whole_buses(busy),
            bus_type=line.bus_type,
        )
    return found


def total_cost(scored: Evaluation, lines: Sequence[DrawnLine], hours: float) -> float:
    if scored._operation:
        return scored._operation.cost
    return sum(work.cost(scored.model) for work in work_by_line(scored, lines, hours).values())


def cost_unit(scored: Evaluation) -> str:
    return "money" if scored.model.has_money else "vehicle-hours"
