"""What the timetable search charges for a change, and how it measures a constraint."""

from dataclasses import replace

import numpy as np
import pytest

from gtfs_utndp import Rules
from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.riders.routing.sampled_scan import LOSS, MINUTES
from gtfs_utndp.search.timetable.constraints import constraints_for
from gtfs_utndp.search.timetable.objective import change_cost
from gtfs_utndp.search.timetable.params import TimetableParams
from gtfs_utndp.search.timetable.problem import TimetableProblem
from gtfs_utndp.search.timetable.retiming import at_headway, shifted
from gtfs_utndp.search.timetable.router import Router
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


def test_max_lines_changed_counts_every_kind_of_change(day_town):
    evaluator = DayEvaluator(day_town.instance, Rules(max_lines_changed=2))
    today = Search(TimetableProblem(evaluator, None, TimetableParams()), seed=1).today
    constraint = constraint_called(today, "max-lines-changed")
    first, second, *_ = today.running_lines
    retimed = second.with_services({1: shifted(second, 1, {0: 60})})
    assert constraint.measure(today) == 0
    assert constraint.measure(today.changed({first.slot: None, second.slot: retimed})) == 2


def test_a_line_has_one_price_with_more_for_new_streets_and_for_steps_in_its_headway(today):
    problem = today.problem
    planned = today.lines[0]
    line = planned.route.line

    def services_at(*headways):
        return tuple(planned.route.layout.service(at, one, {}) for at, one in enumerate(headways))

    trimmed = problem.instance.line(line.name, line.route[:-2], 4)
    assert change_cost(problem, line, services_at(30, 30, 30)) == 1
    assert change_cost(problem, trimmed, services_at(30, 30, 30)) == 2
    assert change_cost(problem, line, services_at(10, 30, 10)) == pytest.approx(1.3)


def test_a_loss_counts_for_more_than_a_gain(day_town):
    search = Search(TimetableProblem(DayEvaluator(day_town.instance), None, TimetableParams()), 1)
    without_line = search.today.changed({0: None})
    routed = Router(search.measurer.walks, search.measurer.sample, without_line.lines).totals()
    added_minutes = (routed - search.today.routed)[:, MINUTES].sum()
    assert search.today.routed[:, LOSS].sum() == 0
    assert 0.5 * added_minutes < routed[:, LOSS].sum() < added_minutes
    time, access = search.appraisal.gains_percent(replace(without_line, routed=routed))
    assert search.appraisal.points(replace(without_line, routed=routed)) < 1.5 * time + access / 4


def test_shifting_the_whole_timetable_is_no_loss(day_town):
    search = Search(TimetableProblem(DayEvaluator(day_town.instance), None, TimetableParams()), 1)
    earlier = {
        line.slot: line.with_services(
            {at: shifted(line, at, {0: -180, 1: -180}) for at in range(3)}
        )
        for line in search.today.running_lines
    }
    totals = (
        Router(search.measurer.walks, search.measurer.sample, search.today.changed(earlier).lines)
        .totals()
        .sum(axis=0)
    )
    assert totals[LOSS] < 0.0005 * totals[MINUTES]


def test_pruning_undoes_a_change_that_gains_nothing_and_keeps_one_that_gains(day_town):
    evaluator = DayEvaluator(day_town.instance, Rules(hours="150%"))
    search = Search(TimetableProblem(evaluator, None, TimetableParams()), seed=1)
    first, *_, last = search.today.running_lines
    rng = np.random.default_rng(0)
    fuller = first.with_services({at: at_headway(first, at, 7.5, rng) for at in first.running})
    nudged = last.with_services({0: shifted(last, 0, {0: -60})})
    search.go_on_from(search.today.changed({first.slot: fuller, last.slot: nudged}).network())
    search.prune(search.rounds.plan)
    lines = search.found[-1].candidate.running_lines
    assert [line.is_changed for line in lines] == [True, False, False, False]


def test_a_busy_period_may_not_get_fewer_buses_than_the_quiet_period_beside_it(today):
    line = today.lines[0]
    assert today.problem.trips_per_hour[0] > 1.15 * today.problem.trips_per_hour[1]

    def faults_at(*headways):
        services = {at: line.route.layout.service(at, one, {}) for at, one in enumerate(headways)}
        return line.with_services(services).trip_faults

    assert (faults_at(10, 15, 15), faults_at(15, 10, 10)) == (0, 1)
