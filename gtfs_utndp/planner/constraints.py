"""The table of constraints, and the penalties that steer a search back within them.

Each constraint has a name, a measure of a candidate, a bound and a scope. The search may cross a bound, and pays for
that by the method of multipliers (Hestenes 1969): each constraint has a price, which rises while the candidate is
beyond the bound and falls while it has room. So an hour of service costs what it would gain elsewhere, and a near miss
is repaired by the moves that mend it most cheaply. Late in a search the bounds become firm.

`evaluation.violations` is the plain statement of the same rules, and has the last word on every plan.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite
from typing import Literal

import numpy as np

from ..arrays import Floats
from ..problem.network import whole_buses
from ..routing.sampled_scan import MINUTES, TIMED_MINUTES
from .candidate import PEOPLE_NEAR_FREQUENT_STOP, PEOPLE_NEAR_STOP, RIDERS_KEPT, Candidate
from .headway_model import LOSING_PERCENT, OVERLOAD, PASSENGER_COST, UNSERVED_TRIPS
from .lines import FAULTS, LINES, LINES_KEPT, MONEY, RUNNING_HOURS, VEHICLE_HOURS, WINDOW_BUSES

Measure = Callable[[Candidate], float | Floats]
Source = Literal["lines", "blocks", "model", "router"]
# A priced constraint aims this many tolerances inside its bound, so that it is kept more often than not.
MARGIN, BUDGET_MARGIN = 0.15, 0.03
# An excess of less than this many tolerances is rounding.
ROUNDING = 1e-6
# A price moves by at most this share of its usual size in a round. Far beyond the bound it also grows by a factor.
PRICE_STEP, PRICE_GROWTH = 0.15, 1.25
# Within a round, a price rises by this share of itself as the excess grows by one width.
STIFFNESS = 0.25
HIGHEST_PRICE = 1e4
FIRM_FROM_START, NO_WORSE_FIRMNESS = 25.0, 3.0
# A routed figure is noisy, and a very firm bound on it would have the search chase the noise.
FIRMEST_ROUTED = 15.0
# One period's figure rests on a part of the sample, and may be this much worse than today's.
PERIOD_SLACK_PERCENT = 0.25
WHOLE_DAY = -1
# Each unit by which a wall is broken costs this many points.
WALL_POINTS = 20.0
# What 1% more service is usually worth, in points.
POINTS_PER_PERCENT_OF_HOURS = 0.4


@dataclass(frozen=True)
class Constraint:
    """A figure that a plan must keep at or under a bound."""

    name: str
    measure: Measure
    """Its scope is the whole day if it gives one figure. Else it gives one for each period, or each type of bus."""
    bound: float | Floats
    source: Source = "lines"
    """What must be worked out to know the measure."""
    tolerance: float = 1.0
    """About how far the search should stray from the bound, in the measure's own units."""
    usual_price: float | None = None
    """In points for one tolerance. None makes it a wall, which a search that is within it does not cross."""
    least_firmness: float = 0.0
    """For a bound that is hard to get back within: how many usual prices crossing it costs from the start."""
    gives_way: bool = False
    """It is a default, which a plan may miss if none is found that keeps it."""


def constraints_for(today: Candidate) -> list[Constraint]:
    """List the constraints that apply, given today's network with all its figures measured."""
    table = [*_on_cost(today), *_on_fleet(today), *_on_lines(today), *_on_riders(today)]
    table = [constraint for constraint in table if np.isfinite(constraint.bound).any()]
    if all(np.all(constraint.measure(today) <= constraint.bound + ROUNDING) for constraint in table):
        table += _no_worse_than(today)
    return table


def _fleet_cost(candidate: Candidate) -> float:
    """Count the buses, each for the cost of its type."""
    return float(candidate.buses @ [kind.cost for kind in candidate.problem.model.types_to_choose])


