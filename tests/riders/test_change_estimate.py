"""Prices against their plain twin, and against the full scores that they stand in for."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

import plain_change_estimate
from gtfs_utndp import Model
from gtfs_utndp.riders.assignment import interface
from gtfs_utndp.riders.assignment.change_estimate.estimator import estimate_change, reset
from gtfs_utndp.riders.assignment.change_estimate.flows import READERS, make_estimator, read_flows
from gtfs_utndp.riders.assignment.pattern_table import make_table
from gtfs_utndp.riders.assignment.sampling import by_origin
from samples import random_case


class Priced:
    """A network that has been assigned, with room to put another line in the place of one."""

    def __init__(self, instance, lines, model):
        self.lines = lines
        self.table = make_table(lines, spare_rows=4, spare_visits=60)
        self.work = interface.prepare(instance, model, self.table)
        self.cost = interface.assign(self.work, self.table, True, model.bus_capacity)[0]
        self.prices = make_estimator(self.work.arrays, self.table)
        read_flows(self.work.arrays, self.table, self.prices)
        reset(self.prices, self.table)

    def swap(self, number, new, *, commit=False):
        first = sum(len(line.patterns) for line in self.lines[:number])
        other = make_table([new], spare_visits=60)
        old = range(first, first + len(self.lines[number].patterns))
        spare = len(self.table.size) - 4
        table = replace(
            self.table, **{name: getattr(self.table, name).copy() for name in ("size", "frequency")}
        )
        table.size[old] = 0
        for name in ("stops", "minutes", "access", "size", "frequency"):
            getattr(table, name)[spare : spare + len(new.patterns)] = getattr(other, name)
        rows = [*old, *range(spare, spare + len(new.patterns))]
        self.prices.rows[: len(rows) + 1] = len(rows), *rows
        return estimate_change(self.prices, table, commit)[0]


@given(seed=st.integers(0, 10_000))
def test_a_price_agrees_with_its_plain_twin(seed):
    instance, network = random_case(seed, walking=True, most_nodes=24)
    model = Model(name="strategies", wait_weight=2)
    *lines, new = [*network.lines[:1], *network.lines]
    lines = [replace(line) for line in lines]
    priced = Priced(instance, lines, model)
    arrays = priced.work.arrays
    labels, alightings = (
        by_origin(arrays.sample, blocks) for blocks in (arrays.labels, arrays.alightings)
    )
    expected = plain_change_estimate.estimate_change(
        instance, model, lines, lines[0], new, labels, alightings
    )
    # Asking twice shows that asking changes nothing.
    assert [priced.swap(0, new) for _ in range(2)] == pytest.approx(
        [expected] * 2, rel=2e-3, abs=1e-4 * priced.cost
    )


@pytest.mark.parametrize("name", READERS)
def test_prices_rank_changes_as_full_scores_do(town, name):
    instance = town.instance
    rng = np.random.default_rng(0)
    model = Model.default(instance, name=name)
    lines = instance.today.lines
    priced = Priced(instance, lines, model)
    estimates = []
    truths = []
    for number in rng.integers(len(lines), size=40).tolist():
        donor = lines[number if rng.random() < 0.6 else rng.integers(len(lines))]
        new = replace(donor, name="new", buses_per_hour=rng.uniform(1, 8))
        estimates.append(priced.swap(number, new))
        truths.append(
            Priced(instance, [*lines[:number], new, *lines[number + 1 :]], model).cost - priced.cost
        )
    assert spearmanr(estimates, truths).statistic > 0.8
    assert 1 / 1.5 < np.median(np.divide(truths, estimates)) < 1.5


def test_a_committed_change_is_not_paid_for_twice(town):
    instance = town.instance
    main = max(instance.changeable_today, key=lambda line: line.buses_per_hour)
    idle = [replace(main, name=name, buses_per_hour=0.01) for name in "ab"]
    priced = Priced(instance, [*idle, *instance.today.lines], Model.default(instance))
    extra = replace(main, buses_per_hour=12)
    first = priced.swap(0, extra, commit=True)
    second = priced.swap(1, extra)
    reset(priced.prices, priced.table)
    assert first < 2 * second < 0
    assert priced.swap(1, extra) == pytest.approx(first, rel=1e-3)
