"""An export's fares, locations, attributions and translations follow its changes."""

import json
import shutil
from datetime import date

import pytest
from change_files import junction

from feed_text import files_of, services_by_date, tables_of, write_tables
from gtfs_utndp.adapters import FeedSettings, build_city, write_gtfs
from gtfs_utndp.adapters.analysis.drawn_plan import DrawnPlan
from gtfs_utndp.adapters.outputs.gtfs.exported_feed import export_feed
from judges import notices
from town_tables import HALF_HOURLY, HOURLY, built, exported, service, town_running

NEW_LINE = {"kind": "new-line", "line": "X", "minutes": 30}
NEW_LINE |= {"stops": [junction(0, 4), junction(0, 12), junction(20, 12)]}
SHIFT = {"kind": "shift", "line": "1", "minutes": 4}
NEXT_SPRING = {"start_date": "2027-03-01", "end_date": "2027-06-30"}


def feed_with_fares():
    """The west and the east are fare areas, and weekdays and Sundays have their own fares."""
    feed = town_running((service("week", "mon-fri"), HALF_HOURLY), (service("sun", "sun"), HOURLY))
    feed["agency"][0]["agency_id"] = "bus"
    feed["routes"] = [row | {"agency_id": "bus"} for row in feed["routes"]]
    feed["areas"] = [{"area_id": "west"}, {"area_id": "east"}]
    feed["stop_areas"] = [
        {"area_id": "west" if float(row["stop_lon"]) < 3.03 else "east", "stop_id": row["stop_id"]}
        for row in feed["stops"]
    ]
    feed["timeframes"] = [{"timeframe_group_id": one, "service_id": one} for one in ("week", "sun")]
    feed["fare_products"] = [{"fare_product_id": "single", "amount": "2.00", "currency": "GBP"}]
    feed["fare_leg_rules"] = [
        {"from_timeframe_group_id": one, "fare_product_id": "single"} for one in ("week", "sun")
    ]
    feed["attributions"] = [
        {"attribution_id": f"by-{minute}", "trip_id": f"week-1-0-{minute}"}
        | {"organization_name": "Contractor", "is_operator": 1}
        for minute in (360, 390)
    ]
    feed["feed_info"] = [
        {"feed_publisher_name": "Town", "feed_publisher_url": "https://example.org"}
        | {"feed_lang": "en"}
    ]
    name = {"table_name": "agency", "field_name": "agency_name"}
    feed["translations"] = [
        name | {"language": "cy", "translation": "Bysiau", "record_id": "bus"},
        name | {"language": "fr", "translation": "Autobus", "field_value": "Doggerton Buses"},
        {"table_name": "attributions", "field_name": "organization_name", "language": "cy"}
        | {"translation": "Contractwr", "record_id": "by-360"},
    ]
    return feed


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fares")


@pytest.fixture(scope="module")
def city(folder):
    return built(folder, feed_with_fares())


def test_new_stops_join_the_fare_areas_beside_them_and_the_map_is_credited(city, tmp_path):
    tables = exported(city, tmp_path, NEW_LINE)
    area_of = {row["stop_id"]: row["area_id"] for row in tables["stop_areas"]}
    known = {row["stop_id"] for row in feed_with_fares()["stops"]}
    new = {row["stop_id"]: float(row["stop_lon"]) for row in tables["stops"]}
    new = {stop_id: lon for stop_id, lon in new.items() if stop_id not in known}
    assert area_of.keys() == {row["stop_id"] for row in tables["stops"]}
    assert (area_of[min(new, key=new.get)], area_of[max(new, key=new.get)]) == ("west", "east")
    assert tables["attributions"][-1]["organization_name"] == "OpenStreetMap contributors"


@pytest.mark.parametrize("has_other_days", [False, True])
def test_each_exported_date_has_its_fares(city, folder, has_other_days, tmp_path):
    settings = {"other_days": [folder / "feed"], "weekdays": ["mon-sat"]} if has_other_days else {}
    tables = exported(city, tmp_path, SHIFT, **NEXT_SPRING, **settings)
    running = services_by_date(tables)

    def timeframes(day):
        rows = tables["timeframes"]
        return [row["timeframe_group_id"] for row in rows if row["service_id"] in running[day]]

    # Today has no Saturday, so the planned day brings its fares with it.
    expected = {9: ["week"], 13: ["week"], 14: ["sun"]}
    assert {day: timeframes(date(2027, 3, day)) for day in expected} == expected


def test_shifted_trips_keep_their_attributions(city, tmp_path):
    tables = exported(city, tmp_path, SHIFT)
    assert tables["attributions"] == [
        {key: str(value) for key, value in row.items()} for row in feed_with_fares()["attributions"]
    ]
    assert [row["record_id"] for row in tables["translations"]].count("by-360") == 1


