from dataclasses import replace
from datetime import date
from itertools import pairwise

import partridge
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gtfs_utndp import InputError, MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.adapters import FeedSettings, Plan, build_city, load_city, read_result, write_gtfs
from gtfs_utndp.problem.naming import name_lines
from gtfs_utndp.problem.network import Network
from judges import notices
from samples import small_feed, write_feed


def count_runnable_blocks(feed):
    """Count the blocks, having checked that no block has two trips under way at once."""
    times = feed.stop_times.groupby("trip_id").departure_time.agg(["min", "max"])
    trips = feed.trips.join(times, on="trip_id").sort_values("min")
    for _, block in trips.groupby("block_id"):
        for one, other in pairwise(block.itertuples()):
            assert other.min >= one.max
    return trips.block_id.nunique()


@pytest.mark.slow
@pytest.mark.parametrize("outputs", ["town_outputs", "rivera_outputs"])
def test_a_feed_is_complete_and_valid(outputs, request):
    folder = request.getfixturevalue(outputs)
    city, result = read_result(folder)
    feed = partridge.load_feed(str(folder / "gtfs.zip"))
    assert notices(folder / "gtfs.zip") == set()
    assert (len(feed.routes), len(feed.trips), feed.shapes.shape_id.nunique()) == tuple(
        n * len(result.best.network.lines) for n in (1, 2, 2)
    )
    assert feed.agency.agency_timezone.tolist() == [city.about.timezone] != ["Etc/UTC"]
    assert feed.feed_info.feed_start_date[0] == feed.calendar.start_date[0] == date.today()


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 1000), st.integers(12, 25), st.booleans())
def test_whatever_is_exported_validates_and_blocks_use_the_plans_buses(
    town, tmp_path_factory, seed, fleet, listed
):
    rules = Rules(fleet=fleet, headways_minutes=(5, 10, 15, 20, 30, 60) * listed)
    result = solve(town.instance, rules, stop=MaxIterations(200), seed=seed, workers=1)
    assert result.best.network != town.instance.today
    write_gtfs(
        town,
        result,
        path := tmp_path_factory.mktemp("feed") / "plan.zip",
        FeedSettings(timetable=True),
    )
    assert notices(path) == set()
    # Today's 9 buses' worth of hours take 12 blocks, and a plan may have as many more.
    feed = partridge.load_feed(str(path))
    assert count_runnable_blocks(feed) <= fleet + 12 - result.today.fleet
    assert feed.frequencies.empty
    has_blocks = feed.trips.block_id.notna().groupby(feed.trips.route_id).any()
    assert has_blocks.sum() >= sum(not line.is_unchanged for line in result.best.network.lines)


@pytest.mark.parametrize("buses", [[3, 4, 5, 6], [7, 2, 2, 3]])
def test_lines_with_no_chosen_departures_have_a_block_for_each_bus(town, tmp_path, buses):
    model = Model.default(town.instance)
    lines = [
        town.instance.line(f"N{number}", today.route, 1)
        for number, today in enumerate(town.instance.today.lines)
    ]
    frequencies = [
        60 * count / line.cycle_minutes(model) for count, line in zip(buses, lines, strict=True)
    ]
    scored = evaluate(town.instance, Network(tuple(lines)).at(frequencies))
    write_gtfs(town, scored, path := tmp_path / "plan.zip", FeedSettings(timetable=True))
    assert count_runnable_blocks(partridge.load_feed(str(path))) == scored.fleet == sum(buses)


@pytest.mark.slow
def test_stops_off_their_shape_or_out_of_order_validate_once_it_is_redrawn(tmp_path):
    tables = small_feed()
    tables["stops"] += [["far", "Hill", 55.0012, 3.02], ["back", "Old Mill", 55.0001, 3.0097]]
    tables["stop_times"] += [
        [trip, "", "", stop, place] for trip in "abc" for stop, place in (("back", 3), ("far", 4))
    ]
    tables["trips"] = [
        [*row, "line" if number else "shape_id"] for number, row in enumerate(tables["trips"])
    ]
    tables["shapes"] = [
        ["shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence"],
        ["line", 55, 3, 1],
        ["line", 55, 3.03, 2],
    ]
    city = build_city(gtfs=(source := write_feed(tmp_path / "feed", tables)))
    today = city.instance.today
    # A city that holds no whole feed has its shapes drawn afresh.
    write_gtfs(replace(city, feeds=()), today, path := tmp_path / "rebuilt.zip")
    assert notices(path) == set()
    # The agency's own rows are kept as they are, faults and all.
    write_gtfs(city, today, path := tmp_path / "kept.zip")
    assert {"stop_too_far_from_shape"} <= notices(path) <= notices(source)


@pytest.mark.slow
def test_a_schematic_instance_says_so(tmp_path):
    city = load_city("mandl")
    write_gtfs(
        city, city.instance.network([[1, 2, 3], [3, 6, 8]], [4, 6]), path := tmp_path / "plan.zip"
    )
    assert notices(path) == set()
    assert "schematic" in partridge.load_feed(str(path)).feed_info.feed_version[0]


def test_service_day_and_agency_settings(town, tmp_path):
    chosen = FeedSettings(
        agency_name="Town Buses",
        start_date="2031-03-01",
        end_date="2031-12-31",
        weekdays=["fri-sun"],
        periods=[("06:00-09:00", 1), ("09:00-01:00", 2)],
    )
    retimed = replace(town.instance.today, interlined=False).at([6, 4, 3, 3])
    write_gtfs(town, retimed, path := tmp_path / "plan.zip", chosen)
    feed = partridge.load_feed(str(path))
    assert feed.calendar.iloc[0].tolist()[1:] == [
        0,
        0,
        0,
        0,
        1,
        1,
        1,
        date(2031, 3, 1),
        date(2031, 12, 31),
    ]
    assert feed.agency.agency_name[0] == "Town Buses"
    rows = feed.frequencies[feed.frequencies.trip_id == "plan:1-1"][
        ["start_time", "end_time", "headway_secs"]
    ]
    assert rows.to_numpy().tolist() == [[6 * 3600, 9 * 3600, 600], [9 * 3600, 25 * 3600, 1200]]


@pytest.mark.parametrize(
    "wrong",
    [
        {"weekdays": ["t"]},
        {"periods": [("7:00-9:00", 1), ("8:00-10:00", 1)]},
        {"start_date": "2030-01-02", "end_date": "2030-01-01"},
        {"agency_url": "buses"},
    ],
)
def test_bad_settings_are_refused(wrong):
    with pytest.raises(InputError):
        FeedSettings(**wrong)


def test_a_redrawn_line_keeps_its_name_and_stops_and_a_new_one_is_named_for_its_ends(town):
    instance = town.instance
    today = Plan(town, town.instance.today)
    old = instance.today.lines[2]
    lines = name_lines(
        [
            instance.line("", old.route[:-1], 4),
            instance.line("", instance.today.lines[0].route[:3], 4),
        ],
        instance.today,
    )
    plan = Plan(town, Network(tuple(lines)))
    assert plan.lines[["line", "status"]].to_numpy().tolist() == [["3", "changed"], ["N1", "new"]]
    assert (
        plan.lines.loc[0, ["name", "colour"]].tolist()
        == today.lines.loc[2, ["name", "colour"]].tolist()
    )
    assert plan.lines.at[1, "name"].startswith("Alder Road & Alder Street – ")
    assert set(plan._mapped.drawn[0].patterns[0].stop_ids) >= set(
        today._mapped.drawn[2].patterns[0].stop_ids[1:-2]
    )
