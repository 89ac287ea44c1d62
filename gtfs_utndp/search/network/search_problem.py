"""One search problem in the kernels' terms, and the way between networks and genes."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...evaluation.evaluator import Evaluator
from ...evaluation.violations import headway_faults
from ...problem.fleet import ends_to_share
from ...problem.limits import trades_route_minutes
from ...problem.model import demand_under
from ...problem.network import Line, Network, whole_buses
from ...problem.round_trips import round_trip_of
from ...riders.assignment.change_estimate.flows import READERS
from ...riders.assignment.door_to_door.labels import Today
from ...riders.assignment.pattern_table import PatternTable, make_table
from .cities.round_trip_shape import is_legal_round_trip
from .cities.round_trip_streets import make_streets
from .encoded.coverage import make_coverage
from .encoded.encoding import (
    AS_TODAY,
    BACK,
    BUS_TYPE,
    BUSES,
    IS_LOOP,
    LENGTH,
    ROUTE,
    TIMETABLED,
    Encoding,
    Route,
    put_round_trip,
    route_in,
    way_back_in,
)
from .encoded.goal import NO_FLEET_LIMIT, Goal
from .encoded.graph import longest_legal_part, make_graph, with_one_way_links
from .encoded.penalties import PENALTIES, PENALTY_NAMES
from .encoded.rng import make_rng
from .encoded.route_moves import shadow
from .encoded.solution import FrontTarget, Solution

# With fewer, an estimate is hardly cheaper than a full score, and does no better.
FEWEST_LINES_TO_ESTIMATE = 32


class SearchProblem:
    """An instance and its limits as the kernels take them.

    It never changes once made, so workers can share it.
    """

    def __init__(self, evaluator: Evaluator, start: Network | None = None) -> None:
        """A start's drawn and locked lines take slots too, in place of any of the same name."""
        instance = evaluator.instance
        model = evaluator.model
        limits = evaluator.limits
        self.instance = instance
        self.model = model
        self.limits = limits
        self.costs_today = evaluator.costs_today
        if self.costs_today and model.objective != "riders":
            self.costs_today = Today(self.costs_today.costs)
        self.graph = make_graph(instance, limits)
        # The other two models take a line's two ways to be the same, as their benchmarks do.
        self.draws_round_trips = (
            instance.is_city and instance.positions_m is not None and model.name in READERS
        )
        self.draws_round_trips &= limits.max_changes != 0
        self.links = (
            with_one_way_links(self.graph, instance) if self.draws_round_trips else self.graph
        )
        self.by_minutes = trades_route_minutes(model, limits)
        given = [
            line
            for line in (start.lines if start else ())
            if line.is_sketched or line.name in limits.locked
        ]
        lines = {
            line.name: line
            for line in (*instance.lines_today, *instance.bind(Network(tuple(given))).lines)
        }
        self.fixed = [line for line in lines.values() if line.fixed]
        self.timetabled = [line for line in lines.values() if not line.fixed]
        self.today = [instance.retimed(line) for line in self.timetabled]
        self.slots = max(limits.lines[1] if limits.max_changes != 0 else 0, len(self.today))
        self.estimates_moves = (
            instance.is_city and model.name in READERS and model.objective != "riders"
        )
        self.estimates_moves &= not (model.bus_types or model.crowding_weight)
        self.estimates_moves &= self.slots + len(self.fixed) >= FEWEST_LINES_TO_ESTIMATE
        self.today_routes = [
            self._nearest_legal(line.route) if limits.max_changes != 0 else ()
            for line in self.today
        ]
        # Under `shortest` all frequencies follow from the loads.
        self.keeps_timetables = instance.keeps_timetables and model.name != "shortest"
        self.may_stay = [
            self.keeps_timetables and line.is_unchanged and not any(headway_faults(line, limits))
            for line in self.timetabled
        ]
        self.round_trips = []
        if self.draws_round_trips:
            self.round_trips = [instance.round_trips_today.get(line.name) for line in self.today]
        self.encoding = self._make_encoding()
        self.streets = None
        if self.draws_round_trips:
            self.streets = make_streets(self.links, instance, limits, self.round_trips)
        self.coverage = make_coverage(evaluator.baseline, self.links, self.fixed + self.today)

    def with_bias(self, bias: Floats) -> SearchProblem:
        """Give the same problem, corrected for how far likely stops overstate coverage."""
        problem = copy(self)
        problem.coverage = replace(self.coverage, bias=np.array(bias, float))
        return problem

    def costs(self, solution: Solution) -> tuple[float, float]:
        """Give a solution's cost to the operator, and then its cost to passengers."""
        return solution.route_minutes if self.by_minutes else solution.fleet, solution.cost

    def legal_part(self, route: Sequence[int]) -> Route:
        """Give the longest stretch of a route that keeps the rules on shape."""
        start, length = longest_legal_part(self.graph, np.array(route, np.int32))
        return tuple(route[start : start + length])

    def _nearest_legal(self, wanted: Route) -> Route:
        """Find the legal route that has the most of a wanted route's nodes."""
        route = np.zeros(self.instance.size + 1, np.int32)
        best = self.legal_part(wanted)
        for way in (wanted, wanted[::-1]):
            for start in range(0, len(way) // 2, 2):
                length = shadow(self.graph, make_rng(start), np.array(way[start:], np.int32), route)
                part = self.legal_part(route[:length].tolist())
                best = max(best, part, key=lambda nodes: len(set(nodes) & set(wanted)))
        return best

    def _make_encoding(self) -> Encoding:
        limits = self.limits
        model = self.model
        today = self.today
        patterns = [pattern for line in self.fixed + today for pattern in line.patterns]
        routes = np.zeros(
            (len(today), ROUTE + max((len(line.route) for line in today), default=0)), np.int32
        )
        for slot, line in enumerate(today):
            nodes = list(dict.fromkeys(line.route))
            routes[slot, LENGTH] = len(nodes)
            routes[slot, ROUTE : ROUTE + len(nodes)] = nodes
        counts = [
            sum(len(line.patterns) for line in self.fixed),
            *(len(line.patterns) for line in today),
        ]
        figures = [
            (
                line.cycle_minutes(model),
                line.one_way_minutes,
                line.buses_per_hour or 0,
                own.shared_hours(model),
            )
            for line, own in zip(today, self.timetabled, strict=True)
        ]
        shortest, longest = limits.changed_headways
        timetabled = [
            pattern.share for line in self.fixed + self.timetabled for pattern in line.patterns
        ]
        types = [
            (model.bus_size(kind.name), kind.cost, inf if kind.owned is None else kind.owned)
            for kind in model.types_to_choose
        ]
        return Encoding(
            today_genes=self.genes(self.today_routes)[: len(today)],
            today_rows=np.cumsum(counts).astype(np.int32),
            today_figures=np.array(figures, float).reshape(-1, 4),
            today_routes=routes,
            **self._today_round_trips(),
            visits_in_row=np.array([len(pattern.nodes) for pattern in patterns], np.int32),
            share_of_row=np.array([pattern.share for pattern in patterns] + [1.0] * 2 * self.slots),
            timetabled_share_of_row=np.array(timetabled, float),
            today_ends=np.array([ends_to_share(line) for line in today], np.int32).reshape(-1, 2),
            shares_terminals=self.instance.clock_face,
            bus_types=np.array(types, float),
            locked=np.array(
                [
                    slot < len(today) and today[slot].name in limits.keep
                    for slot in range(self.slots)
                ]
            ),
            required=np.array(sorted(limits.required), np.int32),
            listed_frequencies=60 / np.array(limits.listed_headways, float),
            first_designed_row=len(patterns),
            min_frequency=60 / longest,
            max_frequency=60 / shortest if shortest else 1e12,
            min_run_minutes=float(limits.run_minutes[0]),
            max_run_minutes=float(limits.run_minutes[1]),
            layover_share=model.layover_share,
            layover_minutes=model.layover_minutes,
            min_lines=limits.lines[0],
            max_lines=limits.lines[1],
            max_changes=self.slots if limits.max_changes is None else limits.max_changes,
            max_overlap=limits.max_overlap,
            keeps_timetables=self.keeps_timetables,
            spare_hours=float(self.instance.spare_hours(model)),
        )

    def _today_round_trips(self) -> dict[str, Any]:
        visit_count = max(
            (
                len(round_trip.out + round_trip.back)
                for round_trip in self.round_trips
                if round_trip
            ),
            default=0,
        )
        genes = np.zeros((len(self.round_trips), ROUTE + visit_count), np.int32)
        paths = np.full((len(self.round_trips), visit_count + 2), -1, np.int32)
        slowness = np.ones(len(self.round_trips))
        for slot, round_trip in enumerate(self.round_trips):
            if round_trip:
                put_round_trip(genes[slot], round_trip)
                path = [node for pattern in round_trip.patterns for node in (*pattern.nodes, -1)]
                paths[slot, : len(path)] = path
                slowness[slot] = round_trip.slowness(self.instance.link_minutes)
        return {"today_round_trips": genes, "today_paths": paths, "today_slowness": slowness}

    @property
    def most_visits(self) -> int:
        """The most stop visits on a designed line's two ways, or on one that stands for both."""
        return self.graph.max_nodes * (2 if self.draws_round_trips else 1)

    def make_table(self) -> PatternTable:
        return make_table(
            self.fixed + self.today, spare_rows=2 * self.slots, spare_visits=self.most_visits
        )

    def goal(self, target: FrontTarget) -> Goal:
        return Goal(
            fleet=NO_FLEET_LIMIT if target.fleet is None else target.fleet,
            price=float(target.price),
            shares_buses=self.model.name != "shortest",
            connected=self.limits.connected,
            limits=np.array([penalty.limit(self.limits) for penalty in PENALTIES], float),
            gives_way=np.isin(PENALTY_NAMES, list(self.limits.may_give_way)),
            change_minutes=float(self.limits.change_minutes),
            coverage=self.coverage,
            all_trips=float(demand_under(self.instance, self.model).sum()) or 1.0,
            bus_capacity=self.model.bus_capacity,
            crowding_weight=self.model.crowding_weight,
            trips_per_node=self.instance.total_trips / self.instance.size,
        )

    def genes(self, routes: Sequence[Route]) -> Ints:
        """Encode some routes, with no buses yet.

        A slot that holds the route nearest to today's line runs as today.
        """
        genes = np.zeros((self.slots, ROUTE + self.most_visits), np.int32)
        for slot, route in enumerate(routes):
            genes[slot, LENGTH] = len(route)
            genes[slot, ROUTE : ROUTE + len(route)] = route
            genes[slot, AS_TODAY] = slot < len(self.today) and route == self.today_routes[slot]
            genes[slot, TIMETABLED] = genes[slot, AS_TODAY] and self.may_stay[slot]
        return genes

    def genes_from(self, network: Network) -> Ints:
        """Encode as much of a network as these limits allow."""
        slot_of = {(line.name, line.streets): slot for slot, line in enumerate(self.today)}
        genes = self.genes([])
        types = [kind.name for kind in self.model.types_to_choose]
        kept = {slot_of.get((line.name, line.streets)): line for line in network.changeable}
        free = [
            slot
            for slot in range(self.slots)
            if slot not in kept and not self.encoding.locked[slot]
        ]
        genes[self.encoding.locked] = self.encoding.today_genes[
            self.encoding.locked[: len(self.today)]
        ]
        bases = {line.name: slot for slot, line in enumerate(self.today)}
        for line in sorted(network.changeable, key=lambda line: not line.based_on):
            slot = slot_of.get((line.name, line.streets))
            if slot is not None:
                genes[slot] = self.encoding.today_genes[slot]
                genes[slot, TIMETABLED] &= line.is_unchanged
            elif free:
                slot = bases[line.based_on] if bases.get(line.based_on) in free else free[-1]
                if not self._put_line(genes[slot], slot, line):
                    continue
                free.remove(slot)
            else:
                continue
            genes[slot, BUSES] = (
                0 if genes[slot, TIMETABLED] else whole_buses(line.vehicle_hours(self.model))
            )
            genes[slot, BUS_TYPE] = types.index(line.bus_type) if line.bus_type in types else 0
        return genes

    def _put_line(self, genes: Ints, slot: int, line: Line) -> bool:
        """Encode a line as it is, or else as the nearest legal route.

        Give False if there is none.
        """
        round_trip = round_trip_of(line, self.instance.positions_m)
        if (
            self.streets
            and round_trip
            and len(round_trip.out + round_trip.back) <= self.most_visits
        ):
            put_round_trip(genes, round_trip)
            if is_legal_round_trip(self.streets, self.encoding, genes, slot):
                if round_trip.is_mirrored and not round_trip.is_loop:
                    genes[BACK] = 0
                return True
        route = self._nearest_legal(line.route)
        genes[[LENGTH, BACK, IS_LOOP]] = (len(route), 0, 0)
        genes[ROUTE : ROUTE + len(route)] = route
        return bool(route)

    def network(self, solution: Solution) -> Network:
        """Decode a solution."""
        lines: list[Line] = []
        for slot, (genes, frequency) in enumerate(
            zip(solution.genes, solution.buses_per_hour, strict=True)
        ):
            bus_type = self.model.types_to_choose[genes[BUS_TYPE]].name
            if genes[TIMETABLED]:
                lines.append(self.timetabled[slot])
            elif genes[AS_TODAY]:
                lines.append(replace(self.today[slot], buses_per_hour=frequency, bus_type=bus_type))
            elif genes[LENGTH]:
                out = route_in(genes)
                back = way_back_in(genes) or None
                if back and genes[IS_LOOP]:
                    out = out + back[1:]
                    back = ()
                base = self.today[slot].name if slot < len(self.round_trips) else ""
                lines.append(
                    replace(
                        self.instance.line("", out, frequency, back=back, based_on=base),
                        bus_type=bus_type,
                    )
                )
        if (
            self.instance.today
            and self.keeps_timetables
            and lines == self.instance.changeable_today
        ):
            return self.instance.today
        return self.instance.with_fixed_lines(lines, "plan", self.fixed)