def test_a_shifted_copy_has_an_attribution_of_its_own(city, folder, tmp_path):
    tables = exported(city, tmp_path, SHIFT, other_days=[folder / "feed"], weekdays=["mon-wed"])
    assert {row["attribution_id"]: row["trip_id"] for row in tables["attributions"]} == {
        f"{prefix}by-{minute}": f"{prefix}week-1-0-{minute}"
        for minute in (360, 390)
        for prefix in ("", "plan:")
    }


def test_translations_of_the_agencys_name_are_marked_as_proposed(city, tmp_path):
    def names(**settings):
        rows = exported(city, tmp_path, SHIFT, **settings)["translations"]
        rows = [row for row in rows if row["table_name"] == "agency"]
        return [(row["translation"], row["field_value"]) for row in rows]

    assert names() == [
        ("Bysiau (proposed network)", ""),
        ("Autobus (proposed network)", "Doggerton Buses (proposed network)"),
    ]
    assert names(agency_name="Option B") == []


def flexible_feed(name, hour_shift, **tables):
    """An operator with one on-demand trip, in a location that it calls `estate`."""
    minutes = [minute + hour_shift for minute in HOURLY]
    feed = town_running((service("week", "mon-fri"), minutes)) | tables
    feed["agency"][0]["agency_name"] = name
    feed["booking_rules"] = [{"booking_rule_id": "ring", "booking_type": 0}]
    feed["trips"].append({"route_id": "r1", "service_id": "week", "trip_id": "flex"})
    window = {"start_pickup_drop_off_window": "06:00:00", "end_pickup_drop_off_window": "12:00:00"}
    feed["stop_times"] += [
        {"trip_id": "flex", "location_id": "estate", "stop_sequence": number, **window}
        | {"pickup_type": 2 - number, "drop_off_type": 1 + number}
        | {"pickup_booking_rule_id": "ring", "drop_off_booking_rule_id": "ring"}
        for number in (0, 1)
    ]
    return feed


@pytest.fixture(scope="module")
def joined(tmp_path_factory):
    """Two feeds whose ids all clash. Each has a flat fare of both kinds, for all its routes."""
    folder = tmp_path_factory.mktemp("joined")
    feeds = []
    for number, name in enumerate(("Town", "County"), start=1):
        fare = {"fare_id": "flat", "price": number, "currency_type": "GBP", "payment_method": 0}
        feed = flexible_feed(
            name,
            10 * number,
            fare_attributes=[fare | {"transfers": ""}],
            fare_products=[
                {"fare_product_id": "single", "amount": f"{number}.00", "currency": "GBP"}
            ],
            fare_leg_rules=[{"leg_group_id": "ride", "fare_product_id": "single"}],
            fare_transfer_rules=[{"from_leg_group_id": "ride", "fare_transfer_type": 0}],
        )
        if name == "County":
            feed["routes"][0]["network_id"] = "express"
        feeds.append(write_tables(folder / name, feed))
        ring = [[3, 55], [3 + number / 100, 55], [3, 55.01], [3, 55]]
        area = {"type": "Feature", "id": "estate", "properties": {"stop_name": name}}
        area["geometry"] = {"type": "Polygon", "coordinates": [ring]}
        collection = {"type": "FeatureCollection", "features": [area]}
        (folder / name / "locations.geojson").write_text(json.dumps(collection))
    city = build_city(gtfs=feeds, date="2026-03-03")
    write_gtfs(city, city.instance.today, folder / "joined.zip", FeedSettings(other_days=feeds))
    return folder / "joined.zip"


def agency_of_routes(tables):
    names = {row["agency_id"]: row["agency_name"] for row in tables["agency"]}
    return {row["route_id"]: names[row["agency_id"]] for row in tables["routes"]}


def test_joined_feeds_share_one_file_of_locations(joined):
    files = files_of(joined)
    assert [name for name in files if name.endswith("geojson")] == ["locations.geojson"]
    features = json.loads(files["locations.geojson"])["features"]
    owner_of = {feature["id"]: feature["properties"]["stop_name"] for feature in features}
    tables = tables_of(joined)
    route_of = {row["trip_id"]: row["route_id"] for row in tables["trips"]}
    assert {
        (agency_of_routes(tables)[route_of[row["trip_id"]]], owner_of[row["location_id"]])
        for row in tables["stop_times"]
        if row["location_id"]
    } == {("Town", "Town"), ("County", "County")}


