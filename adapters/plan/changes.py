"""A plan's changes, line by line, each with what it gains and whom it costs."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import isclose

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.assignment.door_to_door.labels import levelled
from gtfs_utndp.evaluation.headway_choice import MORE_BUSES_SHARE
from gtfs_utndp.evaluation.scoring import costs_with_more_buses, score_with_line_as_today
from gtfs_utndp.problem.network import Line
from gtfs_utndp.search.shared.params import usable_cores

from ..common.text import readable
from .costs import work_by_line
from .drawn import DrawnPlan
from .impacts import NOTICED_MINUTES
from .styling import DrawnLine

# Smaller figures than these are not worth a mention.
LEAST_HOURS, LEAST_BUSES, LEAST_TRIPS = 0.05, 0.05, 0.5


@dataclass(frozen=True, kw_only=True)
class LineChange:
    """What a plan does to one line.

    Its figures set the plan beside the plan with this one change undone, so they do not add up to
    the whole.
    """

    line: str
    kind: str
    """retimed, redrawn, new or dropped."""
    what: str
    hours_saved: float
    """Of passenger cost, in the window."""
    buses: float
    trips_gaining: float
    """In the window, as is `trips_losing`."""
    trips_losing: float
    losing_near: list[str]
    holds: bool | None
    """Where several matrices fit the counts: whether it is worth its buses under every one."""
    is_shift: bool = False
    """Only its departure times have changed, which the model does not see."""

    @property
    def gains(self) -> str:
        if self.is_shift:
            return (
                "Its gain is in connections and even waits, and shows in the figures from door "
                "to door."
            )
        parts = []
        if self.hours_saved >= LEAST_HOURS:
            parts.append(f"saves riders {_many(self.hours_saved, 'hour')}")
        if self.trips_gaining >= LEAST_TRIPS:
            parts.append(f"speeds up {_many(self.trips_gaining, 'trip')} by over 5 minutes")
        if self.buses < -LEAST_BUSES:
            parts.append(f"frees {_buses(-self.buses)} for other lines")
        return _sentence(parts, "It gains nothing by itself.")

    @property
    def costs(self) -> str:
        if self.is_shift:
            return "It takes no more hours, but its riders must learn new times."
        parts = []
        if self.buses > LEAST_BUSES:
            parts.append(f"takes {_buses(self.buses)} from other lines")
        if self.hours_saved <= -LEAST_HOURS:
            parts.append(f"costs riders {_many(-self.hours_saved, 'hour')}")
        if self.trips_losing >= LEAST_TRIPS:
            where = " and ".join(self.losing_near)
            parts.append(
                f"slows {_many(self.trips_losing, 'trip')} by over 5 minutes, most of all from "
                f"near {where}"
            )
        return _sentence(parts, "Hardly any trip loses over 5 minutes by it.")


def _many(count: float, unit: str) -> str:
    """Write a count to two figures, with its unit."""
    text = f"{count:.1f}" if count < 0.95 else f"{float(f'{count:.2g}'):,.0f}"
    return f"1 {unit}" if text == "1" else f"{text} {unit}s"


def _buses(count: float) -> str:
    text = f"{count:.1f}".removesuffix(".0")
    return "1 bus" if text == "1" else f"{text} buses"


def _sentence(parts: list[str], otherwise: str) -> str:
    if not parts:
        return otherwise
    *first, last = parts
    return f"It {', '.join(first)} and {last}." if first else f"It {last}."


def _every(line: Line) -> str:
    """Write a line's headway, or one for each period. Under ten minutes it has a decimal."""
    if line.services:
        return " / ".join(f"{one.headway_minutes:g}" if one else "–" for one in line.services)
    minutes = line.headway_minutes
    return f"{minutes:.1f}".removesuffix(".0") if minutes < 10 else f"{minutes:.0f}"


def list_changes(plan: DrawnPlan) -> list[LineChange]:
    """List the lines that differ from today's, with the largest gains first."""
    before, after = (
        {drawn.line.name: drawn for drawn in lines} for lines in (plan.drawn_today, plan.drawn)
    )
    pairs = [(before.get(name), after.get(name)) for name in after | before] if plan.today else []
    changed = [
        (old, new) for old, new in pairs if not (old and new and _is_same(old.line, new.line))
    ]
    costs = plan.trip_costs[0] if changed else np.zeros(0)
    saving_per_bus = _saving_per_bus(plan, costs) if changed and _has_matrices(plan) else None
    with ThreadPoolExecutor(usable_cores()) as pool:
        changes = list(pool.map(lambda pair: _change(plan, costs, saving_per_bus, *pair), changed))
    return sorted(changes, key=lambda change: -change.hours_saved)


def _has_matrices(plan: DrawnPlan) -> bool:
    return len(plan.city.place_trips) > 1 and plan.scored.model.name == "door-to-door"


def _saved_by_matrix(plan: DrawnPlan, before: Floats, after: Floats) -> Floats:
    """Give the passenger cost that is saved under each of the matrices that fit the counts."""
    ceiling_minutes = plan.scored.model.unserved_minutes
    return np.asarray(
        (
            plan.city.place_trips
            * (levelled(before, ceiling_minutes) - levelled(after, ceiling_minutes))
        ).sum(axis=(1, 2))
    )


