"""Each kind of change: its trips and its cost by plain arithmetic, in a window, a day and a week.

The town's lines 1 and 2 run every 15 minutes and lines 3 and 4 every 20, from 06:00 to 20:00. Its
blocks are 200 m long, and its buses run at 330 m a minute.
"""

import re
from collections import defaultdict
from dataclasses import replace
from math import exp
from operator import itemgetter

import numpy as np
import pytest
from change_files import EVERY_KIND, answer, junction, written
from timetables import trips_of

from gtfs_utndp import Model, evaluate
from gtfs_utndp.adapters import FeedSettings, read_network, write_gtfs
from gtfs_utndp.adapters.scenarios.changes.context import EditContext
from gtfs_utndp.adapters.scenarios.changes.even_times import even_times, through_span
from gtfs_utndp.adapters.scenarios.changes.reading import read_changes
from judges import bus_blocks, notices

HOUR = 3600
DAY = 48 * HOUR
BLOCK_SECONDS = 200 / 330 * 60


@pytest.fixture(params=["town", "day_town", pytest.param("week_town", marks=pytest.mark.slow)])
def city(request):
    return request.getfixturevalue(request.param)


def days_a_year(city):
    return [day.days_a_year for day in city.about.days] or [city.about.days_a_year or 255]


def hours_on_own_buses(city, trips):
    """Each line's buses take its trips in turn, with 10% of layover, and are paid in between."""
    buses = defaultdict(list)
    for trip in sorted(trips, key=lambda trip: trip.start):
        own = buses[trip.line]
        first, last = city.stop_points([trip.stop_ids[0], trip.stop_ids[-1]])
        here = (bus for bus in own if np.hypot(*(bus["at"] - first)) < 300)
        bus = max(
            (one for one in here if one["ready"] <= trip.start),
            key=itemgetter("ready"),
            default=None,
        )
        if bus is None:
            own.append(bus := {"start": trip.start})
        end = trip.start + trip.seconds
        bus |= {"end": end, "ready": end + 0.1 * trip.seconds, "at": last}
    return sum(bus["end"] - bus["start"] for own in buses.values() for bus in own) / HOUR


