"""Choosing among options, against trying every set."""

from itertools import combinations

import numpy as np
import pytest

from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.search.timetable.candidate import Candidate
from gtfs_utndp.search.timetable.options import Option, Options, correct, total_effect
from gtfs_utndp.search.timetable.params import TimetableParams
from gtfs_utndp.search.timetable.problem import TimetableProblem
from gtfs_utndp.search.timetable.retiming import shifted
from gtfs_utndp.search.timetable.selection import Effect, Selection


def random_selection(seed):
    rng = np.random.default_rng(seed)
    effects = [Effect(rng.normal(), rng.normal(size=3)) for _ in range(9)]
    slots = [set(rng.integers(7, size=rng.integers(1, 3)).tolist()) for _ in effects]
    return Selection(rng.normal(size=3), np.array([1e3, 1e3, 0.5]), effects, slots, 0.05)


def plain_score(selection, numbers):
    slots = [slot for number in numbers for slot in selection.slots[number]]
    if len(slots) > len(set(slots)):
        return -np.inf
    gain = sum(selection.effects[number].gain - selection.least_gain for number in numbers)
    excess = selection.excess + sum(selection.effects[number].added_excess for number in numbers)
    return gain - selection.weights @ np.maximum(excess, 0)


@pytest.mark.parametrize("seed", range(15))
def test_the_set_that_is_chosen_is_the_best_of_all_that_are_not_refused(seed):
    selection = random_selection(seed)
    every_set = [set(own) for size in range(10) for own in combinations(range(9), size)]
    best = selection.best()
    most = max(plain_score(selection, own) for own in every_set)
    assert plain_score(selection, best) == pytest.approx(most, rel=1e-3)
    if best:
        most = max(plain_score(selection, own) for own in every_set if not own >= set(best))
        assert plain_score(selection, selection.best([best])) == pytest.approx(most, rel=1e-3)


def test_an_hour_is_worth_what_the_best_addition_that_is_left_out_would_gain():
    cut = Effect(-1.0, np.array([-10.0, 1.0]))
    additions = [Effect(3.0, np.array([6.0, 0.0])), Effect(2.0, np.array([8.0, 0.0]))]
    selection = Selection(
        np.array([0.0, -5.0]), np.full(2, 1e3), [cut, *additions], [{0}, {1}, {2}], 0.0
    )
    assert selection.best() == [0, 1]
    assert selection.prices() == pytest.approx([2 / 8, 0])


def test_an_error_is_laid_on_the_options_that_move_that_figure():
    options = [Option({0: None}), Option({1: None})]
    options[0].note_measured(Effect(3.0, np.array([1.0, 0.0])))
    options[1].note_measured(Effect(-1.0, np.array([0.0, 2.0])))
    correct(options, Effect(1.0, np.array([1.0, 3.0])))
    assert total_effect(options).gain == pytest.approx(1)
    assert [one.expected.gain for one in options] == pytest.approx([2.25, -1.25])
    assert options[1].expected.added_excess == pytest.approx([0, 3], abs=1e-6)
    assert options[0].effect.gain == 3 and not options[0].is_current


def test_a_step_can_be_undone_and_its_rivals_are_then_counted_from_it(day_town):
    problem = TimetableProblem(DayEvaluator(day_town.instance), None, TimetableParams())
    before = Candidate.of(problem, problem.today.network)
    line = before.lines[0]
    dropping = Option({0: None})
    dropping.note_measured(Effect(-2.0, np.array([-9.0])))
    shifting = Option({0: line.with_services({1: shifted(line, 1, {0: 60})})})
    shifting.note_measured(Effect(0.5, np.array([1.0])))
    options = Options(most_per_line=8)
    options.add(dropping)
    options.add(shifting)
    options.after_taking([dropping], before, before.changed(dropping.change))
    undoing, rival = options.measured()
    assert undoing.change == {0: line} and undoing.expected.gain == 2
    assert rival is shifting and (rival.expected.gain, *rival.expected.added_excess) == (2.5, 10)
