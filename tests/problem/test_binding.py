"""A network is timed and checked by the instance that scores it, and defaults yield to what was
asked.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gtfs_utndp import InputError, MaxIterations, Rules, evaluate, solve
from gtfs_utndp.adapters import Plan, load_city, write_gtfs
from samples import instance_of


def slower(instance):
    return replace(
        instance, link_minutes={hop: 2 * minutes for hop, minutes in instance.link_minutes.items()}
    )


def test_a_network_takes_the_times_of_the_instance_that_scores_it():
    instance = instance_of({"AB": 4, "BC": 6}, {"AC": 1})
    assert evaluate(slower(instance), instance.network(["ABC"], [6])).passenger_cost == 20 + 5


def test_todays_lines_follow_edited_links_too(town):
    edited = slower(town.instance)
    own = evaluate(edited)
    given = evaluate(edited, town.instance.today)
    assert (
        own.to_dict() == given.to_dict()
        and own.vehicle_hours > 1.9 * evaluate(town.instance).vehicle_hours
    )


def test_nodes_are_matched_by_id():
    network = instance_of({"BC": 1}, {}).network(["BC"], [6])
    assert evaluate(instance_of({"AB": 4, "BC": 6}, {"BC": 1}), network).passenger_cost == 6 + 5


@pytest.mark.parametrize("model", ["baaj", "shortest", "strategies"])
def test_another_instances_network_is_refused_everywhere(mandl, model, tmp_path):
    rivera = load_city("rivera").instance
    city = load_city("mandl")
    foreign = rivera.network([[rivera.node_ids[node] for node in max(rivera.link_minutes)]], [6])
    for use in (
        lambda: evaluate(mandl, foreign, model=model),
        lambda: solve(mandl, model=model, start=foreign, stop=MaxIterations(1)),
        lambda: Plan(city, evaluate(rivera, foreign)),
        lambda: write_gtfs(city, foreign, tmp_path / "feed.zip"),
    ):
        with pytest.raises(InputError, match="mandl has no node"):
            use()


def test_a_start_that_uses_a_closed_link_is_still_a_start(mandl):
    start = solve(mandl, Rules(lines=6, fleet=110), stop=MaxIterations(2000), workers=1)
    closed = {(9, 10), (10, 9)}
    assert any(closed & set(pairwise(line.route)) for line in start.best.network.lines)
    edited = replace(
        mandl,
        link_minutes={hop: time for hop, time in mandl.link_minutes.items() if hop not in closed},
    )
    best = solve(
        edited, Rules(lines=6, fleet=110), start=start, stop=MaxIterations(2000), workers=1
    ).best
    assert not any(closed & set(pairwise(line.route)) for line in best.network.lines)


@pytest.mark.parametrize(
    "change",
    [
        {"terminals": frozenset({99})},
        {"banned_turns": frozenset({(0, 1, -4)})},
        {"positions_m": np.zeros((3, 2))},
    ],
)
def test_an_instance_checks_every_node_number(mandl, change):
    with pytest.raises(InputError):
        replace(mandl, **change)


@pytest.mark.parametrize("frequency", [0, -1, np.nan, np.inf])
def test_an_impossible_frequency_reaches_no_kernel(mandl, frequency):
    with pytest.raises(InputError, match="frequency"):
        evaluate(mandl, mandl.network([[1, 2]], [6]).at([frequency]))


def test_a_network_made_on_a_city_has_its_fixed_lines_and_names_of_its_own(town):
    today = town.instance.today
    instance = replace(
        town.instance,
        today=replace(today, lines=(*today.lines[:3], replace(today.lines[3], fixed=True))),
    )
    network = instance.network(
        [[instance.node_ids[node] for node in today.lines[1].route[:3]]], [4]
    )
    assert [(line.name, line.fixed) for line in network.lines] == [("N1", False), ("4", True)]


@pytest.mark.parametrize(
    ("rules", "printed"),
    [
        (Rules(max_run_minutes=10), "5–10 min one way"),
        (Rules(min_run_minutes=25), "25–50 min one way"),
        (Rules(max_headway_minutes=10, fleet=25, headways_minutes="any"), "headways of 5–10 min"),
        (Rules(min_run_minutes=10, max_run_minutes=10), "; 10 min one way"),
    ],
)
def test_a_default_yields_to_the_other_end_of_its_range(town, rules, printed):
    assert printed in solve(town.instance, rules, stop=MaxIterations(300), workers=1).summary()
