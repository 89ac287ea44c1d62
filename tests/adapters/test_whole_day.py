"""A day in periods: its demand, its budget, and its timetable as the exported feed shows it."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import partridge
import pytest

from gtfs_utndp import InfeasibleError, InputError, MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.adapters import (
    FeedSettings,
    Plan,
    build_city,
    load_city,
    read_result,
    write_city,
    write_gtfs,
)
from gtfs_utndp.problem.limits import CLOCK_FACE_MINUTES
from judges import bus_blocks, day_counts, departures_of, notices
from samples import MONDAY, TOWN, TOWN_FILES, town_feed, write_feed


def test_todays_day_is_counted_as_its_feed_has_it(day_town):
    day = evaluate(day_town.instance).to_dict()["day"]
    assert (day["running_hours"], day["on_road"]) == pytest.approx(
        day_counts(TOWN / "gtfs", MONDAY)
    )


def test_a_morning_matrix_comes_back_in_the_evening(day_town, town):
    morning, _, evening = (period.zone_trips for period in day_town.periods)
    surplus = town.zone_trips - town.zone_trips.T
    assert np.allclose(morning / morning.sum(), town.zone_trips / town.zone_trips.sum(), atol=1e-4)
    assert np.corrcoef(surplus.ravel(), (evening - evening.T).ravel())[0, 1] < -0.99


def test_a_matrix_with_hours_gives_each_period_its_own_rows(tmp_path):
    rows = [(101, 105, 7, 30), (101, 105, 8, 10), (105, 101, 17, 25), (102, 105, 12, 8)]
    pd.DataFrame(rows, columns=["origin", "destination", "hour", "trips"]).to_csv(
        tmp_path / "od.csv", index=False
    )
    files = TOWN_FILES | {"od": tmp_path / "od.csv", "osm": None}
    city = build_city(**files, day=["06:00-08:30", "08:30-20:00"], places=20)
    assert [period["trips"] for period in city.figures()["periods"]] == pytest.approx([35, 38])
    pd.read_csv(files["od"]).drop(columns="trips").to_csv(files["od"], index=False)
    with pytest.raises(InputError, match="cannot tell the origin, destination and trips"):
        build_city(**files)


def test_counts_are_fitted_period_by_period():
    city = build_city(**TOWN_FILES, counts=TOWN / "counts.csv", day="auto", places=40)
    assert city.fit.line_wape_percent < 10
    assert city.line_fit.counted.sum() == pytest.approx(
        pd.read_csv(TOWN / "counts.csv").boardings.sum(), rel=0.02
    )


@pytest.mark.parametrize(
    ("day", "cause"),
    [
        (["06:00-09:00", "10:00-12:00"], "must start when"),
        (["02:00-04:00", "04:00-09:00"], "no bus leaves in 02:00-04:00"),
        (["morning"], "not a window"),
    ],
)
def test_periods_that_make_no_day_are_refused(day, cause):
    with pytest.raises(InputError, match=cause):
        build_city(**TOWN_FILES, day=day)


@pytest.mark.slow
def test_the_plans_feed_is_valid_within_its_budget_and_can_be_run(day_result, day_outputs):
    feed = day_outputs / "gtfs.zip"
    plan = day_result.best.to_dict()
    assert notices(feed) == set()
    assert bus_blocks(feed) == (plan["fleet"], [])
    hours, peak = day_counts(feed)
    assert (hours, peak) == pytest.approx((plan["day"]["running_hours"], plan["day"]["on_road"]))
    tables = partridge.load_geo_feed(str(feed))
    metres = tables.shapes.set_index("shape_id").to_crs(32631).length
    km = tables.trips.shape_id.map(metres).sum() / 1e3
    blocks = pd.read_csv(day_outputs / "blocks.csv")
    platform_hours = (blocks.minutes.sum() + blocks.layover_after_minutes.sum()) / 60
    assert 17_500 < 80 * platform_hours + 1.5 * km + 100 * plan["fleet"] <= 19_000 * 1.01
    assert pd.read_csv(day_outputs / "lines.csv").cost.sum() == pytest.approx(plan["day"]["cost"])


@pytest.mark.slow
def test_changed_lines_run_round_headways_and_end_no_earlier(day_result, day_outputs):
    changed = [line for line in day_result.best.network.lines if not line.is_unchanged]
    headways = {
        one.headway_minutes for line in changed for one in line.services if one and one.directions
    }
    assert headways and headways <= set(CLOCK_FACE_MINUTES)
    plan, today = (
        departures_of(*feed).groupby(["route_id", "direction_id"]).start.max()
        for feed in ([day_outputs / "gtfs.zip"], [TOWN / "gtfs", MONDAY])
    )
    assert (plan - today).dropna().min() >= 0


def at_random_minutes(network, rng):
    def moved(service):
        ways = (
            way._replace(phase=60 * int(rng.integers(60)), departures=(), patterns=())
            for way in service.directions
        )
        return service._replace(directions=tuple(ways), shifts_seconds=())

    lines = (
        replace(line, services=tuple(one and moved(one) for one in line.services))
        for line in network.lines
    )
    return replace(network, lines=tuple(lines))


@pytest.mark.slow
def test_every_period_gains_and_chosen_minutes_beat_random_ones(day_town, day_result):
    check = Plan(day_town, day_result).check
    rng = np.random.default_rng(0)
    assert len(check["periods"]) == 3 and all(
        period["gain_percent"] > 0 for period in check["periods"]
    )
    others = [
        Plan(day_town, at_random_minutes(day_result.best.network, rng)).check for _ in range(3)
    ]
    assert check["gain_percent"] > np.mean([one["gain_percent"] for one in others])


@pytest.mark.slow
def test_a_day_is_stored_whole(day_result, day_outputs):
    again = read_result(day_outputs)[1].best
    assert [line.services for line in again.network.lines] == [
        line.services for line in day_result.best.network.lines
    ]
    assert (again.passenger_cost, again.fleet) == pytest.approx(
        (day_result.best.passenger_cost, day_result.best.fleet)
    )


def test_a_line_that_ends_early_or_a_period_left_bare_breaks_a_rule(day_town):
    today = day_town.instance.today
    first, *others = today.lines
    short = first.changed(services=(*first.services[:2], None))
    network = replace(today, lines=(short, *others))
    broken = " ".join(evaluate(day_town.instance, network).violations)
    assert "last trips: line 1 " in broken and "keep-riders" in broken
    allowed = Rules(earlier_last_trips_minutes=240)
    assert "last trips" not in " ".join(evaluate(day_town.instance, network, allowed).violations)


@pytest.mark.slow
def test_a_day_chooses_among_the_bus_types_that_are_owned(day_town):
    model = Model.default(day_town.instance, bus_types=(("mini", 25, 0.6, 5), ("standard", 50, 1)))
    best = solve(day_town.instance, model=model, stop=MaxIterations(2_000), workers=2).best
    assert 0 < best.buses_by_type["mini"] <= 5 and best.fleet <= 12


@pytest.mark.slow
def test_a_budget_that_cannot_be_met_names_its_rule(day_town, run, tmp_path):
    write_city(day_town, tmp_path / "day.gpkg")
    assert "hours" in run("solve day.gpkg --hours 5 --iterations 300 -o out", 3)
    assert "--cost-per-hour" in run("solve day.gpkg --budget 5000 -o out", 2)
    with pytest.raises(InfeasibleError, match="budget"):
        model = Model.default(day_town.instance, cost_per_hour=100)
        solve(day_town.instance, Rules(budget=600), model=model, stop=MaxIterations(300))
    assert not (tmp_path / "out").exists()


def test_a_window_has_no_budget_for_a_day():
    with pytest.raises(InputError, match="--day"):
        solve(load_city("mandl").instance, Rules(hours=100))


@pytest.mark.slow
def test_compare_takes_a_window(day_outputs, run):
    check = run(
        f"compare {day_outputs}/city.gpkg {day_outputs}/gtfs.zip --window 08:00-10:00 --json"
    )
    assert [period["leaving"] for period in check["periods"]] == ["08:00-09:00", "09:00-10:00"]


@pytest.mark.slow
def test_days_that_were_not_planned_run_as_today(day_town, day_result, tmp_path):
    tables = town_feed()
    tables["calendar"].append(["sat", 0, 0, 0, 0, 0, 1, 0, 20260105, 20261231])
    tables["trips"].append(["r1", "sat", "market", 0, "1-0"])
    tables["stop_times"] += [
        ["market", *row[1:]] for row in tables["stop_times"] if row[0] == "1-0"
    ]
    settings = FeedSettings(
        other_days=[write_feed(tmp_path / "today", tables)], start_date="2026-01-05"
    )
    write_gtfs(day_town, day_result, feed := tmp_path / "week.zip", settings)
    assert notices(feed, errors_only=True) == set()
    assert departures_of(feed, datetime.date(2026, 1, 10)).trip_id.tolist() == ["market"]
    assert day_counts(feed, MONDAY)[0] == pytest.approx(
        day_result.best.to_dict()["day"]["running_hours"]
    )
