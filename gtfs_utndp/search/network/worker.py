"""One worker's arrays, and the things that it can do with a candidate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf
from time import perf_counter

import numpy as np

from ..._jit.bound import Bound
from ...arrays import Floats, Ints
from ...evaluation.frequencies import MAX_ROUNDS, apply_max_load_rule, share_fleet
from ...problem.network import WHOLE_TOLERANCE, whole_buses
from ...riders.assignment import interface
from ..shared.params import AnnealingParams
from ..shared.stopping import MaxIterations, StoppingCriterion
from .annealing.judging import (
    BEST,
    CHANGE_COST,
    COST,
    CURRENT,
    FIRST_EXCESS,
    HARD_VIOLATIONS,
    WEIGHTS,
    AnnealingRun,
    judge,
)
from .annealing.loop import anneal, prepare_candidate
from .annealing.mirrored import alter_route
from .annealing.moves import ROUND_TRIP_ODDS, Moves
from .annealing.state import GAINED, MOVE_BUSES, MOVES_IN_FOCUS, MoveState, move_odds
from .cities.batches import EstimatedBatches
from .cities.round_trip_moves import alter_round_trip
from .encoded.coverage import LAST_ROW
from .encoded.encoding import (
    AS_TODAY,
    BACK,
    BUS_COST,
    BUS_TYPE,
    BUSES,
    CYCLE,
    FREQUENCY,
    IS_LOOP,
    LENGTH,
    ROUTE,
    SHARED_HOURS,
    TIMETABLED,
    WorkingSolution,
    write_frequencies,
    write_lines,
)
from .encoded.fleet import count_buses, shared_buses
from .encoded.hard_violations import find_twin, list_buses_to_carry
from .encoded.penalties import PENALTY_NAMES, STIFFENING, least_prices
from .encoded.rng import make_rng
from .encoded.route_moves import draw_legal
from .encoded.solution import FrontTarget, Solution
from .search_problem import SearchProblem

MOST_TOP_UPS = 20
# A batch ends with a full score, which takes about this share of what making ready took.
CLOSING_SHARE = 0.7


class Worker:
    """Owns the arrays that the kernels write to, so that each thread needs its own."""

    def __init__(self, problem: SearchProblem, seed: int, halt: Ints) -> None:
        self.problem = problem
        self.table = problem.make_table()
        size = problem.instance.size
        slots = problem.slots
        table = self.table
        self.work = interface.prepare(problem.instance, problem.model, table, problem.costs_today)
        visited = table.stops[np.arange(table.stops.shape[1]) < table.size[:, None]]
        stops = len(problem.coverage.boardings)
        self.working = WorkingSolution(
            genes=problem.genes([]),
            figures=np.zeros((slots, FREQUENCY + 1)),
            visits_at=np.bincount(visited, minlength=size),
            marks=np.zeros(size, np.int32),
            stop_service=np.zeros((LAST_ROW + 1, stops)),
            reached=np.zeros(max(stops, len(problem.coverage.people)), np.bool_),
            buses_of_type=np.zeros(len(problem.encoding.bus_types)),
            pools=np.zeros((slots, 3), np.int64),
            pool_hours=np.zeros((slots, 2)),
        )
        scores = np.zeros((WEIGHTS + 1, CHANGE_COST + 1))
        self.weights = scores[WEIGHTS, FIRST_EXCESS:COST]
        # Fixed lines' rows point at one more line, which is never free.
        today = np.repeat(
            [slots, *range(len(problem.today))], np.diff(problem.encoding.today_rows, prepend=0)
        )
        self.slot_of_row = np.concatenate([today, np.arange(2 * slots) // 2]).astype(np.int32)
        self.mover = MoveState(
            rng=make_rng(seed),
            odds=move_odds(
                problem.encoding,
                moves_buses=problem.model.name != "shortest",
                estimated=problem.estimates_moves,
            ),
            tally=np.zeros((GAINED + 1, MOVE_BUSES + 1)),
            edited=np.zeros(2, np.int64),
            routes=np.zeros((4, size + 4 * table.stops.shape[1] + ROUTE), np.int32),
            spare_buses=np.zeros(slots, np.int64),
            fills_routes=False,
            marginal_minutes=np.zeros(slots),
            focus=np.zeros(2, np.int64),
            moves_in_focus=MOVES_IN_FOCUS if problem.estimates_moves else 0,
            in_district=np.ones(slots, np.bool_),
        )
        examples = problem.encoding, self.mover, self.working, 0, 0
        mirrored = Bound(alter_route, problem.graph, examples)
        round_trips = (
            Bound(alter_round_trip, problem.streets, examples) if problem.streets else mirrored
        )
        self.moves = Moves(
            mirrored, round_trips, ROUND_TRIP_ODDS if problem.draws_round_trips else 0.0
        )
        self.chain = AnnealingRun(
            work=self.work,
            table=table,
            encoding=problem.encoding,
            working=self.working,
            goal=problem.goal(FrontTarget()),
            mover=self.mover,
            current=problem.genes([]),
            best=problem.genes([]),
            scores=scores,
            samples=True,
            halt=halt,
        )
        self._runs: dict[FrontTarget, AnnealingRun] = {}

    def run_for(self, target: FrontTarget) -> AnnealingRun:
        if target not in self._runs:
            self._runs[target] = replace(self.chain, goal=self.problem.goal(target))
        return self._runs[target]

    def lay_out(self, genes: Ints) -> None:
        """Make the genes the working solution.

        A twin, or a slot needed to reach the fewest lines, gets a new route.
        """
        problem = self.problem
        working = self.working.genes
        route = self.mover.routes[0]
        working[:] = genes
        for tries_left in range(10 * problem.slots, -problem.slots - 1, -1):
            slot = find_twin(problem.encoding, working, self.working.marks)
            closed = np.flatnonzero((working[:, LENGTH] == 0) & (working[:, AS_TODAY] == 0))
            if slot < 0 and (
                len(working) - len(closed) >= problem.encoding.min_lines or tries_left <= 0
            ):
                break
            length = draw_legal(problem.graph, self.mover.rng, route, 100) if tries_left > 0 else 0
            slot = closed[-1] if slot < 0 else slot
            working[slot, [LENGTH, BACK, IS_LOOP]] = (length, 0, 0)
            working[slot, ROUTE : ROUTE + length] = route[:length]
        write_lines(problem.links, problem.encoding, self.working, self.table)

    def _buses_for(self, buses_per_hour: Floats | float) -> Ints:
        """Give each slot's whole buses at a frequency.

        A line that keeps its timetable has none of its own.
        """
        hours = np.minimum(buses_per_hour * self.working.figures[:, CYCLE] / 60, 1e9)
        buses = np.ceil(hours - WHOLE_TOLERANCE).astype(np.int64)
        return np.where(self.working.genes[:, TIMETABLED], 0, buses)

    def _shared_buses(self) -> int:
        return shared_buses(self.problem.encoding, self.working.genes)

    def _bus_costs(self) -> Floats:
        return np.asarray(
            self.problem.encoding.bus_types[self.working.genes[:, BUS_TYPE], BUS_COST]
        )

    def _fleet_in_use(self) -> int:
        """Count the fleet, without the buses that a line has and does not need at its frequency."""
        idle = self.working.genes[:, BUSES] - self._buses_for(self.working.figures[:, FREQUENCY])
        return whole_buses(
            count_buses(self.problem.encoding, self.working) - float(idle @ self._bus_costs())
        )

    def _spends(self, fleet: int) -> bool:
        """Say whether the lines' buses already spend the fleet, within their limits."""
        encoding = self.problem.encoding
        buses = self.working.genes[:, BUSES]
        least = self._buses_for(encoding.min_frequency)
        most = self._buses_for(encoding.max_frequency)
        if not (buses.any() and ((least <= buses) & (buses <= most)).all()):
            return False
        slack = inf if len(encoding.listed_frequencies) else encoding.bus_types[:, BUS_COST].max()
        return bool(0 <= fleet - count_buses(encoding, self.working) + WHOLE_TOLERANCE < slack)

    def _make_room(self, fleet: int) -> None:
        """Take lines out of today's timetable, largest first, until the fleet can be met."""
        genes = self.working.genes
        encoding = self.problem.encoding
        today = encoding.today_figures
        for slot in (
            np.argsort(-today[:, SHARED_HOURS], kind="stable").tolist()
            if encoding.keeps_timetables
            else ()
        ):
            least = self._buses_for(encoding.min_frequency).sum()
            if least + self._shared_buses() <= fleet and (least or self._shared_buses() == fleet):
                return
            if genes[slot, TIMETABLED]:
                genes[slot, TIMETABLED] = 0
                genes[slot, BUSES] = ceil(today[slot, SHARED_HOURS])

    def _begin(self, target: FrontTarget) -> Solution:
        """Score the working solution from the table, and make it both current and best."""
        chain = self.run_for(target)
        prepare_candidate(chain)
        chain.scores[BEST, HARD_VIOLATIONS] = inf
        judge(chain, inf, False)
        return self._solution(CURRENT)

    def _solution(self, which: int) -> Solution:
        """Copy out the working solution's genes, with the current or the best scores."""
        write_frequencies(self.problem.encoding, self.working, self.table)
        violations, *excess, cost, route_minutes, change_cost = self.chain.scores[which].tolist()
        beyond = dict(zip(PENALTY_NAMES, excess, strict=True))
        gives_way = self.problem.limits.may_give_way
        frequencies = self.working.figures[:, FREQUENCY]
        searched = self.problem.model.name != "shortest" or self.working.genes[:, BUSES].any()
        return Solution(
            genes=self.working.genes.copy(),
            buses_per_hour=tuple(frequencies.tolist()),
            hard_violations=violations,
            excess=beyond | dict.fromkeys(gives_way, 0.0),
            conceded=sum(beyond[name] for name in PENALTY_NAMES if name in gives_way),
            change_cost=change_cost,
            penalty=float(self.weights @ excess),
            cost=cost,
            route_minutes=route_minutes,
            fleet=self._fleet_in_use() if searched else 0,
            weights=self.weights.copy(),
        )

    def _buses_to_carry(self) -> Ints:
        buses = np.zeros(self.problem.slots, np.int64)
        list_buses_to_carry(
            self.problem.encoding, self.working, self.table, self.problem.model.bus_capacity, buses
        )
        return buses

    def at_max_load(self, genes: Ints, rounds: int = MAX_ROUNDS) -> Solution:
        """Score genes at the paper's frequencies, in whole buses.

        Buses are added wherever those leave a line overloaded.
        """
        problem = self.problem
        encoding = self.problem.encoding
        self.lay_out(genes)
        self.working.genes[:, TIMETABLED] = 0
        frequencies = np.zeros(problem.slots + 1)
        apply_max_load_rule(
            self.work,
            self.table,
            self.slot_of_row,
            encoding.share_of_row,
            frequencies,
            np.append(self.working.figures[:, CYCLE] > 0, False),
            encoding.min_frequency,
            problem.model.bus_capacity,
            rounds,
            inf if problem.instance.is_city else problem.limits.max_unserved_trips,
        )
        buses = self.working.genes[:, BUSES]
        buses[:] = self._buses_to_carry()
        for _ in range(MOST_TOP_UPS):
            solution = self._begin(FrontTarget())
            if not solution.excess["capacity"]:
                break
            needed = np.maximum(buses, self._buses_to_carry())
            if (needed == buses).all():
                break
            buses[:] = needed
        return solution

    def at_target(self, genes: Ints, target: FrontTarget, rounds: int) -> Solution:
        """Scale the genes' buses to the target's fleet, then refine the shares for some rounds.

        A line's waiting falls about as 1 / buses, so the best shares go as the root of marginal
        minutes × buses.
        """
        self.lay_out(genes)
        encoding = self.problem.encoding
        buses = self.working.genes[:, BUSES]
        if self.problem.model.name == "shortest" or target.fleet is None:
            buses[:] = 0
            solution = self._begin(target)
            if not target.fleet:
                return solution
            return replace(solution, fleet=int(self._buses_to_carry().sum()))
        if not (spent := self._spends(target.fleet)):
            self._make_room(target.fleet)
        fleet = max(target.fleet - self._shared_buses(), 0)
        least = self._buses_for(encoding.min_frequency)
        most = self._buses_for(encoding.max_frequency)
        shares = buses.astype(float) if buses.any() else self.working.figures[:, CYCLE]
        buses[:] = buses if spent else share_fleet(fleet, shares, least, most, self._bus_costs())
        found = [self._begin(target)]
        for _ in range(rounds):
            carrying = np.minimum(self._buses_to_carry(), most)
            if found[-1].excess["capacity"] and carrying @ self._bus_costs() <= fleet:
                floor = carrying
            else:
                floor = least
            shares = share_fleet(
                fleet,
                np.sqrt(np.maximum(self.mover.marginal_minutes, 0) * buses),
                floor,
                most,
                self._bus_costs(),
            )
            if (shares == buses).all() or self.chain.halt[0]:
                break
            buses[:] = shares
            found.append(self._begin(target))
        return min(found, key=lambda solution: solution.rank(target))

    def put_back(
        self, start: Solution, target: FrontTarget, is_late: Callable[[], bool]
    ) -> Solution:
        """Undo, one at a time, each change that does not earn its cost."""
        today = self.problem.encoding.today_genes
        best = self.at_target(start.genes, target, 0)
        for slot in range(self.problem.slots):
            genes = best.genes.copy()
            genes[slot] = today[slot] if slot < len(today) else 0
            is_change = genes[slot, TIMETABLED] if slot < len(today) else best.genes[slot, LENGTH]
            if is_change and not best.genes[slot, TIMETABLED] and not is_late():
                best = min(
                    best,
                    self.at_target(genes, target, 1),
                    key=lambda solution: solution.rank(target),
                )
        return best

    def _reweigh(self, factors: Floats, least: Floats) -> None:
        """Raise the price of a limit while it is broken, and lower it while it is kept.

        A price that rose fast would freeze the search at the first network that nearly keeps the
        limit.
        """
        broken = self.chain.scores[CURRENT, FIRST_EXCESS:COST] > 0
        np.maximum(self.weights * np.where(broken, factors, factors**-0.5), least, out=self.weights)

    def anneal(
        self,
        start: Solution,
        target: FrontTarget,
        temperatures: tuple[float, float],
        stop: StoppingCriterion,
        started_at: float,
        params: AnnealingParams,
    ) -> tuple[Solution, Solution, int]:
        """Cool geometrically.

        Return the last network, the best, and the number of candidates scored.
        """
        problem = self.problem
        hot, cold = temperatures
        least = least_prices(self.at_target(start.genes, target, 0).cost, target, problem.limits)
        self.weights[:] = np.maximum(start.weights, least)
        free_to_grow = (
            target == FrontTarget()
            and problem.limits.run_minutes[1] == problem.limits.max_detour == inf
        )
        mover = replace(self.mover, fills_routes=problem.model.name == "shortest" and free_to_grow)
        chain = replace(self.run_for(target), mover=mover)
        in_full = Bound(judge, chain, (inf, True))
        batches = None
        if problem.estimates_moves:
            seed = int(mover.rng[0])
            batches = EstimatedBatches(
                chain, problem.links, self.moves, problem.model.name, start.experience, seed
            )
            batches.begin()
        closing_seconds = (perf_counter() - started_at) * CLOSING_SHARE if batches else 0.0
        asked = scored = 0
        chunk = params.batch_candidates // 4 if batches else 1
        while (
            done := stop(perf_counter() + closing_seconds - started_at, asked)
        ) < 1 and not chain.halt[0]:
            if isinstance(stop, MaxIterations):
                if batches:
                    chunk = params.batch_candidates
                else:
                    chunk = ceil(stop.iterations / params.temperature_steps)
                chunk = min(chunk, stop.iterations - asked)
            chunk_began = perf_counter()
            temperature = hot * (cold / hot) ** done
            if batches:
                judged = batches.step(temperature, chunk)
                chunk = judged or chunk
            else:
                judged = anneal(chain, problem.links, self.moves, in_full, temperature, chunk, -1)[
                    0
                ]
            asked += chunk
            scored += judged
            now = perf_counter()
            step = min(stop(now + closing_seconds - started_at, asked), 1) - done
            self._reweigh(max(hot / cold, 1.0) ** (STIFFENING * step), least)
            if isinstance(stop, MaxIterations):
                continue
            if batches:
                pace = chunk / max(now - chunk_began - closing_seconds, (now - chunk_began) / 4)
                left = stop.seconds - (now + closing_seconds - started_at)
                chunk = max(1, min(params.batch_candidates, int(pace * left)))
            else:
                wanted = min(params.chunk_seconds, stop.seconds / params.temperature_steps)
                chunk = max(1, min(4 * chunk, int(chunk * wanted / (now - chunk_began))))
        last = replace(self._solution(CURRENT), experience=batches.experience if batches else None)
        self.lay_out(self.chain.best)
        best = self._solution(BEST)
        if problem.model.name == "shortest" and target.fleet:
            # Their buses follow from their loads, which the loop does not keep.
            last, best = (self.at_target(found.genes, target, 0) for found in (last, best))
        return last, best, scored
