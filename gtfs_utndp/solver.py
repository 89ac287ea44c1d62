"""`solve`: from an instance and rules to a result."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Executor, wait
from dataclasses import replace
from functools import partial

import numpy as np

from .errors import InfeasibleError, InputError, some
from .evaluation.day import DayEvaluator
from .evaluation.evaluator import Evaluator
from .evaluation.measures import Evaluation
from .evaluation.scoring import evaluator_for
from .problem.feasibility import refuse_impossible
from .problem.instance import Instance
from .problem.model import Model, choose_model
from .problem.network import Network, pooled_buses
from .problem.rules import Rules
from .search.network.compiling import finish_compiling
from .search.network.encoded.solution import FrontTarget
from .search.network.hybrid.schedule import HybridSearch
from .search.network.runs import Finds, run, seconds_to_score, warm_up
from .search.network.search_problem import SearchProblem
from .search.network.selection import Selection
from .search.network.worker import Worker
from .search.result import Result
from .search.shared.front import knee, non_dominated
from .search.shared.params import SearchParams, default_stop, usable_cores
from .search.shared.scheduler import Scheduler, scheduling
from .search.shared.stopping import MaxRuntime, StoppingCriterion, scaled
from .search.timetable.budget_range import BudgetRange
from .search.timetable.run import TimetableRun, can_plan

# Finding what new frequencies alone would gain needs time for so many full scores, up to a share of
# the budget.
RETIMING_SCORES = 8
MOST_RETIMING_SHARE = 0.2

logger = logging.getLogger(__name__)


def solve(
    instance: Instance,
    rules: Rules | None = None,
    *,
    model: Model | str | None = None,
    algorithm: str = "hybrid",
    stop: StoppingCriterion | None = None,
    seed: int = 1,
    workers: int | None = None,
    executor: Executor | None = None,
    start: Result | Evaluation | Network | None = None,
    front: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Choose routes and frequencies. Ctrl-C ends the search early and returns the best so far.

    Args:
        instance: The nodes, links and demand.
        rules: Limits on the plan. By default they come from today's network or the benchmark's
            convention.
        model: A model or its name. By default the instance's usual one.
        algorithm: `hybrid`, `anneal`, or the paper's `de-pso`, `pso-de`, `de` or `pso`.
        stop: `MaxRuntime` or `MaxIterations`. By default 0.3 s for each node, from 5 to 600; for a
            whole day, 0.5 s, from 10 to 420. A week, and a range of budgets, take longer.
        seed: With `MaxIterations` and the same `workers`, a seed repeats a run.
        workers: Tasks at a time. By default the cores, up to 8.
        executor: Runs the tasks. By default threads; a Dask client's executor spreads them over a
            cluster.
        start: Networks to go on from. Links that this instance lacks are left out of them. From a
            list of changes, the accepted ones are kept and the rejected ones are not made.
        front: Under `shortest`, trade mean time against route minutes.
        progress: Called now and then with the share done.

    Returns:
        The chosen network, the front, and today's network for comparison.

    Raises:
        InputError: An argument makes no sense, or the instance has no demand.
        InfeasibleError: No network was found that keeps the rules.
    """
    is_sound = isinstance(instance, Instance) and isinstance(model, Model | str | None)
    if is_sound and not instance.day:
        finish_compiling(choose_model(instance, model).name, is_city=instance.is_city)
    evaluator = evaluator_for(instance, rules, model)
    model = evaluator.model
    limits = evaluator.limits
    today = evaluator.today
    params = SearchParams(
        stop=stop or default_stop(instance, algorithm),
        algorithm=algorithm,
        seed=seed,
        workers=usable_cores() if workers is None else workers,
        front=front,
    )
    if instance.total_trips == 0:
        raise InputError(
            f"{instance.name} has no demand to plan for. Build it with --counts, or with --zones "
            "and --od or --gravity."
        )
    if len(model.bus_types) > 1 and params.follows_paper:
        raise InputError(
            f"The paper's {algorithm} cannot choose among bus types. Use hybrid or anneal."
        )
    again = partial(
        solve, model=model, algorithm=algorithm, seed=seed, workers=workers, executor=executor
    )
    first = start.best if isinstance(start, Result) else start
    if first is None:
        network = None
    else:
        network = instance.renumbered(first.network if isinstance(first, Evaluation) else first)
    if network:
        evaluator.lock(network)
        limits = evaluator.limits
        today = evaluator.today
    if isinstance(evaluator.rules.keep_coverage_percent, tuple):
        return _along_coverage(
            partial(again, instance),
            evaluator,
            evaluator.rules.keep_coverage_percent,
            params,
            start,
            progress,
        )
    if isinstance(evaluator, DayEvaluator) and evaluator.rules.ranges:
        return BudgetRange(evaluator, params, is_total=stop is not None).run(
            network, executor, progress
        )
    # Today's lines share their buses, so they may keep rules that no plan in whole buses could.
    if not (instance.day or (today and today.feasible)):
        refuse_impossible(instance, limits, model)
    if can_plan(evaluator, params):
        return _plan(evaluator, params, executor, network, progress)
    if limits.change == "times" or model.objective == "access" or limits.needs_timetable_search:
        raise InputError(
            "--change times and --objective access, and also --freeze and --max-lines-changed, "
            "and a start from a list of changes, need a city with today's timetable and the "
            "door-to-door model. In one window they also need one fleet, one size of bus, and "
            "the algorithm hybrid or anneal."
        )
    return _search_by_headways(evaluator, params, executor, start, network, progress)


