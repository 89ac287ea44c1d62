"""What a search returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape

from ..errors import InputError
from ..evaluation.budget_curve import BudgetCurve, amount_used
from ..evaluation.evaluator import Evaluator
from ..evaluation.measures import Evaluation
from ..evaluation.violations import describe_protection, protection_label
from ..problem.budgets import read_allowance
from ..problem.limits import Limits
from ..problem.rules import ChangeLevel, Rules
from .shared.params import SearchParams, default_stop

_MEASURES = (
    ("Passenger cost, min an hour", "passenger_cost", ",.0f"),
    ("Mean cost of a trip, min", "mean_cost", ".1f"),
    ("Riding, min an hour", "in_vehicle", ",.0f"),
    ("Waiting, min an hour", "waiting", ",.0f"),
    ("Walking, min an hour", "walking", ",.0f"),
    ("Transfer and boarding penalties, min an hour", "transfer_penalty", ",.0f"),
    ("Trips with no transfer, %", "d0", ".1f"),
    ("Trips with one transfer, %", "d1", ".1f"),
    ("Trips with more, %", "d2", ".1f"),
    ("Trips unserved, %", "dun", ".1f"),
    ("Trips wholly on foot, %", "on_foot", ".1f"),
    ("Over capacity, passenger-min an hour", "overload", ",.0f"),
    ("Buses", "fleet", ",d"),
    ("Vehicle-hours an hour, all bus lines", "vehicle_hours", ",.1f"),
    ("Route minutes", "route_minutes", ",.0f"),
    ("Mean headway, min", "mean_headway", ".1f"),
    ("Longest headway, min", "max_headway", ".1f"),
)


_OF_A_DAY = (
    ("Platform hours in the {}", "platform_hours"),
    ("Running hours in the {}", "running_hours"),
    ("Layover hours in the {}", "layover_hours"),
    ("Deadhead hours in the {}, between terminals", "deadhead_hours"),
    ("Deadhead hours in the {}, to and from the garage", "garage_hours"),
    ("Vehicle-hours in the {}", "vehicle_hours"),
    ("Most buses on trips at once", "on_road"),
)


_LEVELS = {
    "times": "new departure times alone",
    "headways": "new headways too",
    "routes": "new routes too",
}


def measure_rows(*scored: Evaluation) -> list[tuple[str, ...]]:
    """Lay out the measures as rows, each a label and then a formatted figure for each network."""
    columns = [evaluation.to_dict() for evaluation in scored]
    # Published benchmark figures differ in places that mean nothing for a city.
    finer = {}
    if not scored[0].instance.is_city:
        finer = {"mean_cost": ".4f", "d0": ".2f", "d1": ".2f", "d2": ".2f", "dun": ".2f"}
    rows = [
        (label, *(format(column[key], finer.get(key, style)) for column in columns))
        for label, key, style in _MEASURES
    ]
    if all(column["riders"] is not None for column in columns):
        rows.insert(0, ("Riders an hour", *(f"{column['riders']:,.0f}" for column in columns)))
    if operation := scored[0].operation:
        rows += [
            (
                label.format(operation.day.total_name),
                *(f"{one['day'][key]:,.0f}" for one in columns),
            )
            for label, key in _OF_A_DAY
        ]
    if scored[-1].model.crowding_weight:
        rows.append(
            ("Crowding, min an hour", *(f"{column['crowding']:,.0f}" for column in columns))
        )
    for kind in scored[-1].model.bus_types:
        rows.append(
            (
                f"Buses of the type {kind.name}",
                *(str(one.buses_by_type[kind.name]) for one in scored),
            )
        )
    return [*rows, ("Lines", *(str(len(evaluation.network.changeable)) for evaluation in scored))]


def format_rows(rows: list[tuple[str, ...]]) -> str:
    """Align rows of a label and some figures, as plain text."""
    width = max(len(label) for label, *_ in rows)
    return "\n".join(
        label.ljust(width) + "".join(cell.rjust(14) for cell in cells) for label, *cells in rows
    )


def side_by_side(
    today: Evaluation | None, plan: Evaluation, more_rows: Sequence[tuple[str, ...]] = ()
) -> str:
    """Set today's measures beside a plan's, as plain text."""
    heading = ("", "today", "plan") if today else ("", "plan")
    scored = [today, plan] if today else [plan]
    return format_rows([heading, *measure_rows(*scored), *more_rows])


def notebook_html(summary: str) -> str:
    return f"<pre>{escape(summary)}</pre>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """What `solve` found."""

    best: Evaluation
    """The best network within the budget.

    For a window's range it is the front's knee, and for a whole day's the level nearest to today's.
    """
    front: tuple[Evaluation, ...]
    """The networks that no other beats on both objectives, cheapest for the operator first."""
    today: Evaluation | None
    """Today's network, if there is one."""
    frequencies_alone: Evaluation | None = None
    """Today's lines at their best frequencies, if those keep the rules."""
    rules: Rules
    seconds: float = 0.0
    """How long the search took, without compiling."""
    candidates: int = 0
    interrupted: bool = False
    convergence: tuple[tuple[float, float], ...] = ()
    """Seconds, and the least passenger cost then found within the best network's fleet."""
    limits: Limits
    by_minutes: bool = False
    """The operator's cost on the front is route minutes, and not buses."""
    params: SearchParams
    coverage_curve: tuple[Evaluation, ...] = ()
    """For a range of `keep_coverage_percent`: each level's best network, from the least up."""
    gains_by_change: Mapping[ChangeLevel, tuple[float, float]] = field(default_factory=dict)
    """By level of change: the per cent of riders' time saved, and of access gained.

    They are measured on the timetable search's own sample.
    """
    budget_curve: BudgetCurve | None = None
    """For a whole day's range of hours, money or buses. `front` then has each level's plan."""

    @classmethod
    def given(cls, scored: Evaluation, evaluator: Evaluator) -> Result:
        """Wrap a network that was not searched for."""
        return cls(
            best=scored,
            front=(scored,),
            today=evaluator.today,
            rules=evaluator.rules,
            limits=evaluator.limits,
            params=SearchParams(stop=default_stop(evaluator.instance, "hybrid")),
        )

    @property
    def was_given(self) -> bool:
        return not (self.candidates or self.seconds)

    @property
    def operator_cost_name(self) -> str:
        return "Route minutes" if self.by_minutes else "Buses"

    def within_fleet(self, fleet: int) -> Evaluation:
        """Pick another network from the front.

        Args:
            fleet: The most buses that it may need.

        Returns:
            The one that costs passengers least.

        Raises:
            InputError: Every network on the front needs more.
        """
        fitting = [point for point in self.front if point.fleet <= fleet]
        if not fitting:
            least = min(point.fleet for point in self.front)
            raise InputError(
                f"No network on the front runs with {fleet} buses: the least is {least}."
            )
        return min(fitting, key=lambda point: point.objective_value)

    def at_level(self, name: str, most: float | str) -> Result:
        """Give the result of the dearest level whose plan is within a limit.

        Args:
            name: `hours`, `platform_hours`, `budget` or `fleet`.
            most: An amount, or a share of today's such as "90%".

        Raises:
            InputError: There is none, or the result is not of a whole day.
        """
        flag = f"--{name.replace('_', '-')}"
        if not (self.best.operation and self.today):
            raise InputError(f"{flag} picks among the plans of a whole day, and this is none.")
        least, amount = read_allowance(name, most)
        if least != amount:
            raise InputError(f"{flag} picks one plan, so it takes one figure, and not '{most}'.")
        today = amount_used(name, self.today)
        levels = self.budget_curve.levels if self.budget_curve else ()
        results = [
            replace(
                self,
                best=level.plan,
                front=(level.plan,),
                rules=level.evaluator.rules,
                limits=level.evaluator.limits,
                frequencies_alone=None,
                gains_by_change={},
                budget_curve=None,
            )
            for level in levels
        ]
        used = [amount_used(name, one.best) for one in results or [self]]
        fitting = [at for at, own in enumerate(used) if own <= amount.given(today) * (1 + 1e-9)]
        if not fitting:
            raise InputError(
                f"No saved plan is within {flag} {most}. The cheapest takes {min(used):,.1f}, "
                f"which is {100 * min(used) / today:.1f}% of today's."
            )
        return (results or [self])[fitting[-1]]

    def headline(self) -> str:
        """Give the answer in a sentence or two."""
        best = self.best
        today = self.today
        plan = f"{len(best.network.changeable)} lines and {best.fleet} buses"
        if today is None:
            return (
                f"With {plan}, a trip costs {best.mean_cost:.1f} minutes, and {best.d0:.0f}% need "
                "no transfer."
            )
        if best.network == today.network and self.was_given:
            return f"This is today's network, with {plan}."
        if best.network == today.network:
            return f"No network was found that does better than today's {plan} under these rules."
        gain = 100 * (1 - best.passenger_cost / today.passenger_cost)
        text = (
            f"With {plan} (today: {today.fleet} buses), the model's passenger cost "
            f"{'falls' if gain >= 0 else 'rises'} by {abs(gain):.1f}%, "
            f"from {today.mean_cost:.1f} to {best.mean_cost:.1f} minutes a trip."
        )
        if best.model.objective == "riders" and best.riders and today.riders:
            more = 100 * (best.riders / today.riders - 1)
            way = "more" if more >= 0 else "fewer"
            return f"{text} That is for today's riders; the model expects {abs(more):.1f}% {way}."
        if self.frequencies_alone is None or self.gains_by_change:
            return text
        alone = 100 * (1 - self.frequencies_alone.passenger_cost / today.passenger_cost)
        if round(alone, 1) <= 0:
            return f"{text} New frequencies alone, on today's lines, would gain nothing."
        return f"{text} New frequencies alone, on today's lines, would cut it by {alone:.1f}%."

    def summary(self) -> str:
        """Say what was found.

        Returns:
            The headline, today beside the plan, and the limits, as plain text.
        """
        parts = (
            self.headline(),
            self.describe_levels(),
            side_by_side(self.today, self.best),
            "\n".join(self.describe_protections()),
            self.describe_curve(),
        )
        return "\n\n".join(filter(None, [*parts, self.describe_search()]))

    def describe_levels(self) -> str:
        """Say what each kind of change would gain alone."""
        if len(self.gains_by_change) < 2:
            return ""
        parts = [
            f"{_LEVELS[level]}, {time:+.1f}% and {access:+.1f}%"
            for level, (time, access) in self.gains_by_change.items()
        ]
        return (
            "Riders' time saved, and opportunities gained, by the search's own estimate: "
            f"{'; '.join(parts)}. The smaller kinds of change had only a short search, which "
            "--change makes a full one."
        )

    def describe_protections(self) -> list[str]:
        """Give a sentence for each protection, with its figure and its limit."""
        sentences = []
        for name in self.limits.protections:
            sentence = (
                f"{protection_label(name)}: {describe_protection(self.best, self.limits, name)}."
            )
            if name in self.best.conceded:
                sentence += " This default gave way, as no good network was found that keeps it."
            sentences.append(sentence)
        return sentences

    def curve_points(self) -> tuple[str, list[tuple[float, float]]]:
        """Name the figure that coverage is set against, and give both for each network."""
        points = [
            (one.protections["keep-coverage"], one.riders or one.mean_cost)
            for one in self.coverage_curve
        ]
        return "Riders an hour" if self.best.riders else "Mean cost, min", points

    def describe_curve(self) -> str:
        name, points = self.curve_points()
        rows = [
            (
                f"{coverage:.1f}",
                f"{figure:,.1f}",
                "the plan" if one.network == self.best.network else "",
            )
            for (coverage, figure), one in zip(points, self.coverage_curve, strict=True)
        ]
        return format_rows([("Coverage, % of today's", name.rjust(16), ""), *rows]) if rows else ""

    def describe_search(self) -> str:
        if self.was_given:
            return "This network was given, and not searched for."
        ending = ", until interrupted" if self.interrupted else ""
        return (
            f"Limits: {self.limits.describe()}.\nSearch: {self.params.algorithm} under "
            f"{self.best.model.name}, seed {self.params.seed}, {self.candidates:,} candidates in "
            f"{self.seconds:.1f} s{ending}. Networks on the front: {len(self.front)}."
        )

    def __repr__(self) -> str:
        return f"<Result: {self.headline()}>"

    def _repr_html_(self) -> str:
        return notebook_html(self.summary())