def _saving_per_bus(plan: DrawnPlan, costs: Floats) -> Floats:
    """Give what one more bus would save under each matrix.

    The bus is taken to be spread over all the lines that may change.
    """
    hours = sum(line.vehicle_hours(plan.scored.model) for line in plan.scored.network.changeable)
    fuller_costs = costs_with_more_buses(plan.scored, MORE_BUSES_SHARE)
    return _saved_by_matrix(plan, costs, fuller_costs) / (MORE_BUSES_SHARE * hours)


def _is_same(old: Line, new: Line) -> bool:
    if new.services or new.bus_type:
        return new.timetabled and not new.bus_type
    return new.on_todays_streets and isclose(
        old.buses_per_hour or 0, new.buses_per_hour or 0, rel_tol=1e-3
    )


def _change(
    plan: DrawnPlan,
    costs: Floats,
    saving_per_bus: Floats | None,
    old: DrawnLine | None,
    new: DrawnLine | None,
) -> LineChange:
    city = plan.city
    scored = plan.scored
    either = new or old
    assert either is not None and plan.today is not None
    cost_undone, costs_undone = score_with_line_as_today(scored, plan.today, either.line.name)
    trips = plan.trips_per_hour * city.about.hours
    saved = costs_undone - costs
    losing = np.where(saved < -NOTICED_MINUTES, trips, 0.0).sum(axis=1)
    if scored.model.name == "door-to-door":
        nodes = city.nearest_node_to_place
    else:
        nodes = np.arange(len(losing))
    worst = pd.Series(losing).groupby(city.nodes.name[nodes]).sum().nlargest(2)
    buses_now = new.line.vehicle_hours(scored.model) if new else 0
    buses_before = old.line.shared_hours(scored.model) if old else 0
    buses = buses_now - buses_before
    if scored.operation:
        after, before = (
            work_by_line(one, lines).get(either.line.name)
            for one, lines in ((scored, plan.drawn), (plan.today, plan.drawn_today))
        )
        buses = (
            (after.vehicle_hours if after else 0) - (before.vehicle_hours if before else 0)
        ) / city.about.hours
    kind, what = _describe(plan, old, new)
    if new and new.line.bus_type:
        what += f" Its buses are of the type {new.line.bus_type}."
    is_shift = bool(old and new and not new.line.bus_type and _shift_minutes(old.line, new.line))
    holds = None
    if saving_per_bus is not None and not is_shift:
        holds = bool((_saved_by_matrix(plan, costs_undone, costs) > buses * saving_per_bus).all())
    return LineChange(
        line=either.line.name,
        kind=kind,
        what=what,
        hours_saved=(cost_undone - scored.passenger_cost) * city.about.hours / 60,
        buses=buses,
        trips_gaining=float(trips[saved > NOTICED_MINUTES].sum()),
        trips_losing=float(losing.sum()),
        losing_near=[readable(name) for name in worst[worst > 0].index],
        is_shift=is_shift,
        holds=holds,
    )


def _shift_minutes(old: Line, new: Line) -> int:
    """Give the most by which a line's trips have moved, or 0 if more than that has changed."""
    services = [service for service in new.services if service]
    periods_today = len([service for service in old.services if service]) if old.services else 1
    if len(services) != periods_today or any(service.is_even for service in services):
        return 0
    return (
        max((abs(shift) for service in services for shift in service.shifts_seconds), default=0)
        // 60
    )


def _describe(plan: DrawnPlan, old: DrawnLine | None, new: DrawnLine | None) -> tuple[str, str]:
    """Give the kind of a line's change, and a sentence or two on it."""

    def ends(drawn: DrawnLine) -> str:
        pattern = max(drawn.patterns, key=lambda pattern: pattern.pattern.share)
        return "from {} to {}".format(
            *(readable(plan.stop_names[pattern.stop_ids[end]]) for end in (0, -1))
        )

    was, now = (
        {stop_id for pattern in (one.patterns if one else ()) for stop_id in pattern.stop_ids}
        for one in (old, new)
    )
    lost = len(was - plan.stops_served)
    unserved = ""
    if lost == 1:
        unserved = " One of its stops then has no service at all."
    elif lost:
        unserved = f" {lost} of its stops then have no service at all."
    if old is None:
        assert new is not None
        return "new", f"A new line runs {ends(new)}, every {_every(new.line)} minutes."
    if new is None:
        return (
            "dropped",
            f"It no longer runs. Today it runs {ends(old)}, every {_every(old.line)} "
            f"minutes.{unserved}",
        )
    headway = f"every {_every(new.line)} minutes (today: {_every(old.line)})"
    if minutes := _shift_minutes(old.line, new.line):
        return (
            "retimed",
            f"It keeps its streets, stops and trips. They leave up to {minutes} minutes earlier "
            "or later.",
        )
    if new.line.on_todays_streets:
        return "retimed", f"It keeps its streets and stops, and runs {headway}."
    stops = (
        f"It keeps {len(was & now)} of its {len(was)} stops, and serves {len(now - was) or 'no'} "
        "more."
    )
    return (
        "redrawn",
        f"It runs {ends(new)}, {headway}. Today it runs {ends(old)}. {stops}{unserved}",
    )
