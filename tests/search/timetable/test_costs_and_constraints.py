"""What the timetable search charges for a change, and how it measures a constraint."""

from dataclasses import replace

import numpy as np
import pytest

from gtfs_utndp import Rules
from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.search.timetable.constraints import constraints_for
from gtfs_utndp.search.timetable.objective import change_cost
from gtfs_utndp.search.timetable.params import TimetableParams
from gtfs_utndp.search.timetable.problem import TimetableProblem
from gtfs_utndp.search.timetable.search import Search


@pytest.fixture(scope="module")
def today(day_town):
    evaluator = DayEvaluator(day_town.instance, Rules(lines=(1, 5), max_changes=1))
    return Search(TimetableProblem(evaluator, None, TimetableParams()), seed=1).today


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


def test_modelled_riders_depend_on_a_line_only_by_its_share_of_the_buses(day_town, today):
    modelled = today.problem.dependent_riders
    catchments = day_town.instance.catchments
    with_counts = replace(catchments, counted_boardings=np.ones(len(catchments.stop_numbers)))
    evaluator = DayEvaluator(replace(day_town.instance, catchments=with_counts))
    counted = TimetableProblem(evaluator, None, TimetableParams()).dependent_riders["1"]
    assert sum(counted.values()) == pytest.approx(1)
    shared = {node for name in "234" for node in modelled[name]} & counted.keys()
    assert shared
    assert all(modelled["1"][node] < 0.7 * counted[node] for node in shared)
    assert sum(modelled["1"].values()) > 0.5


def test_thinning_a_line_costs_steeply_until_it_is_as_good_as_dropped(today):
    planned = today.lines[0]

    def cost_of_thinning(factor):
        services = tuple(
            planned.route.layout.service(number, factor * service.headway_minutes, {})
            for number, service in enumerate(planned.services)
        )
        return change_cost(today.problem, planned.route.line, services, "")

    free, some, more, most, beyond = map(cost_of_thinning, (2, 2.5, 3, 6, 8))
    assert free == pytest.approx(cost_of_thinning(1.5))
    assert free < some < more < most
    assert most == pytest.approx(beyond)
