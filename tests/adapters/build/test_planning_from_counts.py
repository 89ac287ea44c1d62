"""Cities fitted to counts, and cities of all modes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gtfs_utndp import InputError, MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.adapters import Plan, build_city, load_city, read_result, write_city, write_outputs
from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan
from gtfs_utndp.adapters.city.counted import POOR_FIT
from samples import TOWN, TOWN_FILES, town_feed, write_feed

COUNTS = TOWN / "counts.csv"


@pytest.mark.slow
def test_a_feed_and_counts_alone_make_a_city(run):
    built = run(
        "build --gtfs data/town/gtfs --counts data/town/counts.csv --places 80 -o city.gpkg --json"
    )
    assert built["counts_read"] == built["counts_matched"] == pd.read_csv(COUNTS).boardings.sum()
    assert (
        built["fit"]["line_r2"] > 0.97
        and built["fit"]["line_wape_percent"] < 5
        and built["fit"]["stop_r2"] > 0.4
    )
    assert not built["demand_modelled"]
    gains = run("solve city.gpkg --fleet 14 --iterations 1000 -o plan --json")["check"][
        "gain_by_matrix_percent"
    ]
    assert len(set(gains)) == 5 and min(gains) > 0


@pytest.mark.parametrize("by", ["route", "stop_id"])
def test_counts_by_line_or_by_stop_set_the_scale_whatever_the_matrix_says(by, tmp_path):
    counts = pd.read_csv(COUNTS).groupby(by).boardings.sum()
    counts.to_csv(path := tmp_path / "counts.csv")
    city = build_city(**TOWN_FILES, od_scale=50, counts=path, counts_scale=0.1, places=60)
    boardings = sum(calls.sum() for line in evaluate(city.instance).boardings for calls in line)
    assert boardings * city.about.hours == pytest.approx(0.1 * counts.sum(), rel=0.03)
    assert (city.fit.line_r2 is None, city.fit.stop_r2 is None) == (by == "stop_id", by == "route")


def test_a_counted_school_bus_runs_as_today(tmp_path):
    feed = town_feed()
    trips = pd.DataFrame(feed["trips"][1:], columns=feed["trips"][0])
    own = trips.trip_id[trips.route_id == "r1"].tolist()
    feed["frequencies"] = [row for row in feed["frequencies"] if row[0] not in own]
    feed["frequencies"] += [[trip_id, "08:00:00", "08:01:00", 3600] for trip_id in own]
    city = build_city(gtfs=write_feed(tmp_path, feed), counts=COUNTS, places=40)
    assert [line.name for line in city.instance.today.lines if line.fixed] == ["1"]


def test_keep_riders_goes_by_the_counts(counted_town):
    instance = counted_town.instance
    counts = pd.read_csv(COUNTS).groupby("stop_id").boardings.sum()
    fewer = replace(instance.today, lines=instance.today.lines[1:])
    served = counted_town.stop_points(
        [call.stop_id for line in fewer.lines for p in line.patterns for call in p.stops]
    )
    gaps = np.hypot(*(counted_town.stop_points(counts.index)[:, None] - served).T).min(axis=0)
    kept = evaluate(instance, fewer).to_dict()["protections"]["keep-riders"]
    assert kept == pytest.approx(100 * counts[gaps <= 400].sum() / counts.sum())
    assert kept < 98


def test_a_counted_city_is_stored_whole(counted_town, tmp_path):
    write_city(counted_town, tmp_path / "city.gpkg")
    again = load_city(tmp_path / "city.gpkg")
    assert again.fit == counted_town.fit
    assert again.place_trips == pytest.approx(counted_town.place_trips, abs=1e-6)
    assert evaluate(again.instance).riders == pytest.approx(
        evaluate(counted_town.instance).riders, rel=1e-4
    )


def test_a_poor_fit_is_said_before_any_gain(counted_town):
    lines = counted_town.line_fit
    poor = replace(counted_town, line_fit=lines.with_(modelled=2 * lines.modelled))
    assert Plan(poor, poor.instance.today).summary().startswith(POOR_FIT)
    assert POOR_FIT not in Plan(counted_town, counted_town.instance.today).summary()


def test_riders_meet_todays_total_and_follow_the_service():
    instance = build_city(**TOWN_FILES, od_scale=10, all_modes=True, trips=800, places=60).instance
    assert Model.default(instance).objective == "riders"
    rates = np.array([line.buses_per_hour for line in instance.today.lines])
    fewer, same, more = (
        evaluate(instance, instance.today.at(rates * factor)).riders for factor in (0.5, 1, 2)
    )
    assert same == pytest.approx(400, rel=1e-3)
    assert 0.5 * same < fewer < 0.97 * same and 1.03 * same < more < 2 * same


@pytest.mark.slow
def test_the_curve_trades_riders_for_coverage_and_is_stored(counted_town, counted_result, tmp_path):
    _, points = counted_result.curve_points()
    coverage, riders = np.array(points).T
    assert len(points) > 1 and coverage[0] >= 60
    assert (np.diff(coverage) > 0).all() and (np.diff(riders) < 0).all()
    write_city(counted_town, tmp_path / "city.gpkg")
    write_outputs(load_city(tmp_path / "city.gpkg"), counted_result, tmp_path)
    assert np.array(read_result(tmp_path)[1].curve_points()[1]) == pytest.approx(
        np.array(points), rel=1e-4
    )


@pytest.mark.slow
def test_the_change_in_riders_is_a_range_round_the_usual_figure(counted_town, counted_result):
    least, most = MappedPlan(counted_town, counted_result).riders_gain_percent
    assert 0 < least < 100 * (counted_result.best.riders / counted_result.today.riders - 1) < most


def test_what_cannot_be_done_is_refused(town, counted_town):
    with pytest.raises(InputError, match="--all-modes"):
        evaluate(town.instance, model=Model.default(town.instance, objective="riders"))
    with pytest.raises(InputError, match="not both"):
        solve(
            counted_town.instance,
            Rules(fleet=(9, 12), keep_coverage_percent=(80, 100)),
            stop=MaxIterations(1),
        )
    with pytest.raises(InputError, match="today's riders"):
        build_city(**TOWN_FILES, all_modes=True)
    with pytest.raises(InputError, match="everyone's trips"):
        build_city(**TOWN_FILES, all_modes=True, trips=10**6, places=20)
