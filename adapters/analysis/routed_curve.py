"""A budget curve by the timetable-based evaluation, and the break-even that follows from it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import some
from gtfs_utndp.evaluation.budget_curve import BudgetLevel, Step
from gtfs_utndp.evaluation.day_budget import share_of_today
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.catchments import NEAR_STOP_METRES
from gtfs_utndp.search.result import Result, format_rows
from gtfs_utndp.search.timetable.steps import LEAST_HOURS

from ..city.city import City
from .check import CheckSettings, TimetableCheck
from .check_text import LEAST_PERCENT, about, reach_change_percent, time_change
from .comparison import Comparison
from .drawn_plan import DrawnPlan
from .feed_settings import FeedSettings
from .planned_timetable import planned_timetable

LEAST_SPENT_SHARE = 0.95
STEP_COLUMNS = (
    *("step", "line", "period", "change", "headway_before_min", "headway_after_min"),
    *("vehicle_hours", "total_vehicle_hours", "percent_of_today", "boardings", "rider_hours"),
    *("total_rider_hours", "access_percent", "buses_on_road", "gives_way"),
    *("platform_hours", "total_platform_hours", "rank", "rider_hours_per_hour"),
)


class BreakEven(NamedTuple):
    """The budget at which the average rider is as well off as today."""

    percent: float
    """Of today's platform hours or, in a result of format 5 or earlier, of its vehicle-hours."""
    hours_saved: float
    """In the day or, for a week, in the year."""
    hours_saved_a_year: float
    money_saved_a_year: float | None
    is_at_least: bool
    """Even the cheapest level leaves the average rider better off."""
    level_percent: float
    """That of the level whose hours are nearest to it."""


