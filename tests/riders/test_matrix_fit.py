"""The kernels behind counts and riders, against the plain twin."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtfs_utndp import Model
from gtfs_utndp.problem.market import SENSITIVITIES, appeal, riders
from gtfs_utndp.riders.assignment import interface
from gtfs_utndp.riders.assignment.door_to_door import labels
from gtfs_utndp.riders.assignment.pattern_table import make_table
from gtfs_utndp.riders.estimation.matrix_fit import BOARDING, Count, TodaysLoads, fit_matrix
from plain_door_to_door import door_to_door
from samples import random_case

MODEL = Model(name="door-to-door", unserved_minutes=90)


def todays_case(seed):
    instance, network = random_case(seed, walking=True, places=True, most_nodes=20)
    return replace(instance, today=replace(network, interlined=True))


def with_places(instance, **changes):
    return replace(instance, places=replace(instance.places, **changes))


@given(seed=st.integers(0, 10_000))
def test_tolls_come_to_those_of_the_plain_twins_loads(seed):
    """A toll for boarding that is paid back on alighting comes to a toll for each hop."""
    instance = todays_case(seed)
    # Whoever stays aboard at a join would ride a second pattern for nothing.
    lines = [
        replace(line, patterns=tuple(replace(one, runs_on=None) for one in line.patterns))
        for line in instance.today.lines
    ]
    instance = replace(instance, today=replace(instance.today, lines=tuple(lines)))
    loads = TodaysLoads(instance, MODEL)
    to_the_end = np.random.default_rng(seed).uniform(0, 1, loads.table.stops.shape)
    paid = loads.sum_along_trips(np.array([to_the_end, -to_the_end]))
    plain = door_to_door(instance, instance.today, MODEL)[2]
    expected = sum(
        np.dot(hops, -np.diff(to_the_end[row, : len(hops) + 1])) for row, hops in enumerate(plain)
    )
    assert (paid * instance.places.trips_per_hour).sum() == pytest.approx(
        expected, rel=2e-3, abs=0.05
    )


@given(seed=st.integers(0, 10_000))
def test_tolls_are_loading_run_backwards_through_joins_too(seed):
    instance = todays_case(seed)
    loads = TodaysLoads(instance, MODEL)
    trips = instance.places.trips_per_hour
    tolls = np.random.default_rng(seed).uniform(0, 1, (2, *loads.table.stops.shape))
    tolls[1, :, 0] = 0
    expected = (tolls * loads.events(trips)).sum()
    assert (loads.sum_along_trips(tolls) * trips).sum() == pytest.approx(
        expected, rel=2e-3, abs=0.05
    )


def test_a_flat_prior_is_brought_to_the_counts(town):
    loads = TodaysLoads(town.instance, Model.default(town.instance))
    trips = town.instance.places.trips_per_hour
    by_pattern = loads.events(trips)[BOARDING].sum(axis=1)
    calls = [
        [(BOARDING, row, call) for call in range(size)] for row, size in enumerate(loads.table.size)
    ]
    counts = [Count(events, count, 0.01) for events, count in zip(calls, by_pattern, strict=True)]
    flat = loads.events(np.ones_like(trips))[BOARDING].sum(axis=1)
    assert flat * by_pattern.sum() / flat.sum() != pytest.approx(by_pattern, rel=0.1)
    fitted = fit_matrix(loads, np.ones_like(trips), counts)
    assert loads.events(fitted)[BOARDING].sum(axis=1) == pytest.approx(by_pattern, rel=0.02)


@given(seed=st.integers(0, 10_000))
def test_riders_and_their_loads_agree_with_the_plain_logit(seed):
    instance = todays_case(seed)
    market = 10 * instance.places.trips_per_hour + 1
    odds = np.random.default_rng(seed).uniform(0, 2, market.shape)
    table = make_table(instance.today.lines, shares_buses=True)
    today = labels.Today(np.zeros_like(market), odds, 1.0)
    work = interface.prepare(with_places(instance, market=market), MODEL, table, today)
    score = interface.assign(work, table, True, MODEL.bus_capacity)[0]
    by_bus = riders(
        market,
        odds * appeal(labels.bus_costs(work.arrays), SENSITIVITIES[1], MODEL.unserved_minutes),
    )
    assert 1 / score == pytest.approx(by_bus.sum(), rel=1e-3, abs=1e-3)
    riding = with_places(
        instance, trips_per_hour=by_bus, walk_minutes=np.full(market.shape, np.inf)
    )
    for row, hops in enumerate(door_to_door(riding, riding.today, MODEL)[2]):
        assert table.load[row, : len(hops)] == pytest.approx(hops, rel=2e-3, abs=0.05)
