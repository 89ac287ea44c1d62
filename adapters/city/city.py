"""The public `City`: its tables, and the instance, router and summary made from them."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from gtfs_utndp.evaluation.operation_text import todays_hours_sentences
from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.model import Model
from gtfs_utndp.timetabling.operation import Operation
from gtfs_utndp.timetabling.periods import Periods
from gtfs_utndp.timetabling.pulses import find_pulses

from ..common.clock import format_window
from .city_tables import CityTables
from .counted import Fit
from .day import day_of
from .instance import instance_of
from .street_router import StreetRouter
from .timed_pattern import stop_visits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class City(CityTables):
    """A study area: its streets, stops, zones and today's service.

    Make one with `build_city` or `load_city`.
    """

    def __repr__(self) -> str:
        return f"<City {self.about.name}: {len(self.centres)} nodes>"

    @cached_property
    def street_router(self) -> StreetRouter:
        return StreetRouter(self, lambda: self.instance.lines_today)

    @cached_property
    def instance(self) -> Instance:
        """What `solve` and `evaluate` take."""
        if self.benchmark:
            return self.benchmark
        make_day = partial(day_of, self, self.street_router)
        return instance_of(
            self, make_day, lambda pattern: stop_visits(self.street_router.designed(pattern))
        )

    @cached_property
    def day_periods(self) -> Periods:
        """The city's periods or, if it has none, its window as a day of one period."""
        instance = self.instance
        if instance.day:
            return Periods(instance)
        return Periods(instance.as_day or instance.as_window_of(day_of(self, self.street_router)))

    @cached_property
    def fit(self) -> Fit:
        return Fit.of(self.line_fit, self.node_fit)

    @cached_property
    def operation_today(self) -> Operation | None:
        """Today's trips and blocks, in a city of a whole day or a week."""
        instance = self.instance
        if (day := instance.day) is None:
            return None
        trips = [day.trips_today[line.name] for line in instance.lines_today]
        return Operation(day, Model.default(instance), instance.lines_today, trips)

    @cached_property
    def _pulse_names(self) -> list[str]:
        day = self.instance.day
        return [pulse.name for pulse in find_pulses(day)] if day else []

    def _fleet_today(self) -> int:
        instance = self.instance
        if self.operation_today:
            return self.operation_today.buses.total()
        return instance.fleet(instance.today, Model.default(instance)) if instance.today else 0

    def _operation_figures(self) -> dict[str, Any]:
        """Count today's platform hours, in our blocks and in the feed's, and name the pulses."""
        if (today := self.operation_today) is None:
            return {}
        return {
            "platform_hours_today": today.platform_hours,
            "platform_hours_feed": today.own_hours if today.feeds_own_blocks else None,
            "garage_assumed": not self.about.garages,
            "pulses": self._pulse_names,
        }

    def figures(self) -> dict[str, Any]:
        """Count what was built.

        Returns:
            What `build --json` prints. Trips are those in the window, the day or, for a week, the
                year.
        """
        instance = self.instance
        about = self.about
        read = float(self.zone_trips.sum()) + about.unmapped_trips
        local = float(np.trace(self.node_trips(self)))
        reached = np.minimum(self.zone_shares.sum(axis=1), 1)
        buses = [line for line in instance.lines_today if line.mode == "bus"]
        return {
            "date": about.date,
            "nodes": instance.size,
            "links": len(instance.link_minutes),
            "lines_today": len(buses),
            "lines_fixed": sum(line.fixed for line in buses),
            "departures": about.departures,
            "fleet_today": self._fleet_today(),
            **self._operation_figures(),
            "periods": [
                {"window": format_window(one.window), "trips": float(one.zone_trips.sum())}
                | ({"day": day.name} if (day := about.day_of(one.window)) else {})
                for one in self.periods
            ]
            or None,
            "days": [
                {"name": day.name, "date": day.date, "days_a_year": day.days_a_year}
                for day in about.days
            ]
            or None,
            "running_hours_feed": about.feed_running_hours,
            "running_hours_model": sum(line.vehicle_hours(Model()) for line in buses),
            "trips_read": read,
            "trips_placed": instance.total_trips * about.hours,
            "trips_local": local,
            "trips_out_of_reach": max(read - float(reached @ self.zone_trips @ reached), 0.0),
            "demand_modelled": about.demand_modelled,
            "counts_read": float(self.counts.as_read.sum()),
            "counts_matched": float(
                self.counts.as_read[
                    (self.counts.stop_id != "") | (self.counts.route_id != "")
                ].sum()
            ),
            "fit": asdict(self.fit) if self.counts else None,
        }

    def summary(self) -> str:
        """Say what was built.

        Returns:
            The main figures, and what was read, repaired and left out, as plain text.
        """
        figures = self.figures()
        opening = f"{self.about.name}: {figures['nodes']:,} nodes and {figures['links']:,} links."
        if self.about.departures:
            use = "run the whole day" if self.periods else "are the plan's to spend"
            opening += (
                " Today, {date}: {lines_today} bus lines and {departures:,} departures. "
                "{lines_fixed} lines stay as they are, such as those mostly outside the zones; "
                "{fleet_today} buses {use}."
            ).format(**figures, use=use)
        lines = [opening]
        if self.about.days:
            listed = ", ".join(
                f"{day.name} (as on {day.date}, {day.days_a_year:.0f} days a year)"
                for day in self.about.days
            )
            lines.append(f"The types of day: {listed}. Totals are for a year.")
        if self.periods:
            listed = ", ".join(
                f"{self.about.period_name(one.window)} ({one.zone_trips.sum():,.0f})"
                for one in self.periods
            )
            lines.append(f"The periods, and their trips: {listed}.")
        if self.operation_today:
            lines.append(" ".join(todays_hours_sentences(self.operation_today)))
        if self._pulse_names:
            names = ", ".join(self._pulse_names)
            lines.append(f"Today's pulses, whose timed transfers a plan keeps: {names}.")
        if self.places:
            lines.append(
                f"{self.zone_trips.sum():,.0f} trips are counted from door to door, between "
                f"{len(self.places):,} analysis zones. {figures['trips_out_of_reach']:,.0f} have "
                "an end that is over 800 m from every node."
            )
        elif self.zone_trips.size:
            lines.append(
                (
                    "Of {trips_read:,.0f} trips, {trips_placed:,.0f} are placed, "
                    "{trips_local:,.0f} start and end at one node, and {trips_out_of_reach:,.0f} "
                    "are out of reach of every node."
                ).format(**figures)
            )
        return "\n".join(filter(None, [*lines, self.fit.describe(), *self.log.lines()]))