class RoutedCurve:
    """Each level's plan, and its plain alternative, routed from door to door."""

    def __init__(self, city: City, result: Result, settings: CheckSettings) -> None:
        assert result.budget_curve is not None and result.today is not None
        self.city = city
        self.curve = result.budget_curve
        self.today = result.today
        counts_platform_hours = result.best.model.counts_platform_hours
        self.hours_key = "platform_hours" if counts_platform_hours else "vehicle_hours"
        """The hours by which levels and steps are measured."""
        self.hours_name = "platform hours" if counts_platform_hours else "vehicle-hours"
        levels = self.curve.levels
        networks = [one for level in levels for one in (level.plan, level.all_alike)]
        self._drawn = {one: DrawnPlan(city, replace(result, best=one)) for one in networks}
        self._settings = settings
        self._timetables = timetables = {
            one: planned_timetable(own, FeedSettings()) for one, own in self._drawn.items()
        }
        check = TimetableCheck(city, list(timetables.values()), settings)
        self._checks = {one: check.figures(timetable) for one, timetable in timetables.items()}

    def check_of(self, scored: Evaluation) -> dict[str, Any]:
        """Give the timetable-based evaluation of one of the curve's networks."""
        return self._checks[scored]

    @cached_property
    def figures_today(self) -> dict[str, Any]:
        check = self.check_of(self.curve.levels[0].plan)
        return _costs(self.today) | {
            "minutes": check["minutes_today"],
            "reach_60_min": check["reach"][-1]["today"],
        }

    def _figures(self, scored: Evaluation) -> dict[str, Any]:
        check = self.check_of(scored)
        return _costs(scored) | {
            "minutes": check["minutes_plan"],
            "gain_percent": check["gain_percent"],
            "gain_error_percent": check["gain_error_percent"],
            "losing_10_percent": check["losing_10_percent"],
            "reach_60_min": check["reach"][-1]["plan"],
            "reach_gain_percent": reach_change_percent(check),
        }

    @cached_property
    def levels(self) -> list[dict[str, Any]]:
        """Each level's figures, as `solve --json` prints them."""
        return [
            {
                "percent": level.percent,
                "plan": self._figures(level.plan),
                "all_alike": self._figures(level.all_alike),
                "gave_way": dict(level.plan.conceded),
            }
            for level in self.curve.levels
        ]

    def level_table(self) -> pd.DataFrame:
        """Lay out today, each level's plan and its plain alternative, a row each."""
        unchanged = dict.fromkeys(("gain_percent", "losing_10_percent", "reach_gain_percent"), 0.0)
        rows = [{"network": "today", "percent": 100.0} | self.figures_today | unchanged]
        for level in self.levels:
            head = {"percent": level["percent"]}
            rows.append(
                {"network": "plan"}
                | head
                | level["plan"]
                | {"gave_way": ", ".join(level["gave_way"])}
            )
            rows.append({"network": "every headway alike"} | head | level["all_alike"])
        return pd.DataFrame(rows, columns=list(rows[1]))

    def step_table(self, steps: tuple[Step, ...]) -> pd.DataFrame:
        """Lay out the cuts or the additions, each with the totals down to it."""
        hours_today = self.figures_today[self.hours_key]
        total_hours = np.cumsum([getattr(step, self.hours_key) for step in steps])
        total_vehicle_hours = np.cumsum([step.vehicle_hours for step in steps])
        total_rider_hours = np.cumsum([step.rider_hours for step in steps])
        rates = self._rates(steps)
        ranks = np.unique(rates, return_inverse=True)[1] + 1
        rows = []
        for place, step in enumerate(steps):
            period = (
                "all"
                if step.period is None
                else self.city.about.period_name(self.city.periods[step.period].window)
            )
            rows.append(
                step._asdict()
                | {
                    "step": place + 1,
                    "period": period,
                    "change": _change_of(step),
                    "headway_before_min": step.headway_before_minutes,
                    "headway_after_min": step.headway_after_minutes,
                    "total_vehicle_hours": total_vehicle_hours[place],
                    f"total_{self.hours_key}": total_hours[place],
                    "percent_of_today": 100 * (1 + total_hours[place] / hours_today),
                    "total_rider_hours": total_rider_hours[place],
                    "gives_way": ", ".join(step.gives_way),
                    "rank": ranks[place],
                    "rider_hours_per_hour": rates[place],
                }
            )
        return pd.DataFrame(rows, columns=STEP_COLUMNS)

    def _rates(self, steps: tuple[Step, ...]) -> Floats:
        """Give the riders' hours that each step adds, for each hour that it saves or spends.

        A step may do better than those before it only because they have been made, as when a second
        cut frees a bus. Such steps go together and share one rate, so the rates never fall.
        """
        if not steps:
            return np.zeros(0)
        days = self.city.about.days_in_totals
        hours = np.abs([getattr(step, self.hours_key) for step in steps]).clip(LEAST_HOURS * days)
        rider_hours = np.array([step.rider_hours for step in steps])
        return np.asarray(isotonic_regression(rider_hours / hours, weights=hours).x)

    @cached_property
    def break_even(self) -> BreakEven | None:
        """Find where the gain in time crosses zero, on the straight line between two levels.

        None if no plan that is cheaper than today's is known to get there.
        """
        plans = [level["plan"] for level in self.levels]
        place = next((at for at, plan in enumerate(plans) if plan["gain_percent"] >= 0), None)
        if place is None:
            return None
        either_side = plans[max(place - 1, 0) : place + 1]
        gains = [plan["gain_percent"] for plan in either_side]
        hours, cost = (
            float(np.interp(0, gains, [plan[name] for plan in either_side]))
            for name in (self.hours_key, "cost")
        )
        today = self.figures_today
        hours_saved = today[self.hours_key] - hours
        if hours_saved <= 0:
            return None
        money_saved = (today["cost"] - cost) * self.city.about.times_a_year
        nearest = min(self.levels, key=lambda level: abs(level["plan"][self.hours_key] - hours))
        return BreakEven(
            percent=100 * hours / today[self.hours_key],
            hours_saved=hours_saved,
            hours_saved_a_year=hours_saved * self.city.about.times_a_year,
            money_saved_a_year=money_saved if self.today.model.has_money else None,
            is_at_least=place == 0,
            level_percent=nearest["percent"],
        )

    def break_even_sentences(self) -> list[str]:
        """Say what could be saved with the average rider no worse off, and who is worse off."""
        point = self.break_even
        if point is None and (missing := self.curve.missing_percents):
            return [
                "The search was interrupted before it had planned "
                f"{some(f'{percent:.4g}%' for percent in missing)}, so it is not known whether a "
                "cheaper plan could leave the average rider no worse off."
            ]
        if point is None:
            return [
                "No plan in this range both costs less than today and leaves the average rider no "
                "worse off."
            ]
        saving = f"{about(point.hours_saved_a_year)} {self.hours_name} a year"
        if not self.city.about.days:
            saving += (
                f" ({about(point.hours_saved)} on each of {self.city.about.times_a_year:.0f} days)"
            )
        if point.money_saved_a_year is not None:
            saving += f", or {about(point.money_saved_a_year)} in money"
        if point.is_at_least:
            where = f"even at {point.percent:.0f}% of today's hours, the least that was planned"
            saving = f"at least {saving}"
        else:
            where = f"down to about {point.percent:.0f}% of today's hours"
        sentence = f"The average rider is no worse off than today {where}. That saves {saving}."
        level = next(one for one in self.curve.levels if one.percent == point.level_percent)
        return [sentence, self._who_is_worse_off(level)]

    def _who_is_worse_off(self, level: BudgetLevel) -> str:
        check = self.check_of(level.plan)
        drawn = self._drawn[level.plan]
        running = {one.line.name for one in drawn.drawn}
        dropped = [one.line.name for one in drawn.drawn_today if one.line.name not in running]
        timetables = [self._timetables[level.plan]]
        comparison = Comparison(self.city, self.city.timetable, timetables, self._settings)
        gaps_m = comparison.stop_changes(-1).lost.nearest_served_stop_m
        parts = []
        if check["losing_10_percent"] >= LEAST_PERCENT:
            parts.append(f"{check['losing_10_percent']:.1f}% of trips take over 10 minutes longer")
        if slower := [
            one["leaving"] for one in check["periods"] if one["gain_percent"] < -LEAST_PERCENT
        ]:
            parts.append(f"the average trip is slower when it leaves {some(slower)}")
        if dropped:
            parts.append(
                f"riders lose {'line' if len(dropped) == 1 else 'lines'} {some(dropped, 20)}"
            )
        if len(gaps_m):
            far = int((gaps_m > NEAR_STOP_METRES).sum())
            parts.append(
                f"{len(gaps_m):,} stops lose all service, {far:,} of them over 400 m from another"
            )
        for who, own in {"the average resident": check, **check["groups"]}.items():
            if own["gain_percent"] < -LEAST_PERCENT:
                parts.append(f"for {who}, trips are {time_change(own['gain_percent'])}")
            if (change := reach_change_percent(own)) < -LEAST_PERCENT:
                parts.append(f"for {who}, {-change:.1f}% less is within an hour")
        where = f"In the plan for {level.percent:.4g}%, which is nearest to that"
        if not parts:
            return f"{where}, no stop loses its service, and no period or group is worse off."
        return f"Some are worse off even so. {where}, {'; '.join(parts)}."

    def cautions(self) -> list[str]:
        """Name the levels whose plans are far under their budgets, or worse than the plain way."""
        notes = []
        for level, figures in zip(self.curve.levels, self.levels, strict=True):
            assert level.plan.operation is not None
            where = f"The plan for {level.percent:.4g}%"
            room = share_of_today(level.evaluator.limits.budget, level.plan.operation)
            if 1 / room < LEAST_SPENT_SHARE:
                notes.append(f"{where} spends only {100 / room:.0f}% of its budget.")
            if (
                figures["plan"]["gain_percent"]
                < figures["all_alike"]["gain_percent"] - LEAST_PERCENT
            ):
                notes.append(f"{where} is slower for riders than changing every headway alike.")
        if notes:
            notes.append("A longer search for one level alone may find more.")
        if self.curve.missing_percents:
            notes.append("The lists of cuts and additions stop where the search was interrupted.")
        return notes

    def paragraphs(self) -> list[str]:
        """Put the curve in plain text, for a summary."""
        rows: list[tuple[str, ...]] = [
            (
                "Budget",
                f" {self.hours_name}",
                "time saved",
                "in an hour",
                "alike: time",
                "in an hour",
            )
        ]
        for level in self.levels:
            plan = level["plan"]
            gains = [
                f"{own[name]:+.1f}%"
                for own in (plan, level["all_alike"])
                for name in ("gain_percent", "reach_gain_percent")
            ]
            label = f"{level['percent']:.4g}%" + (" *" if level["gave_way"] else "")
            rows.append((label, f"{plan[self.hours_key]:,.0f}", *gains))
        key = (
            "Each level's change in riders' time and in what is within an hour, for its plan and "
            "for every headway changed alike:"
        )
        notes = [
            f"* At {level['percent']:.4g}%, the default {' and '.join(level['gave_way'])} gave way."
            for level in self.levels
            if level["gave_way"]
        ]
        notes += self.cautions()
        notes += [
            f"Warning: There is no plan for {percent:.4g}%. {why}"
            for percent, why in self.curve.unmet
        ]
        return ["\n".join([key, format_rows(rows), *notes]), "\n".join(self.break_even_sentences())]

    def to_dict(self) -> dict[str, Any]:
        """Give all that `solve --json` prints of the curve."""
        lists = {"cuts": self.curve.cuts, "additions": self.curve.additions}
        return {
            "today": self.figures_today,
            "levels": self.levels,
            "unmet": [{"percent": percent, "why": why} for percent, why in self.curve.unmet],
            "cautions": self.cautions(),
            "break_even": self.break_even and self.break_even._asdict(),
            **{name: self.step_rows(steps) for name, steps in lists.items()},
        }

    def step_rows(self, steps: tuple[Step, ...]) -> list[dict[str, Any]]:
        """Give the rows of `step_table` as plain values."""
        table = self.step_table(steps).astype(object)
        return list(table.where(table.notna(), None).to_dict("records"))


def _costs(scored: Evaluation) -> dict[str, float]:
    operation = scored.operation
    assert operation is not None
    return {
        "vehicle_hours": operation.vehicle_hours,
        "running_hours": operation.running_hours,
        "cost": operation.cost,
        "buses": scored.fleet,
        "platform_hours": operation.platform_hours,
    }


def _change_of(step: Step) -> str:
    if step.headway_after_minutes is None:
        return "No longer runs"
    return (
        f"Every {step.headway_after_minutes:g} minutes, in place of {step.headway_before_minutes:g}"
    )
