"""What the planner charges for a change, and how it measures a constraint."""

import pytest

from gtfs_utndp import Rules
from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.planner.constraints import constraints_for
from gtfs_utndp.planner.objective import change_cost
from gtfs_utndp.planner.problem import PlanningProblem
from gtfs_utndp.planner.retiming import even_service
from gtfs_utndp.planner.search import Search


@pytest.fixture(scope="module")
def today(day_town):
    evaluator = DayEvaluator(day_town.instance, Rules(lines=(1, 5), max_changes=1))
    return Search(PlanningProblem(evaluator, None), seed=1).today


def constraint_called(today, name):
    return next(one for one in constraints_for(today) if one.name == name)


def test_most_lines_counts_the_lines_that_run(today):
    constraint = constraint_called(today, "most lines")
    assert constraint.bound == 5
    assert constraint.measure(today) == 4
    assert constraint.measure(today.changed({0: None})) == 3


def test_max_changes_allows_one_dropped_line_and_not_two(today):
    constraint = constraint_called(today, "max-changes")
    assert constraint.measure(today.changed({0: None})) <= constraint.bound
    assert constraint.measure(today.changed({0: None, 1: None})) > constraint.bound


def test_trimming_a_line_costs_more_and_more_for_each_rider_who_loses_it(today):
    problem = today.problem
    planned = today.lines[0]
    line = planned.route.line

    def cost_of_keeping(node_count):
        trimmed = problem.instance.line(line.name, line.route[:node_count], 4)
        return change_cost(problem, trimmed, planned.services, "")

    count = len(line.route)
    whole, most, little = map(cost_of_keeping, (count, 2 * count // 3, count // 3))
    assert whole < most < little
    assert little - most > most - whole


def test_thinning_a_line_costs_steeply_once_its_headway_has_doubled(today):
    planned = today.lines[0]

    def cost_of_thinning(factor):
        services = tuple(
            even_service(planned.route, number, factor * service.headway_minutes, {})
            for number, service in enumerate(planned.services)
        )
        return change_cost(today.problem, planned.route.line, services, "")

    assert cost_of_thinning(2) == pytest.approx(cost_of_thinning(1.5))
    assert (
        cost_of_thinning(4) - cost_of_thinning(2)
        > 4 * (cost_of_thinning(2.5) - cost_of_thinning(2))
        > 0
    )
