"""A plan as a list of changes: its words, its figures, and accepting all, none or a part of it."""

from dataclasses import replace

import pytest
from change_files import EVERY_KIND, answer, changes_in, written
from timetables import trips_of

from gtfs_utndp import InfeasibleError, InputError, MaxIterations, Network, evaluate, solve
from gtfs_utndp.adapters import read_network, read_result, write_outputs
from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.network import Decisions
from gtfs_utndp.timetabling.services import with_headways
from samples import nodes_along

SHORT = MaxIterations(1500)
CUT = {"kind": "headway", "line": "2", "minutes": 30}


@pytest.fixture(params=["town", pytest.param("day", marks=pytest.mark.slow)])
def planned(request):
    """A city, a plan of it, and the plan's folder."""
    city = request.getfixturevalue({"town": "town", "day": "day_town"}[request.param])
    return city, *(
        request.getfixturevalue(f"{request.param}_{part}") for part in ("result", "outputs")
    )


def test_accepting_all_gives_the_plan_and_none_gives_today(planned, tmp_path):
    city, result, folder = planned
    changes = changes_in(folder / "changes.toml")
    assert changes and trips_of(city, read_network(city, folder / "changes.toml")) == trips_of(
        city, result
    )
    none = written(tmp_path, *(one | {"accept": False} for one in changes))
    assert read_network(city, none) == city.instance.today


def test_each_change_alone_gives_its_lines_and_leaves_the_rest(planned, tmp_path):
    city, result, folder = planned
    today, plan = trips_of(city, city.instance.today), trips_of(city, result)
    altered = []
    for change in changes_in(folder / "changes.toml"):
        alone = answer(city, tmp_path, change, model=result.best.model)
        trips = trips_of(city, alone.network)
        altered += (routes := {trip.line for trip in trips ^ today})
        assert {one for one in trips if one.line in routes} == {
            one for one in plan if one.line in routes
        }
        assert alone.listed[0].alone.platform_hours == pytest.approx(
            change["alone"]["platform_hours"], abs=1
        )
    assert sorted(altered) == sorted({trip.line for trip in plan ^ today})


def test_the_words_alone_give_much_the_same_lines(planned, tmp_path):
    city, result, folder = planned
    words = [
        {key: one[key] for key in one if key != "exact"}
        for one in changes_in(folder / "changes.toml")
    ]
    trips, plan = (trips_of(city, one) for one in (answer(city, tmp_path, *words).network, result))
    start, end = city.about.window
    for line in {trip.line for trip in plan}:
        own, wanted = (
            [one for one in each if one.line == line and start <= one.start < end]
            for each in (trips, plan)
        )
        stops, stops_wanted = (
            {stop for one in each for stop in one.stop_ids} for each in (own, wanted)
        )
        assert len(own) == pytest.approx(len(wanted), rel=0.1, abs=2)
        assert len(stops & stops_wanted) > 0.7 * len(stops_wanted)


def test_an_edited_headway_keeps_the_planned_route(
    town, town_result, town_outputs, tmp_path, caplog
):
    [change] = (one for one in changes_in(town_outputs / "changes.toml") if "edits" in one)
    redraw, headway = change["edits"]
    assert (redraw["kind"], headway["minutes"]) == ("redraw", 15)
    edited = answer(town, tmp_path, change | {"edits": [redraw, headway | {"minutes": 5}]})
    own, before = (
        {one for one in trips_of(town, each) if one.line == "4"}
        for each in (edited.network, town_result)
    )
    assert {one.stop_ids for one in own} == {one.stop_ids for one in before} and not caplog.text
    assert 3 * sum(25200 <= one.start < 32400 for one in before) == pytest.approx(
        sum(25200 <= one.start < 32400 for one in own), abs=6
    )
    answer(town, tmp_path, change | {"edits": [headway]})
    assert "laid out from its words" in caplog.text
    with pytest.raises(InputError, match="`exact` is damaged"):
        answer(town, tmp_path, change | {"exact": change["exact"][:-40]})