def _on_cost(today: Candidate) -> list[Constraint]:
    problem = today.problem
    budget = problem.limits.budget
    # The fewer the lines, the larger a part of the budget one move is.
    percent = max(1.0, 40 / max(today.amounts[LINES], 1))

    def money(candidate: Candidate) -> float:
        return float(candidate.amounts[MONEY] + problem.model.cost_per_bus * _fleet_cost(candidate))

    limits: list[tuple[str, Callable[[Candidate], float], float]] = [
        ("hours", lambda one: one.amounts[VEHICLE_HOURS], budget.vehicle_hours),
        ("running hours", lambda one: one.amounts[RUNNING_HOURS], budget.running_hours),
        ("budget", money, budget.money),
        ("fleet", lambda one: one.amounts[WINDOW_BUSES], budget.window_buses),
    ]
    if problem.day.is_window:
        # The rest of the day follows the window, and its hours may not grow by more than the window's do.
        fixed = today.fixed_lines_alone()
        growth = max(budget.window_buses / today.amounts[WINDOW_BUSES], 1)
        hours = fixed.amounts[RUNNING_HOURS] + growth * (today.amounts - fixed.amounts)[RUNNING_HOURS]
        limits[1] = (*limits[1][:2], hours)
    limits = [row for row in limits if isfinite(row[2])]
    return [
        Constraint(
            name,
            measure,
            bound,
            tolerance=bound * percent / 100,
            usual_price=POINTS_PER_PERCENT_OF_HOURS * percent / len(limits),
        )
        for name, measure, bound in limits
    ]


def _on_fleet(today: Candidate) -> list[Constraint]:
    problem = today.problem
    limits = problem.limits
    owned = np.array([np.inf if kind.owned is None else kind.owned for kind in problem.model.types_to_choose])
    fleet_today = whole_buses(_fleet_cost(today))
    fleet = np.inf
    if limits.fleet:
        # A window's fleet is counted in hours, and a very large day's blocks are not quite the fewest. So the limit
        # is moved by as much as today's count differs here.
        fleet = limits.fleet[1] + fleet_today - problem.today.fleet
    # A trip that starts between whole minutes counts here from the minute before.
    on_road = np.maximum(today.under_way, limits.budget.on_road)
    if fleet < fleet_today and not problem.model.bus_types:
        # A count of blocks falls only in steps. Fewer buses on the road at the peak show the way to the next one.
        on_road = np.ceil(today.under_way.max() * fleet / fleet_today)

    def bus_hours_over_peak(candidate: Candidate) -> float:
        return float(np.maximum(candidate.under_way - on_road, 0).sum() / 60)

    return [
        Constraint("blocks", _fleet_cost, fleet, "blocks"),
        Constraint("bus-types", lambda one: one.buses.astype(float), owned, "blocks"),
        Constraint("buses on the road", bus_hours_over_peak, 0.0, tolerance=0.25),
    ]


def _on_lines(today: Candidate) -> list[Constraint]:
    limits = today.problem.limits
    lines_before = len({line.name for line in today.problem.instance.changeable_today} | set(limits.locked))

    def changes(candidate: Candidate) -> float:
        return float(max(lines_before, candidate.amounts[LINES]) - candidate.amounts[LINES_KEPT])

    def nodes_missed(candidate: Candidate) -> float:
        return len(limits.required.difference(*(line.route.nodes for line in candidate.running_lines)))

    def kept_lines_lost(candidate: Candidate) -> float:
        lines = (line.route.line for line in candidate.running_lines)
        return len(
            limits.keep.difference(one.name for one in lines if one.on_todays_streets != (one.name in limits.locked))
        )

    return [
        Constraint("keep", kept_lines_lost, 0.0 if limits.keep else np.inf),
        Constraint("most lines", lambda one: one.amounts[LINES], limits.lines[1]),
        Constraint("fewest lines", lambda one: -one.amounts[LINES], -limits.lines[0]),
        Constraint("max-changes", changes, np.inf if limits.max_changes is None else limits.max_changes),
        Constraint("shapes, headways and spans", lambda one: one.amounts[FAULTS], 0.0),
        Constraint("must-serve", nodes_missed, 0.0 if limits.required else np.inf),
    ]


