"""The few figures by which scenarios are told apart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS
from gtfs_utndp.problem.model import demand_under
from gtfs_utndp.problem.network import whole_buses
from gtfs_utndp.timetabling.blocks import under_way

from ..city.city import City
from ..city.service_days import ServiceDay
from ..city.timetable import Timetable
from .costs import total_cost
from .drawn_plan import DrawnPlan
from .styling import DrawnLine


def model_figures(city: City, scored: Evaluation, lines: list[DrawnLine]) -> dict[str, float]:
    """Give the headway model's main figures, by label.

    Buses and cost include fixed lines, which a planner may edit.
    """
    model = scored.model
    hours = city.about.hours
    all_trips = float(demand_under(scored.instance, model).sum())
    by_bus = all_trips * (100 - scored.dun - scored.on_foot) / 100
    when = f"a {city.total_name}" if city.periods else "in the window"
    riders_label = "Riders" if scored.riders else "Trips that ride"
    cost_label = "Cost" if model.has_money else "Vehicle-hours"
    return {
        "Minutes a trip, weighted": scored.mean_cost,
        f"{riders_label} {when}": (scored.riders or by_bus) * hours,
        "Buses": _all_buses(scored),
        f"{cost_label} {when}": total_cost(scored, lines, hours),
    }


class YearsCost(NamedTuple):
    """What a network takes in a year."""

    hours: float
    """Platform hours or, in a city that is one window, the vehicle-hours of that window."""
    cost: float | None
    peak_buses: int


def years_cost(city: City, scored: Evaluation, lines: list[DrawnLine]) -> YearsCost:
    times = city.about.times_a_year
    hours = city.about.hours * scored.vehicle_hours
    if scored.operation:
        hours = float(scored.operation.platform_hours_of_trip.sum())
    money = times * total_cost(scored, lines, city.about.hours)
    return YearsCost(times * hours, money if scored.model.has_money else None, _all_buses(scored))


def _all_buses(scored: Evaluation) -> int:
    """Count the buses of the fixed lines too, which a window's fleet leaves out."""
    if scored.operation:
        return scored.fleet
    fixed = [line for line in scored.network.lines if line.fixed and line.mode == "bus"]
    return scored.fleet + whole_buses(sum(line.vehicle_hours(scored.model) for line in fixed))


@dataclass(frozen=True, eq=False)
class Scenario:
    """A timetable, with its evaluation against today's and any figures of the headway model."""

    name: str
    timetable: Timetable
    check: dict[str, Any]
    model_figures: dict[str, float]
    year: YearsCost | None
    """None for a feed that the model cannot score."""
    warnings: list[str]
    date: str | None = None
    """The date on which it was read, if it is a feed."""
    days: tuple[ServiceDay, ...] = ()
    """For a week: the types of day in its timetable."""

    @property
    def buses(self) -> Timetable:
        routes = self.timetable.routes
        return self.timetable.only(
            self.timetable.departures[self.timetable.runs_on(routes.route_id[routes.mode == "bus"])]
        )

    def service_figures(self) -> dict[str, float]:
        """Count the hours, buses, lines and stops of the whole service day, or of a year."""
        buses = self.buses
        starts = buses.departures.seconds
        times_run = np.array([day.days_a_year for day in self.days] or [1.0])
        day_numbers = np.minimum(starts // SERVICE_DAY_SECONDS, len(times_run) - 1)
        return {
            "running_hours": float(times_run[day_numbers] @ buses.run_seconds / 3600),
            "buses_on_road": int(
                np.max(under_way(starts, starts + buses.run_seconds)[1], initial=0)
            ),
            "bus_lines": len(buses.routes),
            "bus_stops": len(buses.stops),
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "date": self.date,
            "check": self.check,
            **self.service_figures(),
            "model": self.model_figures,
            "year": self.year and self.year._asdict(),
        }


def as_today(today: DrawnPlan, check: dict[str, Any]) -> Scenario:
    """Make today's own scenario, from today's side of any other's evaluation."""

    def unchanged(own: dict[str, Any]) -> dict[str, Any]:
        reach = [one | {"plan": one["today"]} for one in own.get("reach", ())]
        return own | {"minutes_plan": own["minutes_today"], "reach": reach}

    city = today.city
    assert city.timetable is not None
    same = unchanged(check) | dict.fromkeys(
        (name for name in check if name.startswith(("gain", "losing"))), 0.0
    )
    same |= {"groups": {name: unchanged(own) for name, own in check["groups"].items()}}
    if "days" in check:
        same["days"] = list(map(unchanged, check["days"]))
    same |= {
        "periods": list(map(unchanged, check["periods"])),
        "transfer_wait_minutes_plan": check["transfer_wait_minutes_today"],
    }
    figures = model_figures(city, today.scored, today.drawn)
    year = years_cost(city, today.scored, today.drawn)
    return Scenario("today", city.timetable, same, figures, year, [], days=city.about.days)