def test_the_figures_are_those_of_the_networks_that_they_name(day_town, tmp_path):
    changes = [EVERY_KIND[0], CUT, EVERY_KIND[11], {"kind": "drop", "line": "4", "accept": False}]
    effects = answer(day_town, tmp_path, *changes)

    def hours(*own):
        network = read_network(
            day_town, written(tmp_path, *(one | {"accept": True} for one in own))
        )
        return (
            day_town.about.days_a_year
            * evaluate(day_town.instance, network).operation.platform_hours
        )

    first, _, _, rejected = effects.listed
    assert first.alone.platform_hours == pytest.approx(hours(changes[0]) - hours())
    assert first.in_plan.platform_hours == pytest.approx(hours(*changes[:3]) - hours(*changes[1:3]))
    assert rejected.in_plan.platform_hours == pytest.approx(hours(*changes) - hours(*changes[:3]))
    totals = [one.platform_hours for one in effects.running_totals]
    assert totals == pytest.approx([hours(*changes[:count]) - hours() for count in (1, 2, 3)])
    assert effects.running_totals[-1].riders == pytest.approx(
        effects.to_dict()["year"]["difference"]["riders"]
    )


def test_a_reason_is_made_from_the_changes_own_figures(day_town, tmp_path):
    more, dropped = answer(day_town, tmp_path, EVERY_KIND[0], {"kind": "drop", "line": "4"}).listed
    assert "Line 4 no longer runs along Maple Street, Quince Street" in dropped.reason
    effect = dropped.in_plan
    for words in (
        f"about {float(f'{effect.losing.trips:.2g}'):,.0f} trips a day",
        f"{effect.losing.mean_minutes:.0f} minutes longer",
        f"saves {round(-effect.platform_hours, -2):,.0f} platform hours a year",
        "frees 2 buses at the peak",
        "pays for all the hours",
    ):
        assert words in dropped.reason
    assert "shorter" not in dropped.reason and effect.riders[1] < 0 < more.in_plan.riders[0]
    assert "needs 2 more buses" in more.reason and "160 trips a day, in place of 112" in more.reason


def test_riders_pivot_on_generalised_time(day_town, tmp_path):
    """A small saving brings 2% to 3% more riders for each minute, and no change brings none."""
    lane = answer(
        day_town, tmp_path, {"kind": "speed", "street": "Ivy Street", "percent_quicker": 10}
    )
    year, effect = lane.to_dict()["year"], lane.listed[0].alone
    minutes_a_year = 60 * effect.hours_saved * year["days"]
    assert minutes_a_year > 0
    assert effect.riders == pytest.approx((0.02 * minutes_a_year, 0.03 * minutes_a_year), rel=0.1)
    assert answer(day_town, tmp_path).to_dict()["year"]["difference"]["riders"] == (0, 0)


def test_two_lines_that_swap_tails_are_one_change(day_town):
    instance = day_town.instance
    first, second, *others = instance.lines_today
    corners = {
        "1": [
            (0, 0),
            (1600, 0),
            (1600, 800),
            (2400, 800),
            (2400, 1600),
            (3200, 1600),
            (3200, 0),
            (4000, 0),
        ],
        "2": [
            (0, 3200),
            (800, 3200),
            (800, 800),
            (1600, 800),
            (2400, 800),
            (2400, 3200),
            (4000, 3200),
        ],
    }
    lines = []
    for line in (first, second):
        redrawn = instance.line(
            line.name, nodes_along(instance, corners[line.name]), based_on=line.name
        )
        lines.append(
            with_headways(day_town.day_periods, redrawn, [15] * 3, evaluate(instance).model)
        )
    plan = MappedPlan(day_town, Network((*lines, others[0])))
    assert sorted(list(one.lines) for one in plan.changes.listed) == [["1", "2"], ["4"]]


@pytest.mark.slow
def test_the_best_change_comes_first(day_town, day_result):
    listed = MappedPlan(day_town, day_result).changes.listed
    gains = [one.alone.time_saved_percent for one in listed]
    assert len(listed) > 1 and gains[0] > 0 and gains[0] > gains[-1]


