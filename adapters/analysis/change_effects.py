"""What the headway model makes of each change to a line: what it gains, and whom it costs."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.evaluation.headway_choice import MORE_BUSES_SHARE
from gtfs_utndp.evaluation.scoring import costs_with_more_buses, score_with_line_as_today
from gtfs_utndp.riders.assignment.door_to_door.labels import levelled
from gtfs_utndp.search.shared.params import usable_cores

from ..common.text import readable
from .costs import work_by_line
from .drawn_plan import DrawnPlan
from .impacts import NOTICED_MINUTES
from .line_changes import LineChange
from .styling import DrawnLine

# Smaller figures than these are not worth a mention.
LEAST_HOURS, LEAST_BUSES, LEAST_TRIPS = 0.05, 0.05, 0.5


@dataclass(frozen=True, kw_only=True)
class ChangeEffect:
    """What the change to one line does for riders.

    Its figures set the plan beside the plan with this one change undone, so they do not add up to
    the whole.
    """

    hours_saved: float
    """Of passenger cost, in the window."""
    buses: float
    trips_gaining: float
    """In the window, as is `trips_losing`."""
    trips_losing: float
    losing_near: list[str]
    holds: bool | None
    """Where several matrices fit the counts: whether it is worth its buses under every one."""

    @property
    def gains(self) -> str:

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


def change_effects(plan: DrawnPlan, changes: Sequence[LineChange]) -> dict[str, ChangeEffect]:
    """Give the effect of each change, by line. The model does not see new departure times alone."""
    before, after = (
        {drawn.line.name: drawn for drawn in lines} for lines in (plan.drawn_today, plan.drawn)
    )
    names = [
        change.name
        for change in changes
        if change.kind not in ("unchanged", "new times") and change.name in before | after
    ]
    if not names:
        return {}
    costs = plan.trip_costs[0]
    saving_per_bus = _saving_per_bus(plan, costs) if _has_matrices(plan) else None

    def effect_of(name: str) -> ChangeEffect:
        return _effect(plan, costs, saving_per_bus, before.get(name), after.get(name))

    with ThreadPoolExecutor(usable_cores()) as pool:
        return dict(zip(names, pool.map(effect_of, names), strict=True))


def _has_matrices(plan: DrawnPlan) -> bool:
    return len(plan.city.place_trips) > 1 and plan.scored.model.name == "door-to-door"


def _saved_by_matrix(plan: DrawnPlan, before: Floats, after: Floats) -> Floats:
    """Give the passenger cost that is saved under each of the matrices that fit the counts."""
    ceiling_minutes = plan.scored.model.unserved_minutes
    saved_minutes = levelled(before, ceiling_minutes) - levelled(after, ceiling_minutes)
    return np.asarray((plan.city.place_trips * saved_minutes).sum(axis=(1, 2)))


def _saving_per_bus(plan: DrawnPlan, costs: Floats) -> Floats:
    """Give what one more bus would save under each matrix.

    The bus is taken to be spread over all the lines that may change.
    """
    hours = sum(line.vehicle_hours(plan.scored.model) for line in plan.scored.network.changeable)
    fuller_costs = costs_with_more_buses(plan.scored, MORE_BUSES_SHARE)
    return _saved_by_matrix(plan, costs, fuller_costs) / (MORE_BUSES_SHARE * hours)


def _effect(
    plan: DrawnPlan,
    costs: Floats,
    saving_per_bus: Floats | None,
    old: DrawnLine | None,
    new: DrawnLine | None,
) -> ChangeEffect:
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
        after = work_by_line(scored, plan.drawn).get(either.line.name)
        before = work_by_line(plan.today, plan.drawn_today).get(either.line.name)
        added_hours = (after.vehicle_hours if after else 0) - (
            before.vehicle_hours if before else 0
        )
        buses = added_hours / city.about.hours
    holds = None
    if saving_per_bus is not None:
        holds = bool((_saved_by_matrix(plan, costs_undone, costs) > buses * saving_per_bus).all())
    return ChangeEffect(
        hours_saved=(cost_undone - scored.passenger_cost) * city.about.hours / 60,
        buses=buses,
        trips_gaining=float(trips[saved > NOTICED_MINUTES].sum()),
        trips_losing=float(losing.sum()),
        losing_near=[readable(name) for name in worst[worst > 0].index],
        holds=holds,
    )
