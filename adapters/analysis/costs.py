"""What each line takes, and what that costs."""

from __future__ import annotations

from collections.abc import Sequence

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import whole_buses
from gtfs_utndp.timetabling.operation import Resources

from .styling import DrawnLine


def work_by_line(
    scored: Evaluation, lines: Sequence[DrawnLine], hours: float = 1.0
) -> dict[str, Resources]:
    """Give what each bus line takes, by name, in the day or in a window of so many hours."""
    if operation := scored.operation:
        return {
            operation.lines[index].name: work
            for index, work in operation.work.items()
            if index >= 0
        }
    found = {}
    for drawn in (drawn for drawn in lines if drawn.line.mode == "bus"):
        line = drawn.line
        buses_busy = drawn.line.vehicle_hours(scored.model)
        trips = [hours * (line.buses_per_hour or 0) * own.pattern.share for own in drawn.patterns]
        patterns = list(zip(trips, drawn.patterns, strict=True))
        found[line.name] = Resources(
            vehicle_hours=hours * buses_busy,
            running_hours=sum(count * own.pattern.run_minutes for count, own in patterns) / 60,
            km=sum(count * own.path.length for count, own in patterns) / 1000,
            buses=buses_busy
            if line.is_unchanged or line.fixed or scored.instance.clock_face
            else whole_buses(buses_busy),
            bus_type=line.bus_type,
        )
    return found


def total_cost(scored: Evaluation, lines: Sequence[DrawnLine], hours: float) -> float:
    if scored.operation:
        return scored.operation.cost
    return sum(work.cost(scored.model) for work in work_by_line(scored, lines, hours).values())


def cost_unit(scored: Evaluation) -> str:
    return "money" if scored.model.has_money else "vehicle-hours"