@pytest.mark.parametrize(
    "name", ["town", "day_town", pytest.param("week_town", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_a_search_keeps_the_accepted_and_spends_what_is_left(name, request, tmp_path):
    city = request.getfixturevalue(name)
    odd = {"kind": "headway", "line": "2", "minutes": 31}
    start = answer(city, tmp_path, odd, {"kind": "drop", "line": "3", "during": "19:00-20:00"})
    result = solve(city.instance, start=start.network, stop=SHORT, workers=2)
    trips, at_start = trips_of(city, result), trips_of(city, start.network)
    assert trips != at_start and {trip.line for trip in trips ^ at_start}.isdisjoint({"2", "3"})
    assert result.best.feasible and result.best.fleet <= result.today.fleet
    write_outputs(city, result, tmp_path / "plan")
    changes = changes_in(tmp_path / "plan" / "changes.toml")
    assert changes[0].items() > odd.items() and len(changes) > 2
    assert trips_of(city, read_network(city, tmp_path / "plan" / "changes.toml")) == trips
    assert read_result(tmp_path / "plan", city)[1].best.feasible


@pytest.mark.slow
def test_a_search_saves_what_an_accepted_change_spends(day_town, tmp_path):
    start = answer(day_town, tmp_path, {"kind": "headway", "line": "3", "minutes": 10}).network
    result = solve(day_town.instance, start=start, stop=SHORT, workers=2)
    assert result.best.operation.platform_hours <= result.today.operation.platform_hours
    assert {trip for trip in trips_of(day_town, start) if trip.line == "3"} < trips_of(
        day_town, result
    )
    every_line = [{"kind": "headway", "line": name, "minutes": 10} for name in "1234"]
    with pytest.raises(InfeasibleError, match="accepted changes alone take"):
        solve(day_town.instance, start=answer(day_town, tmp_path, *every_line).network, stop=SHORT)


@pytest.mark.slow
def test_a_rejected_change_is_not_proposed_again(day_town, day_result, day_outputs, tmp_path):
    changes = [one | {"accept": False} for one in changes_in(day_outputs / "changes.toml")]
    start = answer(day_town, tmp_path, *changes).network
    result = solve(
        day_town.instance,
        day_result.rules,
        model=day_result.best.model,
        start=start,
        stop=MaxIterations(2000),
        workers=2,
    )
    before = {
        name: kind
        for name, kind in day_result.best.changes.items()
        if kind not in ("unchanged", "new")
    }
    assert before and all(result.best.changes[name] != kind for name, kind in before.items())
    evaluator = evaluator_for(day_town.instance, day_result.rules, day_result.best.model)
    evaluator.lock(start)
    repeated = [
        one for one in evaluator.evaluate(day_result.best.network).violations if "rejected" in one
    ]
    assert len(repeated) >= len(before)


@pytest.mark.slow
def test_a_lane_that_the_search_did_not_know_of_stays_off_its_lines(day_town, day_result, tmp_path):
    streets = [
        f"{tree} {kind}"
        for tree in ("Elm", "Ivy", "Maple", "Quince")
        for kind in ("Road", "Street")
    ]
    lane = {"kind": "speed", "street": streets, "percent_quicker": 20}
    decisions = Decisions(frozenset(), (), (lane | {"lines": list(day_result.best.changes)[:4]},))
    network = replace(day_result.best.network, decisions=decisions)
    first = MappedPlan(day_town, network).changes.listed[0]
    changed = {line.name for line in network.lines if not line.is_unchanged and line.name in "1234"}
    assert changed and changed <= set(first.table["except_lines"])


def test_a_large_city_estimates_each_change_and_blocks_the_whole(day_town, tmp_path, monkeypatch):
    changes = [EVERY_KIND[0], CUT, {"kind": "drop", "line": "4"}]
    exact = answer(day_town, tmp_path, *changes).to_dict()
    monkeypatch.setattr("gtfs_utndp.adapters.analysis.changes.year.MOST_TRIPS_TO_BLOCK_OFTEN", 10)
    quick = answer(day_town, tmp_path, *changes).to_dict()
    assert quick["year"] == exact["year"] and quick["changes"] != exact["changes"]
    for one, other in zip(quick["changes"], exact["changes"], strict=True):
        assert one["alone"]["platform_hours"] == pytest.approx(
            other["alone"]["platform_hours"], rel=0.1
        )
        assert one["alone"]["peak_buses"] == other["alone"]["peak_buses"]


def test_a_very_long_list_ends_with_one_change_for_the_rest(day_town, monkeypatch):
    monkeypatch.setattr("gtfs_utndp.adapters.analysis.changes.packages.MOST_PACKAGES", 2)
    listed = MappedPlan(day_town, Network(day_town.instance.lines_today[:1])).changes.listed
    assert sorted(list(one.lines) for one in listed) == [["2"], ["3", "4"]]