def test_the_planned_days_locations_join_those_of_another_feed(joined, tmp_path):
    other = shutil.copytree(joined.with_name("County"), tmp_path / "other")
    for name in ("stop_times.txt", "locations.geojson"):
        (other / name).write_text((other / name).read_text().replace("estate", "village"))
    # The deviation is a part of a trip with stops, which is what the planned day brings along.
    own = shutil.copytree(joined.with_name("Town"), tmp_path / "own")
    tables = tables_of(own)
    trip_id = tables["trips"][0]["trip_id"]
    tables["stop_times"].append(
        tables["stop_times"][-1] | {"trip_id": trip_id, "stop_sequence": 99}
    )
    city = build_city(gtfs=write_tables(own, tables), date="2026-03-03")
    write_gtfs(city, city.instance.today, tmp_path / "plan.zip", FeedSettings(other_days=[other]))
    features = json.loads(files_of(tmp_path / "plan.zip")["locations.geojson"])["features"]
    used = {row["location_id"] for row in tables_of(tmp_path / "plan.zip")["stop_times"]} - {""}
    assert {feature["id"] for feature in features} == used == {"estate", "village"}


@pytest.mark.parametrize("other_days", ["none", "own", "another"])
@pytest.mark.parametrize("change", [SHIFT, {"kind": "drop", "line": "1"}], ids=["shift", "drop"])
def test_a_lines_trips_on_request_are_not_the_plans_to_remove(other_days, change, tmp_path):
    city = built(tmp_path, flexible_feed("Town", 0))
    feeds = {"none": [], "own": [tmp_path / "feed"]}
    feeds["another"] = [write_tables(tmp_path / "other", flexible_feed("Town", 10))]
    dates = {"start_date": "2026-03-02", "end_date": "2026-03-08", "weekdays": ["mon-fri"]}
    tables = exported(city, tmp_path, change, other_days=feeds[other_days], **dates)
    [trip] = [row for row in tables["trips"] if row["trip_id"].endswith("flex")]
    running = services_by_date(tables)
    days_of_march = sorted(day.day for day in running if trip["service_id"] in running[day])
    assert days_of_march == [2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("fare_products", "Fare products,,\n{}", "has no column fare_product_id"),
        ("translations", "translations,,,,,\n{}", "has no column translation"),
        ("agency", "Agency,,,,\n{}", "has no column agency_name"),
        ("stop_areas", "{}west,a,b\n", "is not valid CSV"),
    ],
)
def test_a_table_that_cannot_be_read_is_named_by_the_build_and_the_export(
    name, damage, cause, tmp_path
):
    feed = write_tables(tmp_path / "damaged", feed_with_fares())
    file = feed / f"{name}.txt"
    file.write_text(damage.format(file.read_text()))
    city = built(tmp_path, {}, gtfs=feed)
    notes = export_feed(DrawnPlan(city, city.instance.today), FeedSettings()).notes
    for warnings in (city.log.warnings(), notes):
        assert sum(f"damaged: {name}.txt {cause}" in one for one in warnings) == 1


def test_fares_that_a_spreadsheet_saved_with_decimal_commas_are_exported_with_points(tmp_path):
    feed = write_tables(tmp_path / "saved", feed_with_fares())
    (feed / "fare_attributes.txt").write_text(
        "fare_id;price;currency_type;payment_method;transfers\n"
        "flat;1,50;EUR;0;2,0\n"
        "season;1,500;JPY;1;\n"
    )
    fares = exported(built(tmp_path, {}, gtfs=feed), tmp_path, SHIFT)["fare_attributes"]
    # The second may mean one and a half or fifteen hundred, so it is not guessed at.
    assert [(row["price"], row["transfers"]) for row in fares] == [("1.50", "2"), ("1,500", "")]


def test_sound_tables_get_no_warning(city):
    assert not [one for one in city.log.warnings() if ".txt" in one]


def test_joined_feeds_keep_each_agencys_fares_to_its_own_routes(joined):
    tables = tables_of(joined)
    prices = {row["fare_id"]: row["price"] for row in tables["fare_attributes"]}
    amounts = {row["fare_product_id"]: row["amount"] for row in tables["fare_products"]}
    network_of = {row["route_id"]: row["network_id"] for row in tables["route_networks"]}
    for route_id, agency in agency_of_routes(tables).items():
        rules = [row for row in tables["fare_rules"] if row["route_id"] in (route_id, "")]
        legs = [
            row
            for row in tables["fare_leg_rules"]
            if row["network_id"] in (network_of[route_id], "")
        ]
        price = {"Town": "1", "County": "2"}[agency]
        assert [prices[row["fare_id"]] for row in rules] == [price]
        assert [amounts[row["fare_product_id"]] for row in legs] == [f"{price}.00"]
    assert [
        (row["from_leg_group_id"], row["to_leg_group_id"]) for row in tables["fare_transfer_rules"]
    ] == [
        ("ride", "ride"),
        ("2:ride", "2:ride"),
    ]


@pytest.mark.slow
def test_the_validators_find_no_error(city, folder, joined, tmp_path):
    assert notices(joined, errors_only=True) == set()
    for settings in ({}, {"other_days": [folder / "feed"], "weekdays": ["mon-wed", "sat"]}):
        exported(city, tmp_path, SHIFT, NEW_LINE, **settings)
        assert notices(tmp_path / "plan.zip", errors_only=True) == set()
