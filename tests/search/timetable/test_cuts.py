"""What the timetable search does when today's network is over its budget."""

import numpy as np
import pytest

from gtfs_utndp import Rules, evaluate
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.search.timetable.cuts import thinned_alike
from gtfs_utndp.search.timetable.run import TimetableRun


def search_under(city, **rules):
    return TimetableRun(evaluator_for(city.instance, Rules(**rules)), None, 1).search


@pytest.fixture(scope="module")
def cut(day_town):
    return search_under(day_town, hours="70%", keep_riders_percent=100)


def rank_with(bounds, value, **excess_by_name):
    excess = np.full(len(bounds.names), -1.0)
    for name, own in excess_by_name.items():
        excess[np.flatnonzero(bounds.names == name.replace("_", "-"))[0]] = own
    return bounds.rank(excess, value)


def test_a_cut_may_miss_a_default_only_for_a_large_gain(cut):
    within = rank_with(cut.bounds, -5)
    assert rank_with(cut.bounds, -2, keep_coverage=2) < within
    assert rank_with(cut.bounds, -4, keep_coverage=2) > within


def test_no_gain_pays_for_the_users_protection_the_stop_distance_or_the_plain_cut(cut):
    within = rank_with(cut.bounds, -50)
    for name in ("keep-riders", "max-stop-distance", "a plain cut", "platform hours"):
        assert rank_with(cut.bounds, 0, **{name: 0.01}) > within


def test_at_todays_budget_no_gain_pays_for_a_default(day_town):
    bounds = search_under(day_town).bounds
    assert rank_with(bounds, 50, keep_coverage=0.01) > rank_with(bounds, 0)


def test_a_cut_has_a_plan_in_hand_before_it_searches(day_town, cut):
    thinned = thinned_alike(cut.appraisal, cut.today, np.random.default_rng(1)).network()
    scored = evaluate(day_town.instance, thinned, Rules(hours="70%", keep_riders_percent=100))
    assert not {text.split(":")[0] for text in scored.violations} - {"keep-coverage", "max-losers"}
    assert scored.operation.vehicle_hours > 0.5 * cut.problem.today.operation.vehicle_hours
    assert cut.found[0].shortfall.rules > cut.found[-1].shortfall.rules == 0