def _search_by_headways(
    evaluator: Evaluator,
    params: SearchParams,
    executor: Executor | None,
    start: Result | Evaluation | Network | None,
    network: Network | None,
    progress: Callable[[float], None] | None,
) -> Result:
    """Run the network search.

    `network` is the start's own best, on this instance's nodes.
    """
    model = evaluator.model
    limits = evaluator.limits
    front = params.front
    problem = SearchProblem(evaluator, network)
    given, whole = _starting_points(evaluator, start)
    sample = warm_up(problem, params)
    selection = Selection(problem, evaluator)
    logger.info(
        "Searching by %s for %s, within: %s", params.algorithm, params.stop, limits.describe()
    )

    if executor:
        wait([executor.submit(warm_up, problem, params) for _ in range(params.workers)])
    starts = [problem.genes_from(network) for network in given]
    with scheduling(executor, params, progress) as scheduler:
        retimes = (
            bool(problem.today)
            and limits.max_changes != 0
            and model.name != "shortest"
            and not limits.locked
        )
        if isinstance(params.stop, MaxRuntime):
            scheduler.selection_share = selection.seconds_for(sample) / params.stop.seconds
            scheduler.scoring_share = (
                problem.estimates_moves and seconds_to_score(problem, sample) / params.stop.seconds
            )
        kept_back = 0.0
        if retimes:
            kept_back = max(
                params.frequencies_share,
                min(RETIMING_SCORES * scheduler.scoring_share, MOST_RETIMING_SHARE),
            )
        found = run(problem, evaluator.baseline, scheduler, starts, until=1 - kept_back)
        scored = selection.score(found, scheduler.is_late) + whole
        alone = None
        if retimes and not scheduler.interrupted:
            fleet = selection.one_fleet or selection.choose(scored, front=front)[1].fleet
            alone = _frequencies_alone(evaluator, fleet, scheduler)
            scored += [evaluator.evaluate_plan(alone.network)] if alone else []
    points, best = selection.choose(scored, front=front)
    logger.info(
        "Scored %d candidates; the chosen one costs %.0f", scheduler.candidates, best.passenger_cost
    )
    return replace(
        Result.given(best, evaluator),
        front=tuple(points),
        frequencies_alone=best if limits.max_changes == 0 else alone,
        convergence=_convergence(found, best),
        by_minutes=problem.by_minutes,
        **scheduler.record(),
    )


def _plan(
    evaluator: Evaluator,
    params: SearchParams,
    executor: Executor | None,
    start: Network | None,
    progress: Callable[[float], None] | None,
) -> Result:
    """Run the timetable search. In one window, the network search proposes a network to it."""
    instance = evaluator.instance
    if params.follows_paper:
        logger.warning(
            "The paper's %s knows no timetable, so the timetable search plans the whole day.",
            params.algorithm,
        )
    timetable_run = TimetableRun(evaluator, start, params.seed)
    proposes = not instance.day and evaluator.limits.change != "times"
    proposer = _Proposer(evaluator, params, start) if proposes else None
    with scheduling(executor, params, progress) as scheduler:
        return timetable_run.run(scheduler, proposer)


class _Proposer:
    """The network search, which is far quicker than routing where service is frequent.

    It counts a minute of waiting as one minute, as the timetable search does. At the usual weight
    it would trade time on board for shorter waits, and so slow the riders who time their trips.
    """

    def __init__(self, evaluator: Evaluator, params: SearchParams, start: Network | None) -> None:
        model = replace(evaluator.model, wait_weight=min(evaluator.model.wait_weight, 1.0))
        evaluator = Evaluator(evaluator.instance, evaluator.rules, model)
        if start:
            evaluator.lock(start)
        self.evaluator = evaluator
        self.problem = SearchProblem(evaluator, start)
        self.starts = [
            self.problem.genes_from(network) for network in _starting_points(evaluator, start)[0]
        ]
        self.scoring_seconds = seconds_to_score(self.problem, warm_up(self.problem, params))

    def __call__(self, scheduler: Scheduler, until: float) -> Network | None:
        if isinstance(scheduler.stop, MaxRuntime):
            scheduler.scoring_share = (
                self.scoring_seconds / scheduler.stop.seconds if self.problem.estimates_moves else 0
            )
            found = run(self.problem, self.evaluator.baseline, scheduler, self.starts, until=until)
        else:
            # Its candidates are far quicker to score, so it has a count of its own.
            own = Scheduler(scheduler.executor, scheduler.params)
            own.halt = scheduler.halt
            found = run(self.problem, self.evaluator.baseline, own, self.starts, until=1.0)
            scheduler.candidates += own.candidates
        target = FrontTarget(
            self.evaluator.limits.fleet[1] if self.evaluator.limits.fleet else None
        )
        best = min(found.solutions, key=lambda solution: solution.rank(target), default=None)
        return self.problem.network(best) if best else None