def _on_riders(today: Candidate) -> list[Constraint]:
    limits = today.problem.limits
    trips_per_hour = float(np.mean(today.problem.trips_per_hour))

    def protection(name: str, measure: Measure, source: Source = "lines") -> Constraint:
        """The measure is the per cent lost."""
        percent = limits.protections.get(name, np.inf if name == "max-losers" else -np.inf)
        bound = percent if name == "max-losers" else 100 - percent
        return Constraint(name, measure, bound, source, 0.5, 0.02, FIRM_FROM_START, name in limits.may_give_way)

    return [
        protection("keep-riders", lambda one: 100 - one.coverage_percent[:, RIDERS_KEPT]),
        protection("keep-riders", lambda one: 100 - one.last_buses_kept_percent, "blocks"),
        protection("keep-coverage", lambda one: 100 - one.coverage_percent[:, PEOPLE_NEAR_STOP]),
        protection("keep-coverage", lambda one: 100 - one.coverage_percent[:, PEOPLE_NEAR_FREQUENT_STOP]),
        protection("max-losers", lambda one: one.modelled[:, LOSING_PERCENT], "model"),
        Constraint(
            "max-stop-distance",
            lambda one: one.stranded_stops,
            0.0 if "max-stop-distance" in limits.protections else np.inf,
            gives_way="max-stop-distance" in limits.may_give_way,
        ),
        Constraint(
            "capacity",
            lambda one: one.modelled[:, OVERLOAD],
            np.array([own.max_overload_minutes * (1 + ROUNDING / 2) for own in limits.periods]),
            "model",
            tolerance=0.01 * trips_per_hour,
            usual_price=0.02,
            least_firmness=FIRM_FROM_START,
        ),
        Constraint(
            "unserved",
            lambda one: one.modelled[:, UNSERVED_TRIPS],
            np.array([own.max_unserved_trips * (1 + ROUNDING / 2) for own in limits.periods]),
            "model",
            tolerance=0.002 * trips_per_hour,
            usual_price=0.02,
            least_firmness=FIRM_FROM_START,
        ),
    ]


def _no_worse_than(today: Candidate) -> list[Constraint]:
    """Guard against a plan that only games the objective. These apply where today's network is itself allowed."""
    hours = today.problem.day.hours

    def no_worse(name: str, measure: Measure, source: Source, slack_percent: float = 0.0) -> Constraint:
        level = np.maximum(measure(today), 1e-12)
        return Constraint(
            name,
            lambda one: 100 * measure(one) / level,
            100 + slack_percent,
            source,
            tolerance=0.3,
            usual_price=0.03,
            least_firmness=NO_WORSE_FIRMNESS,
            gives_way=True,
        )

    return [
        no_worse("weighted cost", lambda one: float(hours @ one.modelled[:, PASSENGER_COST]), "model"),
        no_worse("riders' time", lambda one: float(one.routed[:, MINUTES].sum()), "router"),
        no_worse("a period's time", lambda one: one.routed[:, MINUTES], "router", PERIOD_SLACK_PERCENT),
        no_worse("timed riders' time", lambda one: float(one.routed[:, TIMED_MINUTES].sum()), "router"),
    ]


