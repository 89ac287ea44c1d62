"""Budgets as shares and ranges, and what a range gives."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from gtfs_utndp import InfeasibleError, InputError, MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.adapters import build_city, read_result, write_city, write_outputs
from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.budgets import levels_percent
from gtfs_utndp.search.timetable.run import TimetableRun
from gtfs_utndp.search.timetable.steps import StepList
from gtfs_utndp.timetabling.all_alike import all_alike
from judges import day_counts
from samples import TOWN_FILES

NO_HALT = np.zeros(1, np.int32)


@pytest.mark.parametrize(
    ("ends", "levels"),
    [
        ((70, 120), [70, 80, 90, 100, 110, 120]),
        ((85, 95), [85, 86, 88, 90, 92, 94, 95]),
        ((72, 101), [72, 75, 80, 85, 90, 95, 100, 101]),
        ((50, 200), [50, 75, 100, 125, 150, 175, 200]),
    ],
)
def test_a_ranges_levels_are_its_ends_and_round_shares_between(ends, levels):
    assert levels_percent(*ends) == levels


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"hours": "0%"}, "above 0"),
        ({"hours": "-10%"}, "above 0"),
        ({"hours": "nan%"}, "above 0"),
        ({"hours": "120%-70%"}, "smaller end"),
        ({"hours": "70%-1200"}, "both ends"),
        ({"hours": "70%-80%-90%"}, "such as 85%"),
        ({"budget": "most"}, "such as 85%"),
        ({"hours": "8500%"}, "at most 1000%"),
        ({"hours": "70%-90%", "fleet": (8, 12)}, "not of both"),
    ],
)
def test_a_share_or_range_that_makes_no_sense_is_refused(rules, message):
    with pytest.raises(InputError, match=message):
        Rules(**rules)


def test_a_share_bounds_the_hours_the_running_hours_and_the_buses(day_town):
    today = evaluate(day_town.instance)
    limits = evaluator_for(day_town.instance, Rules(hours="85%")).limits
    assert limits.budget.vehicle_hours == pytest.approx(0.85 * today.operation.vehicle_hours)
    assert limits.budget.running_hours == pytest.approx(0.85 * today.operation.running_hours)
    assert limits.fleet == (today.fleet, today.fleet)
    model = Model.default(day_town.instance, cost_per_hour=80, cost_per_bus=100)
    costed = evaluator_for(day_town.instance, Rules(budget="70-150%"), model)
    assert costed.limits.budget.money == pytest.approx(1.5 * costed.today.operation.cost)
    assert costed.limits.fleet[1] == np.ceil(1.5 * today.fleet)
    assert evaluate(day_town.instance, rules=Rules(hours="99%")).violations[0].startswith("hours")
    assert evaluate(day_town.instance, rules=Rules(hours="100%")).feasible


@pytest.mark.parametrize("share", [0.7, 1.25])
def test_changing_every_headway_alike_keeps_the_streets_and_the_span(day_town, share):
    evaluator = evaluator_for(day_town.instance)
    today = evaluator.today.operation
    alike = evaluator.evaluate(all_alike(evaluator.periods, evaluator.model, share)).operation
    # Platform hours move in steps, as whole buses come and go.
    assert share <= alike.platform_hours / today.platform_hours < share + 0.1
    ratio = alike.running_hours / today.running_hours
    for before, after in zip(today.line_trips, alike.line_trips, strict=True):
        assert len(after) / len(before) == pytest.approx(ratio, abs=0.03)
        assert (after.start.min(), after.start.max()) == (before.start.min(), before.start.max())
    assert all(line.on_todays_streets for line in alike.lines)
    assert all_alike(evaluator.periods, evaluator.model, 1.0) is day_town.instance.today


def test_the_cuts_add_up_and_spare_a_line_that_must_be_kept(day_town):
    search = TimetableRun(
        evaluator_for(day_town.instance, Rules(keep=("1", "2", "3"))), None, 1
    ).search
    cuts = StepList(search, is_cut=True, seed=1)
    steps = cuts.up_to(20, NO_HALT)
    assert [step.line for step in steps if step.period is None] == ["4"]
    assert all(step.vehicle_hours < 0 < step.boardings for step in steps)
    assert steps[-1].gives_way and steps[-1].buses_on_road < search.today.under_way.max()
    # Laid out and routed afresh, the network that they leave has the figures that they add up to.
    search.go_on_from(cuts.current.network())
    scored = evaluate(day_town.instance, cuts.current.network())
    today = evaluate(day_town.instance).operation
    assert scored.operation.vehicle_hours == pytest.approx(
        today.vehicle_hours + sum(one.vehicle_hours for one in steps)
    )
    access = search.appraisal.gains_percent(search.rounds.plan)[1]
    assert sum(step.access_percent for step in steps) == pytest.approx(access, abs=0.01)
    harm_per_hour = [step.rider_hours / -step.vehicle_hours for step in steps]
    third = len(steps) // 3
    assert np.mean(harm_per_hour[:third]) < np.mean(harm_per_hour[-third:])


def test_a_headway_that_saves_no_trip_is_passed_over():
    # In a period of half an hour, a bus every 30, 40 or 60 minutes is one trip each way.
    city = build_city(**TOWN_FILES, day=["06:00-06:30", "06:30-20:00"], places=30)
    rules = Rules(change="headways")
    search = TimetableRun(evaluator_for(city.instance, rules), None, 1).search
    steps = StepList(search, is_cut=True, seed=1).up_to(10, NO_HALT)
    assert any(step.period == 0 for step in steps)
    shortest_trip_hours = (
        min(line.trips.seconds.min() for line in search.today.running_lines) / 3600
    )
    assert max(step.vehicle_hours for step in steps) <= -shortest_trip_hours / 2


def test_the_additions_stop_at_the_top_of_the_range(day_town):
    search = TimetableRun(evaluator_for(day_town.instance), None, 1).search
    steps = StepList(search, is_cut=False, seed=1).up_to(115, NO_HALT)
    hours = (
        np.cumsum([step.platform_hours for step in steps])
        / evaluate(day_town.instance).operation.platform_hours
    )
    assert hours[-2] < 0.15 <= hours[-1]
    assert all(step.headway_after_minutes < step.headway_before_minutes for step in steps)
    assert sum(step.rider_hours for step in steps) < 0


@pytest.fixture(scope="module")
def curve(day_town):
    model = Model.default(day_town.instance, cost_per_hour=80)
    rules = Rules(hours="70%-120%", keep_riders_percent=90)
    return solve(day_town.instance, rules, model=model, stop=MaxIterations(7000), workers=2)


@pytest.fixture(scope="module")
def folder(day_town, curve, tmp_path_factory):
    write_outputs(day_town, curve, path := tmp_path_factory.mktemp("curve"))
    return path


@pytest.mark.slow
def test_each_level_keeps_its_budget_and_beats_the_cheaper_one_and_the_plain_way(curve, folder):
    table = pd.read_csv(folder / "budget_curve.csv")
    today = table.iloc[0]
    plans = table[table.network == "plan"].set_index("percent")
    alike = table[table.network == "every headway alike"].set_index("percent")
    assert plans.index.tolist() == [70, 80, 90, 100, 110, 120]
    assert (plans.running_hours <= plans.index / 100 * today.running_hours + 1e-6).all()
    assert (plans.platform_hours <= plans.index / 100 * today.platform_hours + 1e-6).all()
    assert plans.gain_percent.is_monotonic_increasing
    assert (plans.gain_percent > alike.gain_percent).all()
    assert curve.best is curve.front[3] and all(one.feasible for one in curve.front)
    # The user's own protection never gives way, and the curve marks the defaults that do.
    assert all(one.protections["keep-riders"] >= 90 for one in curve.front)
    assert curve.front[0].conceded and not curve.best.conceded
    assert plans.gave_way.fillna("").tolist() == [", ".join(one.conceded) for one in curve.front]


@pytest.mark.slow
def test_the_break_even_lies_where_the_gain_crosses_zero(day_town, curve):
    routed = MappedPlan(day_town, curve).budget_curve
    point = routed.break_even
    plans = [level["plan"] for level in routed.levels]
    [(below, above)] = (
        pair for pair in pairwise(plans) if pair[0]["gain_percent"] < 0 <= pair[1]["gain_percent"]
    )
    hours = routed.figures_today["platform_hours"] - point.hours_saved
    assert below["platform_hours"] < hours <= above["platform_hours"]
    assert point.hours_saved_a_year == pytest.approx(point.hours_saved * 5 / 7 * 365, rel=1e-3)
    assert point.money_saved_a_year == pytest.approx(80 * point.hours_saved_a_year)
    nearest = min(routed.levels, key=lambda level: abs(level["plan"]["platform_hours"] - hours))
    losers = routed.break_even_sentences()[1]
    assert f"Some are worse off even so. In the plan for {nearest['percent']:.0f}%" in losers
    assert f"{nearest['plan']['losing_10_percent']:.1f}% of trips take" in losers


@pytest.mark.slow
def test_any_level_is_exported_and_the_curve_is_read_back_whole(curve, folder, run):
    again = read_result(folder)[1]
    assert [one.network for one in again.front] == [one.network for one in curve.front]
    assert again.budget_curve.cuts == curve.budget_curve.cuts
    assert again.limits.budget == curve.limits.budget and again.best is again.front[3]
    printed = run(f"export {folder.as_posix()} --hours 90% -o ninety --json")
    assert printed["plan"]["day"] == again.front[2].to_dict()["day"]
    assert day_counts("ninety/gtfs.zip")[0] == pytest.approx(
        printed["plan"]["day"]["running_hours"]
    )
    assert "The cheapest takes" in run(f"export {folder.as_posix()} --hours 50% -o none", 2)
    assert "one figure" in run(f"export {folder.as_posix()} --budget 80%-90% -o none", 2)


@pytest.mark.slow
def test_a_whole_day_takes_a_range_of_fleets(day_town, run, tmp_path):
    write_city(day_town, tmp_path / "day.gpkg")
    today = evaluate(day_town.instance).fleet
    search = "--iterations 2000 --workers 2"
    printed = run(f"solve day.gpkg --fleet {today - 1}-{today + 1} {search} -o out --json")
    levels = printed["budget_curve"]["levels"]
    assert [
        level["plan"]["buses"] <= today + step
        for level, step in zip(levels, (-1, 0, 1), strict=True)
    ] == [True] * 3
    assert run(f"export out --fleet {today - 1} -o fewer --json")["plan"]["fleet"] <= today - 1
    assert json.loads((tmp_path / "out/result.json").read_text())["settings"]["iterations"] == 2000


@pytest.mark.slow
def test_levels_run_side_by_side_on_a_dask_cluster(day_town, monkeypatch):
    from distributed import Client

    running = set()
    most_at_once = []
    search = TimetableRun.run

    def watched(run, scheduler, propose):
        running.add(run)
        most_at_once.append(len(running))
        try:
            return search(run, scheduler, propose)
        finally:
            running.remove(run)

    monkeypatch.setattr(TimetableRun, "run", watched)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        result = solve(
            day_town.instance,
            Rules(hours="99%-101%"),
            stop=MaxIterations(400),
            workers=2,
            executor=client.get_executor(pure=False),
        )
    assert len(result.front) == 3 and max(most_at_once) == 2


@pytest.mark.slow
def test_a_budget_that_cannot_be_met_names_what_it_would_take(day_town):
    rules = Rules(hours="10%", keep_riders_percent=100)
    with pytest.raises(
        InfeasibleError, match=r"takes [\d.]+ vehicle-hours \(\d\d% of today's\) and \d+ buses"
    ):
        solve(day_town.instance, rules, stop=MaxIterations(1500), workers=2)