def made(city, folder, *changes, buses=None):
    """Give the trips that some changes take away and those that they add, once the cost is checked.

    `buses` are the peak buses that they add. Each may take half an hour to and from the garage.
    """
    model = Model.default(city.instance, cost_per_hour=100, driver_hours=1500)
    answered = answer(city, folder, *changes, model=model)
    today, plan = trips_of(city, city.instance.today), trips_of(answered.city, answered.network)
    added = answered.to_dict()["year"]["difference"]
    hours = sum(
        days * sign * hours_on_own_buses(city, [one for one in trips if one.start // DAY == number])
        for number, days in enumerate(days_a_year(city))
        for sign, trips in ((1, plan), (-1, today))
    )
    leeway = (0.1 + 0.5 * abs(buses or 1)) * sum(days_a_year(city))
    assert added["platform_hours"] == pytest.approx(hours, abs=leeway)
    assert added["cost"] == pytest.approx(100 * added["platform_hours"], abs=0.01)
    assert added["drivers"] == pytest.approx(added["platform_hours"] / 1500)
    assert buses is None or added["peak_buses"] == buses
    if operation := evaluate(answered.city.instance, answered.network).operation:
        counts = days_a_year(city) if city.about.days else [1]
        running_hours = sum(counts[trip.start // DAY] * trip.seconds for trip in plan) / HOUR
        assert operation.running_hours == pytest.approx(running_hours)
    return sorted(today - plan), sorted(plan - today)


def starts(trips, first_stop, day=0):
    """List the minutes after midnight at which some trips leave a stop, on one type of day."""
    own = (one for one in trips if one.stop_ids[0] == first_stop and one.start // DAY == day)
    return sorted(trip.start % DAY / 60 for trip in own)


def line_of(city, name):
    return sorted(trip for trip in trips_of(city, city.instance.today) if trip.line == name)


def test_a_headway_holds_in_its_hours_and_on_its_days(city, tmp_path):
    change = EVERY_KIND[0] | {"days": "weekdays"}
    gone, new = made(city, tmp_path, change, buses=2)
    kept = set(line_of(city, "1")).difference(gone)
    expected = [*range(360, 420, 15), *range(420, 1140, 10), *range(1140, 1200, 15)]
    assert starts([*kept, *new], "0_0E") == starts([*kept, *new], "0_16E") == expected
    assert {(trip.line, trip.start // DAY, trip.seconds) for trip in gone + new} == {("1", 0, 1155)}


def test_a_headway_with_no_hours_keeps_the_span_and_todays_trips(city, tmp_path):
    gone, new = made(city, tmp_path, {"kind": "headway", "line": 3, "minutes": 10}, buses=2)
    assert gone == [] and starts(new, "0_8E") == list(range(370, 1180, 20))


def test_a_span_goes_on_at_the_lines_headway_or_ends_early(city, tmp_path):
    gone, new = made(city, tmp_path, EVERY_KIND[1] | {"days": "mon-fri"}, buses=0)
    assert gone == [] and starts(new, "0_8E") == list(range(1200, 1381, 20)) and len(new) == 20
    later = {"kind": "span", "line": "3", "first_trip": "6:30", "days": "mon-fri"}
    gone, new = made(city, tmp_path, later, buses=0)
    assert new == [] and starts(gone, "0_8E") == [360, 380] and len(gone) == 4


def test_a_shift_moves_each_trip_by_its_minutes(city, tmp_path):
    gone, new = made(city, tmp_path, EVERY_KIND[2], buses=0)
    assert gone == line_of(city, "2")
    assert new == [trip._replace(start=trip.start + 240) for trip in gone]


def test_a_drop_takes_a_whole_line_or_some_of_its_hours(city, tmp_path):
    assert made(city, tmp_path, {"kind": "drop", "line": "4"}, buses=-2) == (line_of(city, "4"), [])
    gone, new = made(city, tmp_path, EVERY_KIND[3], buses=0)
    assert new == [] and gone == [one for one in line_of(city, "4") if one.start % DAY >= 18 * HOUR]


def test_a_line_that_is_cut_back_passes_its_other_stops_as_today(city, tmp_path):
    gone, new = made(city, tmp_path, EVERY_KIND[4], buses=-1)
    assert gone == line_of(city, "2") and len(new) == len(gone)

    def passing(trips):
        return {
            (stop, one.start + at)
            for one in trips
            for stop, at in zip(one.stop_ids, one.arrivals, strict=True)
        }

    lost = {stop_id[:5] for stop_id, _ in passing(gone) - passing(new)}
    assert passing(new) < passing(gone) and lost == {"14_16", "16_16", "18_16", "20_16"}


def test_an_extension_adds_its_length_at_one_end(city, tmp_path):
    gone, new = made(city, tmp_path, EVERY_KIND[5])
    out_today, out = ([one for one in trips if one.stop_ids[0] == "0_0E"] for trips in (gone, new))
    back_today, back = (
        [one for one in trips if one.stop_ids[0] != "0_0E"] for trips in (gone, new)
    )
    assert [one.start for one in out] == [one.start for one in out_today]
    assert {one.arrivals[:17] for one in out} == {out_today[0].arrivals}
    assert [one.start + one.seconds for one in back] == [
        one.start + one.seconds for one in back_today
    ]
    for trip, end in ((out[0], -1), (back[0], 0)):
        assert trip.seconds - 1155 == pytest.approx(4 * BLOCK_SECONDS, abs=60)
        assert np.hypot(*np.diff(city.stop_points([trip.stop_ids[end], "0_12E"]), axis=0)[0]) < 100


def test_a_reroute_replaces_only_the_stretch_between_its_stops(city, tmp_path):
    gone, new = made(city, tmp_path, EVERY_KIND[6], buses=0)
    assert [one.start for one in new] == [one.start for one in gone]
    today, out = (next(one for one in trips if one.stop_ids[0] == "0_8E") for trips in (gone, new))
    assert out.stop_ids[:7] == today.stop_ids[:7] and out.stop_ids[-5:] == today.stop_ids[-5:]
    assert out.arrivals[:7] == today.arrivals[:7]
    served = {stop_id.rstrip("NESWx") for trip in new for stop_id in trip.stop_ids}
    assert {"16_8", "16_6"} < served and served.isdisjoint({"12_6", "12_4", "14_4"})
    # Both ways round are eight blocks.
    assert all(abs(trip.seconds - 1009) <= 60 for trip in new)


def test_a_new_line_runs_both_ways_at_its_headway(city, tmp_path):
    change = EVERY_KIND[7] | {"during": "08:00-18:00", "days": "mon-fri"}
    gone, new = made(city, tmp_path, change, buses=1)
    assert gone == [] and {trip.line for trip in new} == {"X"} and len(new) == 40
    assert starts(new, new[0].stop_ids[0]) == list(range(480, 1080, 30))
    assert all(trip.seconds == pytest.approx(12 * BLOCK_SECONDS, abs=90) for trip in new)


def test_a_redrawn_line_leaves_when_it_does_today(city, tmp_path):
    change = {"kind": "redraw", "line": "4", "stops": [junction(0, 12), junction(20, 12)]}
    gone, new = made(city, tmp_path, change, buses=0)
    assert [trip.start for trip in new] == [trip.start for trip in gone]
    assert all(trip.seconds == pytest.approx(20 * BLOCK_SECONDS, abs=120) for trip in new)


def seconds_lost(*riders):
    return sum(14 * (1 - exp(-own)) for own in riders)


def test_removed_stops_save_the_stops_that_buses_really_make(city, tmp_path):
    gone, new = made(city, tmp_path, {"kind": "remove-stops", "stops": "4_8N"}, buses=0)
    before, own, after = map(EditContext(city).riders_per_visit.get, ("4_6N", "4_8N", "4_10N"))
    saved = seconds_lost(before, own, after) - seconds_lost(before + own / 2, after + own / 2)
    assert 1 < saved < 14 and [one.start for one in new] == [one.start for one in gone]
    for today, trip in zip(gone, new, strict=True):
        assert trip.stop_ids == tuple(one for one in today.stop_ids if one != "4_8N")
        assert trip.arrivals[:10] == today.arrivals[:10]
        assert today.seconds - trip.seconds == pytest.approx(saved, abs=0.6)


def test_an_added_stop_takes_riders_from_those_beside_it(city, tmp_path):
    gone, new = made(city, tmp_path, {"kind": "add-stops", "stops": junction(4, 7)}, buses=0)
    before, after = map(EditContext(city).riders_per_visit.get, ("4_6N", "4_8N"))
    added = seconds_lost(0.75 * before, (before + after) / 4, 0.75 * after) - seconds_lost(
        before, after
    )
    assert gone == line_of(city, "1") and {len(trip.stop_ids) for trip in new} == {18}
    out = next(trip for trip in new if trip.stop_ids[0] == "0_0E")
    assert out.stop_ids[10].startswith("drawn") and out.seconds - 1155 == pytest.approx(
        added, abs=1
    )


def test_a_moved_stop_is_served_in_its_new_place(city, tmp_path):
    gone, new = made(city, tmp_path, EVERY_KIND[10], buses=0)
    for today, trip in zip(gone, new, strict=True):
        [left], [joined] = (
            set(one.stop_ids) - set(other.stop_ids) for one, other in ((today, trip), (trip, today))
        )
        east_m, _ = np.diff(city.stop_points([left, joined]), axis=0)[0]
        assert left.startswith("2_12") and east_m == pytest.approx(200, abs=40)
        assert trip.start == today.start and abs(trip.seconds - today.seconds) < 3


def test_a_speed_holds_between_its_stops_or_along_its_street(city, tmp_path):
    gone, new = made(city, tmp_path, EVERY_KIND[11], buses=0)
    assert gone == line_of(city, "1") and {trip.seconds for trip in new} == {
        1155 - round(0.15 * 145)
    }
    out = next(trip for trip in new if trip.stop_ids[0] == "0_0E")
    assert out.arrivals[:10] == (0, 73, 145, 218, 291, 364, 436, 509, 582, 655 - 11)
    lane = {"kind": "speed", "street": "ivy st", "percent_quicker": 50, "during": "10:00-12:00"}
    gone, new = made(city, tmp_path, lane, buses=0)
    # Line 2 runs four blocks of Ivy Street, and line 3 twelve. Line 1 only crosses it.
    whole = [
        (one, own)
        for one, own in zip(gone, new, strict=True)
        if 10.2 < one.start % DAY / HOUR < 11.5
    ]
    assert {one.line for one in gone} == {"2", "3"} and whole
    for today, trip in whole:
        blocks = {"2": 4, "3": 12}[trip.line]
        assert today.seconds - trip.seconds == pytest.approx(blocks * BLOCK_SECONDS / 2, abs=6)


def test_time_that_is_saved_costs_less_only_once_it_frees_a_bus(day_town, tmp_path):
    def added(percent):
        lane = {"kind": "speed", "line": "1", "from_stop": "0_0E", "to_stop": "0_16Wx"}
        year = answer(day_town, tmp_path, lane | {"percent_quicker": percent}).to_dict()["year"]
        return year["difference"]["platform_hours"] / year["days"], year["difference"]["peak_buses"]

    # The line's 36 running hours would fall by 1.8, and by 14.
    assert added(5) == (pytest.approx(0, abs=0.15), 0)
    assert added(40)[0] < -13 and added(40)[1] < 0


def test_the_shift_that_a_reason_suggests_saves_the_bus_that_it_says(day_town, tmp_path):
    extension = {"kind": "extend", "line": "4", "to_stop": junction(20, 14)}
    [as_asked] = answer(day_town, tmp_path, extension).listed
    advice = r"Shifting its inbound trips (\d) minutes? (later|earlier) would save 1 bus\.$"
    minutes, way = re.search(advice, as_asked.reason).groups()
    minutes = int(minutes) if way == "later" else -int(minutes)
    shift = {"kind": "shift", "line": "4", "direction": "inbound", "minutes": minutes}
    [shifted] = answer(day_town, tmp_path, {"edits": [extension, shift]}).listed
    assert shifted.alone.peak_buses == as_asked.alone.peak_buses - 1
    assert "would save" not in shifted.reason


def test_growth_brings_riders_at_the_rate_of_places_nearby(city, tmp_path):
    growth = {"kind": "growth", "at": junction(2, 2), "people": 1000}
    assert made(city, tmp_path, growth, buses=0) == ([], [])
    grown = answer(city, tmp_path, growth)
    year = grown.to_dict()["year"]
    sizes = city.people + city.zone_column("jobs")
    rates = (city.zone_trips.sum(axis=0) + city.zone_trips.sum(axis=1)) / 2 / sizes
    added_trips = grown.city.zone_trips.sum() - city.zone_trips.sum()
    assert rates.min() < added_trips / 1000 < rates.max()
    share = added_trips / city.zone_trips.sum()
    assert year["difference"]["riders"] == pytest.approx([share * year["today"]["riders"][0]] * 2)
    assert year["today"] == answer(city, tmp_path).to_dict()["year"]["today"]
    assert grown.city.people.sum() == pytest.approx(city.people.sum() + 1000)


def test_growth_copies_the_trips_of_the_zones_that_are_most_like_it(day_town, tmp_path):
    """Where every zone makes one trip for ten people or jobs, 1,000 people make 100."""
    sizes = day_town.people + day_town.zone_column("jobs")
    even = replace(day_town, zone_trips=np.outer(sizes, sizes) / sizes.sum() / 10)
    [growth] = read_changes(
        EditContext(day_town), [{"kind": "growth", "at": "4_4N", "people": 1000}]
    )
    assert growth.edits[0].grown(even).zone_trips.sum() - even.zone_trips.sum() == pytest.approx(
        100
    )


def test_an_edit_keeps_the_waits_links_and_special_trips_of_a_scheduled_line(
    scheduled_town, tmp_path
):
    city = scheduled_town
    lane = {"kind": "speed", "from_stop": "bay", "to_stop": "4_4E", "percent_quicker": 20}
    answered = answer(city, tmp_path, lane, {"kind": "headway", "line": "B", "minutes": 15})
    trips = trips_of(city, answered.network)
    assert set(line_of(city, "B")) < trips and sum("school" in trip.stop_ids for trip in trips) == 1
    assert answered.listed[0].alone.platform_hours <= 0 and answered.listed[0].alone.peak_buses == 0
    scored = evaluate(city.instance, read_network(city, written(tmp_path, lane)))
    assert scored.changes["A"] == "retimed" and scored.violations == ()
    timing = next(one for pattern in scored.network.lines[0].patterns for one in pattern.timings)
    assert max(np.subtract(timing[1], timing[0])) == 120


@pytest.mark.parametrize("minutes", [5, 7.5, 10, 12, 14, 20, 25, 30, 45, 60])
def test_even_times_keep_their_headway_and_as_many_trips_as_they_can(minutes):
    present = 60 * np.arange(367, 1200, 15)
    times = even_times(present, (7 * HOUR, 19 * HOUR), 60 * minutes)
    assert set(np.diff(times) / 60) == {np.floor(minutes), np.ceil(minutes)}
    assert times[0] - 7 * HOUR < 60 * minutes >= 19 * HOUR - times[-1]
    assert np.isin(times, present).sum() >= 720 // (np.lcm(int(2 * minutes), 30) / 2)
    assert through_span(present, 60 * minutes)[[0, -1]].tolist() == present[[0, -1]].tolist()


def test_a_line_whose_minutes_drift_keeps_all_its_trips_when_it_is_doubled():
    present = 60 * np.cumsum([420, 30, 32, 30, 28, 31, 30, 33, 30])
    times = even_times(present, (present[0], present[-1] + 1), 900)
    assert times[::2].tolist() == present.tolist() and np.ptp(np.diff(times)) <= 180


@pytest.mark.slow
def test_both_validators_pass_a_feed_with_every_kind(city, tmp_path):
    answered = answer(city, tmp_path, *EVERY_KIND)
    settings = FeedSettings(timetable=True, periods="today" if not city.periods else ())
    write_gtfs(answered.city, answered.network, feed := tmp_path / "gtfs.zip", settings)
    assert notices(feed, errors_only=True) == set()
    assert city.about.days or not bus_blocks(feed)[1]


@pytest.mark.slow
def test_both_validators_pass_an_edited_feed_that_has_blocks(scheduled_town, tmp_path):
    lane = {"kind": "speed", "from_stop": "bay", "to_stop": "4_4E", "percent_quicker": 20}
    stops = {"kind": "remove-stops", "stops": ["8_8E", "4_14N"]}
    answered = answer(
        scheduled_town, tmp_path, lane, stops, {"kind": "span", "line": "X", "last_trip": "00:30"}
    )
    write_gtfs(scheduled_town, answered.network, feed := tmp_path / "gtfs.zip")
    assert notices(feed, errors_only=True) == set() and not bus_blocks(feed)[1]
