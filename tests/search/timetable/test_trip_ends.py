"""The quick estimate of platform hours and the count of connections, against plain statements."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.search.timetable.candidate import Candidate
from gtfs_utndp.search.timetable.moves import MOVES, Neighbourhood
from gtfs_utndp.search.timetable.params import TimetableParams
from gtfs_utndp.search.timetable.problem import TimetableProblem
from gtfs_utndp.search.timetable.trip_ends import (
    FLEET,
    READY,
    TERMINAL,
    WAY,
    WAY_READY,
    WEIGHT,
    with_lines_replaced,
)
from gtfs_utndp.timetabling.pulses import KEY, connections_per_arrival, in_order, visit_keys


def changed_candidates(city, count, seed=0):
    """Today's network, and networks that are each one more random move from it."""
    evaluator = DayEvaluator(city.instance)
    today = Candidate.of(TimetableProblem(evaluator, None, TimetableParams()), city.instance.today)
    rng = np.random.default_rng(seed)
    candidates = [today]
    while len(candidates) <= count:
        near = Neighbourhood(candidates[-1], today, range(len(today.lines)), rng)
        change = near.pick(MOVES).operator(near, near.pick(candidates[-1].running_lines))
        if change and all(line and line.running for line in change.values()):
            candidates.append(candidates[-1].changed(change))
    return candidates


def plain_hours_between_trips(table, terminals):
    def saving(end, start):
        (*left, pull_in), (*reached, pull_out) = terminals[[end[TERMINAL], start[TERMINAL]]]
        metres = np.hypot(*np.subtract(left, reached))
        ready = end[READY] + (1.3 * metres / (30 / 3.6) if metres > 600 else 0)
        if end[WAY] == start[WAY] != -1:
            ready = min(ready, end[WAY_READY])
        can_follow = end[FLEET] == start[FLEET] and ready <= start[KEY] // 2
        return can_follow * (pull_in + pull_out - start[KEY] // 2 + end[KEY] // 2 + 1800)

    paid = sum(terminals[row[TERMINAL], 2] * row[WEIGHT] for row in table)
    linked = set()
    for is_local in (True, False):
        for at, start in enumerate(table):
            ends = [one for one in range(at) if table[one, KEY] % 2 == 0 and one not in linked]
            if is_local:
                ends = [one for one in ends if table[one, TERMINAL] == start[TERMINAL]]
                ends = [one for one in ends if start[KEY] // 2 - table[one, KEY] // 2 <= 600]
            options = [(saving(table[one], start), one) for one in ends]
            if start[KEY] % 2 and at not in linked and (best := max(options, default=(0,)))[0] > 0:
                linked |= {at, best[1]}
                paid -= (best[0] - 1800) * start[WEIGHT]
    return paid / 1000 / 3600


def test_the_estimate_is_what_its_plain_statement_gives(scheduled_town):
    for candidate in changed_candidates(scheduled_town, 12)[::4]:
        terminals = candidate.problem.trip_ends.terminals
        plain = plain_hours_between_trips(candidate.trip_ends, terminals)
        assert candidate.hours_between_trips == pytest.approx(plain)


@pytest.mark.parametrize("city", ["day_town", "scheduled_town"])
@pytest.mark.slow
def test_the_estimate_follows_the_exact_blocks(city, request):
    chains = [changed_candidates(request.getfixturevalue(city), 40, seed) for seed in range(4)]
    candidates = [one for chain in chains for one in chain]
    estimated = np.array([one.platform_hours for one in candidates])
    exact = np.array([one.with_exact_blocks().platform_hours for one in candidates])
    assert exact.max() > 1.1 * exact.min()
    # Random moves leave far more standing time than any plan has, which is the hard case.
    assert estimated[0] == pytest.approx(exact[0], rel=0.001)
    assert np.mean(np.abs(estimated / exact - 1)) < 0.03
    steps = [np.diff(own.reshape(len(chains), -1)).ravel() for own in (estimated, exact)]
    assert np.corrcoef(*steps)[0, 1] > 0.85
    scored = candidates[0].problem.evaluator.today
    assert exact[0] == pytest.approx(scored.operation.platform_hours)


@given(seed=st.integers(0, 10_000))
def test_replacing_lines_keeps_a_table_in_order(seed):
    rng = np.random.default_rng(seed)
    old, new = ([in_order(rng.integers(50, size=9), line) for line in range(4)] for _ in range(2))
    is_replaced = rng.random(4) < 0.5
    table = with_lines_replaced(old[0][:0], is_replaced, old)
    merged = with_lines_replaced(
        table, is_replaced, [new[at] for at in np.flatnonzero(is_replaced)]
    )
    rows = [row for at in range(4) for row in (new if is_replaced[at] else old)[at].tolist()]
    assert merged.tolist() == sorted(rows)


@given(seed=st.integers(0, 10_000))
def test_connections_are_counted_as_a_plain_loop_counts_them(seed):
    rng = np.random.default_rng(seed)
    places, lines, leaves = (rng.integers(most, size=80) for most in (2, 5, 2))
    seconds = 60 * rng.integers(1, 90, 80)
    visits = in_order(visit_keys(places, seconds, is_departure=False) + leaves, lines)

    def connections(arrival):
        is_later = (leaves == 1) & (places == places[arrival]) & (seconds >= seconds[arrival])
        others = set(lines[is_later]) - {lines[arrival]}
        waits = [seconds[is_later & (lines == one)].min() - seconds[arrival] for one in others]
        return np.interp(waits, [300, 600], [1, 0]).sum()

    arrivals = (np.flatnonzero((leaves == 0) & (places == place)) for place in range(2))
    plain = [np.mean([connections(one) for one in own]) for own in arrivals]
    assert connections_per_arrival(visits, 2) == pytest.approx(plain)
