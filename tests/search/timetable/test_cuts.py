"""What the timetable search does when today's network is over its budget."""

import numpy as np
import pytest

from gtfs_utndp import Rules, evaluate
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.search.timetable.cuts import ProtectionWeight, thinned_alike
from gtfs_utndp.search.timetable.params import TimetableParams
from gtfs_utndp.search.timetable.run import TimetableRun

ROUND_SHARE = 0.01


def search_under(city, **rules):
    return TimetableRun(evaluator_for(city.instance, Rules(**rules)), None, 1).search


@pytest.fixture(scope="module")
def cut(day_town):
    return search_under(day_town, hours="70%", keep_riders_percent=100)


def after_rounds(search, weight, excess, prices, *, count=1, is_firm=False):
    """Give the weight and the prices after some rounds that all end alike."""
    protection_weight = ProtectionWeight(search.appraisal, weight)
    settings = search._round_settings("routes", float(is_firm), 0.5)
    for _ in range(count):
        capped = protection_weight.after_round(excess, prices, settings, ROUND_SHARE)
    return protection_weight.value, capped


def test_the_defaults_lose_weight_only_once_an_hour_has_its_highest_price(cut):
    penalties = cut.appraisal.penalties
    excess = penalties.excess(cut.today)
    weight, prices = after_rounds(cut, 1.0, excess, penalties.first_prices())
    assert weight == 1 and (prices == penalties.first_prices()).all()

    dear = 100 * penalties.first_prices()
    weight, prices = after_rounds(cut, 1.0, excess, dear)
    assert 0.5 < weight < 1
    assert (prices < dear / 10)[penalties.is_budget].all()

    weight, prices = after_rounds(cut, 1.0, excess, dear, count=100)
    assert weight == TimetableParams().least_weight and (prices == dear).all()


def test_they_regain_it_while_the_plan_keeps_its_rules_and_beats_the_plain_cut(cut):
    penalties = cut.appraisal.penalties
    prices = penalties.first_prices()
    within = np.full(len(prices), -1.0)
    assert after_rounds(cut, 0.1, within, prices, count=100)[0] == 1
    behind = np.where(penalties.is_plain_cut, 1.0, within)
    assert after_rounds(cut, 0.1, behind, prices)[0] < 0.1
    losing_riders = np.where(penalties.names == "keep-riders", 1.0, within)
    assert after_rounds(cut, 0.1, losing_riders, prices, is_firm=True)[0] < 0.1


def test_neither_the_users_protection_nor_the_stop_distance_loses_weight(cut):
    penalties = cut.appraisal.penalties
    assert set(penalties.names[penalties.loses_weight]) == {"keep-coverage", "max-losers"}


def test_at_todays_budget_nothing_loses_weight(day_town):
    search = search_under(day_town)
    over = np.full(len(search.prices), 10.0)
    weight, prices = after_rounds(search, 0.1, over, 100 * search.prices)
    assert weight == 1 and (prices == 100 * search.prices).all()


def test_a_cut_has_a_plan_in_hand_before_it_searches(day_town, cut):
    thinned = thinned_alike(cut.appraisal, np.random.default_rng(1)).network()
    scored = evaluate(day_town.instance, thinned, Rules(hours="70%", keep_riders_percent=100))
    assert not {text.split(":")[0] for text in scored.violations} - {"keep-coverage", "max-losers"}
    assert scored.operation.vehicle_hours > 0.5 * cut.problem.today.operation.vehicle_hours
    assert cut.found[0].shortfall.rules > cut.found[-1].shortfall.rules == 0
