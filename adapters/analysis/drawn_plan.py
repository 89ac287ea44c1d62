"""A network and today's, both scored and drawn on the city's streets."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.evaluation.scoring import evaluate, evaluator_for, trip_costs
from gtfs_utndp.problem.model import demand_under
from gtfs_utndp.problem.network import Network
from gtfs_utndp.search.result import Result

from ..city.city import City
from ..city.street_router import DrawnPattern
from .shapes import fit_shape
from .styling import DrawnLine, style_lines


def _on_city(city: City, network: Result | Evaluation | Network) -> Result | Evaluation | Network:
    """Score again whatever was scored on another instance.

    Its loads and times belong to that one.
    """
    if isinstance(network, Evaluation) and network.instance is not city.instance:
        return evaluate(city.instance, network)
    if not isinstance(network, Result) or network.best.instance is city.instance:
        return network
    evaluator = evaluator_for(city.instance, network.rules, network.best.model)
    alone = network.frequencies_alone
    if network.budget_curve:
        curve = network.budget_curve.on(evaluator)
        levels = zip(network.budget_curve.levels, curve.levels, strict=True)
        chosen = next(new for old, new in levels if old.plan is network.best)
        return replace(
            network,
            best=chosen.plan,
            front=tuple(level.plan for level in curve.levels),
            budget_curve=curve,
            today=chosen.evaluator.today,
            frequencies_alone=None,
        )
    return replace(
        network,
        best=evaluator.evaluate_plan(network.best.network),
        front=tuple(evaluator.evaluate_plan(point.network) for point in network.front),
        coverage_curve=tuple(
            evaluator.evaluate_plan(point.network) for point in network.coverage_curve
        ),
        today=evaluator.today,
        frequencies_alone=alone and evaluator.evaluate_plan(alone.network),
    )


class DrawnPlan:
    """A plan and today's network, scored and put on the streets. Every writer starts from one."""

    def __init__(
        self, city: City, network: Result | Evaluation | Network, drawn_on: City | None = None
    ) -> None:
        self.city = city
        self.drawn_on = drawn_on or city
        """The city that has the plan's stops. For another feed, it has more than today's."""
        network = _on_city(city, network)
        self.result = network if isinstance(network, Result) else None
        chosen = network.best if isinstance(network, Result) else network
        self.scored = chosen if isinstance(chosen, Evaluation) else evaluate(city.instance, chosen)
        self.today = self.result.today if self.result else None
        if city.instance.today and not self.today:
            self.today = evaluate(city.instance, model=self.scored.model)
        stops = self.drawn_on.stops_with(self.scored.network.sketched_stop_ids)
        self.stop_table = stops
        self.stop_names = {
            stop_id: name or f"Stop {stop_id}"
            for stop_id, name in zip(stops.stop_id, stops.name, strict=True)
        }
        flags = (
            ("modelled demand", city.about.demand_modelled),
            ("schematic map", city.about.schematic),
        )
        self.caveats = [caveat for caveat, applies in flags if applies]
        self.warnings: list[str] = []
        """From reading the network."""
        self.feed_notes: list[str] = []
        """From exporting its feed, once that is done."""
        self._shapes: dict[DrawnPattern, tuple[Floats, Floats]] = {}

    def shape_of(self, pattern: DrawnPattern) -> tuple[Floats, Floats]:
        """Give a pattern's shape for a feed, in degrees, and each stop's metres along it."""
        if pattern not in self._shapes:
            stops_m = self.city.stop_points(pattern.stop_ids)
            shape, metres = fit_shape(pattern.path, pattern.metres, stops_m)
            self._shapes[pattern] = self.city.plane.degrees(shape.points), metres
        return self._shapes[pattern]

    @property
    def is_today(self) -> bool:
        """Whether it is today's network, with no change at all."""
        return self.scored.network == self.city.instance.today

    def searched(self) -> Result:
        """Give the search's result, for what a single network cannot answer."""
        if self.result is None:
            raise InputError("This needs the Result of a search, not a single network.")
        return self.result

    def _draw(self, scored: Evaluation | None) -> list[DrawnLine]:
        router = self.city.street_router
        lines = scored.network.lines if scored else ()
        return style_lines(
            self.city, lines, [router.patterns_of(line) for line in lines], self.stop_names
        )

    @cached_property
    def drawn(self) -> list[DrawnLine]:
        return self._draw(self.scored)

    @cached_property
    def drawn_today(self) -> list[DrawnLine]:
        return self._draw(self.today)

    @property
    def trips_per_hour(self) -> Floats:
        return demand_under(self.city.instance, self.scored.model)

    @cached_property
    def trip_costs(self) -> tuple[Floats, Floats]:
        return trip_costs(self.scored)

    @cached_property
    def costs_today(self) -> Floats:
        return (trip_costs(self.today) if self.today else self.trip_costs)[0]