def _along_coverage(
    solve_one: Callable[..., Result],
    whole: Evaluator,
    span: tuple[float, float],
    params: SearchParams,
    start: Result | Evaluation | Network | None,
    progress: Callable[[float], None] | None,
) -> Result:
    """Share the budget among some levels of coverage.

    They go from the highest down, so that each starts from a plan that keeps it.
    """
    if whole.limits.spans_fleets:
        raise InputError("Give a range of fleets or of coverage, not both.")
    levels = np.unique(np.linspace(*span, params.coverage_targets))[::-1].tolist()
    results = list[Result]()
    share = scaled(params.stop, 1 / len(levels))

    def report(done: int, part: float) -> None:
        if progress:
            progress((done + part) / len(levels))

    for done, level in enumerate(levels):
        try:
            results.append(
                solve_one(
                    replace(whole.rules, keep_coverage_percent=level),
                    stop=share,
                    start=results[-1] if results else start,
                    progress=partial(report, done),
                )
            )
        except InfeasibleError as error:
            if level == levels[-1] and not results:
                raise
            logger.warning("No network keeps %.1f%% of today's coverage: %s", level, error)
        if results and results[-1].interrupted:
            if missing := [f"{one:.4g}%" for one in levels[done + 1 :]]:
                logger.warning("The search was interrupted before coverage of %s.", some(missing))
            break

    def costs(result: Result) -> tuple[float, float]:
        return -result.best.protections["keep-coverage"], result.best.objective_value

    curve = non_dominated(results, costs)
    return replace(
        curve[knee([costs(result) for result in curve])],
        coverage_curve=tuple(result.best for result in reversed(curve)),
        rules=whole.rules,
        limits=whole.limits,
        params=params,
        seconds=sum(result.seconds for result in results),
        candidates=sum(result.candidates for result in results),
        interrupted=results[-1].interrupted,
        convergence=(),
    )


def _starting_points(
    evaluator: Evaluator, start: Result | Evaluation | Network | None
) -> tuple[list[Network], list[Evaluation]]:
    """List the networks to start from, with today's last.

    Also score those that could be delivered as they are.
    """
    instance = evaluator.instance
    networks = []
    whole = []
    if isinstance(start, Result):
        given = [
            start.best.network,
            *(point.network for point in start.front if point is not start.best),
        ]
    else:
        given = [] if start is None else [start.network if isinstance(start, Evaluation) else start]
    for network in map(instance.renumbered, given):
        try:
            network = instance.bind(network)
            # Another feed's lines can be scored, but are no plan that could be written.
            whole += [] if network.interlined else [evaluator.evaluate_plan(network)]
        except InputError as error:
            logger.info("Only a part of the start fits: %s", error)
        networks.append(network)
    today = [evaluator.today] if evaluator.today else []
    return networks + [scored.network for scored in today], whole + today


def _frequencies_alone(whole: Evaluator, fleet: int, scheduler: Scheduler) -> Evaluation | None:
    """Search under the same rules with no line changed, for what is left of the budget."""
    instance = whole.instance
    model = whole.model
    assert instance.today is not None
    # Today's lines must run outside the zones too. Without those buses, new routes would look
    # better than they are.
    outside = sum(
        line.vehicle_hours(model) * line.outside_share for line in instance.today.changeable
    )
    target = FrontTarget(fleet if instance.keeps_timetables else fleet + pooled_buses(outside))
    evaluator = Evaluator(
        instance, replace(whole.rules, fleet=target.fleet, max_changes=0, lines=None), model
    )
    problem = SearchProblem(evaluator)
    hybrid = HybridSearch(problem, scheduler)
    first = Worker(problem, 0, scheduler.halt).at_target(
        problem.genes_from(instance.today), target, rounds=5
    )
    hybrid.search([target], [first], until=1.0)
    scored = evaluator.evaluate_plan(problem.network(hybrid.best[target]))
    return scored if scored.feasible else None


def _convergence(found: Finds, best: Evaluation) -> tuple[tuple[float, float], ...]:
    """List when the passenger cost fell, among networks with no more buses than the best."""
    points: list[tuple[float, float]] = []
    for seconds, solution in found.history:
        if (
            solution.feasible
            and solution.fleet <= best.fleet
            and (not points or solution.cost < points[-1][1])
        ):
            points.append((seconds, solution.cost))
    return tuple(points)