class Penalties:
    """The constraints, laid out with one entry for each figure of each."""

    def __init__(self, today: Candidate) -> None:
        self.table = constraints_for(today)
        entries = [one for one in self.table for _ in range(np.size(one.measure(today)))]
        self.periods = np.array(
            [
                place if np.size(one.measure(today)) > 1 else WHOLE_DAY
                for one in self.table
                for place in range(np.size(one.measure(today)))
            ]
        )
        self.names = np.array([one.name for one in entries])
        self.sources = np.array([one.source for one in entries])
        self.is_wall = np.array([one.usual_price is None for one in entries])
        self.gives_way = np.array([one.gives_way for one in entries])
        self.usual_prices = np.array([one.usual_price or 0.0 for one in entries])
        self.least_firmness = np.array([one.least_firmness for one in entries])
        self.is_budget = ~self.is_wall & ~self.gives_way & (self.sources == "lines") & (self.least_firmness == 0)
        self.most_firmness = np.where(self.sources == "router", FIRMEST_ROUTED, np.inf)
        self.tolerances = np.array([one.tolerance for one in entries])
        self.bounds = np.hstack([np.broadcast_to(one.bound, np.size(one.measure(today))) for one in self.table])
        self.ends = np.cumsum([np.size(one.measure(today)) for one in self.table]).tolist()

    def first_prices(self) -> Floats:
        """Price the budget from the start. The other constraints cost nothing until they bind."""
        return np.where(self.is_budget, self.usual_prices, 0.0)

    def excess(self, candidate: Candidate) -> Floats:
        """Say how far a candidate is beyond each bound, in tolerances. Room to spare is negative."""
        figures = np.empty(len(self.bounds))
        start = 0
        for constraint, end in zip(self.table, self.ends, strict=True):
            figures[start:end] = constraint.measure(candidate)
            start = end
        return np.asarray(np.maximum((figures - self.bounds) / self.tolerances, -HIGHEST_PRICE))

    def _aimed(self, excess: Floats, band: float) -> tuple[Floats, Floats]:
        """Give the excess over what the search aims for, in widths; and each width, in tolerances."""
        widths = np.where(self.is_budget, band, 1.0)
        return excess / widths + np.where(self.is_budget, BUDGET_MARGIN, MARGIN), widths

    def penalty(self, excess: Floats, prices: Floats, firmness: float, band: float) -> float:
        """Give the points that a candidate loses.

        Near its bound a constraint's price rises with the excess, and with room to spare it falls to nothing. For
        the budget, near means within `band` tolerances. `firmness` adds so many usual prices beyond the bound, and
        what the user asked for is firmer than a default.
        """
        aimed, widths = self._aimed(excess, band)
        stiffness = STIFFNESS * (self.usual_prices + prices) + 1e-12
        near = np.clip(aimed, -prices / stiffness, 1.0)
        priced = prices * near + stiffness * near**2 / 2 + (prices + stiffness) * np.maximum(aimed - 1, 0)
        beyond = np.clip(firmness, self.least_firmness, self.most_firmness) * self.usual_prices
        beyond = np.where(self.is_wall, WALL_POINTS, beyond)
        beyond = np.where(self.gives_way, beyond, beyond * (1 + firmness))
        return float(priced @ widths + beyond @ np.maximum(excess, 0))

    def next_prices(self, excess: Floats, prices: Floats, band: float) -> Floats:
        """Raise the price of each constraint that is broken, and lower that of each with room to spare."""
        aimed = self._aimed(excess, band)[0]
        steps = np.clip(aimed, -1, 1) * PRICE_STEP * (self.usual_prices + prices)
        # With no room at all, as when today has no overload, the margin cannot be reached.
        steps = np.where(np.abs(excess) <= ROUNDING, 0.0, steps)
        highest = np.where(self.gives_way, HIGHEST_PRICE**0.5, HIGHEST_PRICE) * self.usual_prices
        return np.asarray(np.clip((prices + steps) * np.where(aimed > 2, PRICE_GROWTH, 1), 0, highest))

    def shortfall(self, excess: Floats) -> tuple[float, float]:
        """Add up the excess over what the user asked for, and over the defaults."""
        beyond = np.where(excess > ROUNDING, excess, 0.0)
        return float(beyond[~self.gives_way].sum()), float(beyond[self.gives_way].sum())
