import json
import random
import sqlite3
from contextlib import closing

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import make_town
import plain
from gtfs_utndp import InputError, MaxIterations, Rules, evaluate, solve
from gtfs_utndp.adapters import Plan, build_city, load_city, write_city
from gtfs_utndp.adapters.build.nodes import group_stops
from gtfs_utndp.adapters.city.walking import Footways
from gtfs_utndp.problem import instance as instance_module
from samples import TOWN, TOWN_FILES, town_feed, write_feed


def assert_trips_are_conserved(figures):
    assert figures["trips_placed"] + figures["trips_local"] + figures[
        "trips_out_of_reach"
    ] == pytest.approx(figures["trips_read"])


def edit(path, layer, change):
    """As QGIS would."""
    pyogrio.write_dataframe(change(pyogrio.read_dataframe(path, layer=layer)), path, layer=layer)


def test_the_shipped_town_is_what_its_script_writes(tmp_path):
    make_town.write_town(tmp_path)
    for path in (path for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".gz"):
        assert path.read_text() == (TOWN / path.relative_to(tmp_path)).read_text()


def test_the_town_in_figures(town):
    figures = town.figures()
    assert (figures["date"], figures["lines_today"], figures["departures"]) == (
        "2026-01-05",
        4,
        2 * (8 + 8 + 6 + 6),
    )
    assert figures["running_hours_model"] == pytest.approx(figures["running_hours_feed"])
    assert figures["fleet_today"] == int(1.1 * figures["running_hours_feed"])
    assert town.stops.frame().is_new.any()
    assert_trips_are_conserved(figures)


def test_nobody_walks_or_drives_over_the_river(town):
    (_, river), *bridges = town.plane.metres(
        np.array([make_town.degrees(column, 9.5) for column in (0, 4, 12)])
    )
    crossing = 0
    for (start, end), minutes in town.instance.walk_minutes.items():
        one, other = town.centres[[start, end]]
        if one[1] < river < other[1]:
            crossing += 1
            assert (
                minutes * 80
                > min(np.hypot(*(one - bridge)) + np.hypot(*(other - bridge)) for bridge in bridges)
                - 60
            )
    assert crossing
    water = shapely.LineString([(0, river), (1e6, river)])
    assert (
        shapely.distance(
            shapely.get_parts(shapely.union_all(town.links.geometry).intersection(water)),
            shapely.MultiPoint(bridges),
        ).max()
        < 10
    )


def test_a_zone_is_spread_over_its_nodes(town):
    shares = town.zone_nodes.frame().groupby("zone_id").share
    assert shares.count().min() >= 3 and shares.max().max() < 0.7


def test_stops_along_a_street_do_not_chain_and_kerbs_stay_together():
    points = np.array([(100.0 * step, side) for step in range(40) for side in (-6, 6)])
    centres, nodes = group_stops(points, np.ones(len(points)), 400, Footways())
    assert 8 <= len(centres) <= 12
    assert (nodes[::2] == nodes[1::2]).all()


@settings(max_examples=3)
@given(st.integers(0, 1000))
@pytest.mark.slow
def test_order_and_labels_change_no_total(town, tmp_path_factory, seed):
    rng = random.Random(seed)
    folder = tmp_path_factory.mktemp("shuffled")
    labels = {}

    def rename(old):
        return labels.setdefault(old, f"{rng.random():.9f}x")

    tables = {
        name: [
            header,
            *(
                [
                    rename(cell) if column.endswith("_id") and column != "direction_id" else cell
                    for column, cell in zip(header, row, strict=True)
                ]
                for row in rng.sample(rows, len(rows))
            ),
        ]
        for name, (header, *rows) in town_feed().items()
    }
    zones = gpd.read_file(TOWN_FILES["zones"]).sample(frac=1, random_state=seed)
    zones.assign(zone_id=zones.zone_id.map(rename)).to_file(folder / "zones.gpkg")
    header, *rows = (line.split(",") for line in TOWN_FILES["od"].read_text().split())
    write_feed(
        folder,
        {
            "od": [
                header,
                *([rename(o), rename(d), trips] for o, d, trips in rng.sample(rows, len(rows))),
            ]
        },
    )
    city = build_city(
        osm=TOWN_FILES["osm"],
        gtfs=write_feed(folder / "feed", tables),
        zones=folder / "zones.gpkg",
        od=folder / "od.txt",
    )
    assert city.figures() == pytest.approx(town.figures())
    assert evaluate(city.instance).passenger_cost == pytest.approx(
        evaluate(town.instance).passenger_cost, rel=1e-5
    )


@settings(max_examples=4)
@given(st.floats(0.01, 50), st.integers(250, 1500), st.booleans())
def test_trips_are_conserved(town, scale, spacing, with_roads):
    figures = build_city(
        **TOWN_FILES | ({} if with_roads else {"osm": None}), od_scale=scale, stop_spacing=spacing
    ).figures()
    assert figures["trips_placed"] > figures["trips_local"] > 0
    assert figures["trips_read"] == pytest.approx(scale * town.figures()["trips_read"])
    assert_trips_are_conserved(figures)


@pytest.mark.slow
@pytest.mark.parametrize("missing", ["osm", "gtfs"])
def test_demand_with_roads_or_a_feed_is_enough(missing, town):
    city = build_city(**TOWN_FILES | {missing: None})
    result = solve(city.instance, Rules(fleet=12), stop=MaxIterations(1500), workers=2)
    plain.confirm(city.instance, result.best)
    # Walking alone would serve everyone, so being served proves nothing.
    assert result.best.network != city.instance.today and result.best.on_foot < 50
    assert result.best.passenger_cost < 0.97 * evaluate(town.instance).passenger_cost


def test_a_feed_alone_is_described_but_not_solved(town):
    instance = build_city(gtfs=TOWN_FILES["gtfs"]).instance
    assert evaluate(instance).vehicle_hours == pytest.approx(evaluate(town.instance).vehicle_hours)
    with pytest.raises(InputError, match="no demand"):
        solve(instance)


def test_modelled_demand_is_said_to_be(tmp_path):
    city = build_city(**TOWN_FILES | {"od": None}, gravity=["population", "jobs"], trips=900)
    assert city.figures()["trips_read"] == pytest.approx(900)
    assert (
        "Demand is modelled" in city.summary()
        and "Demand is modelled" in Plan(city, city.instance.today).summary()
    )


def test_inputs_of_different_places_are_refused_with_their_extents(tmp_path):
    zones = gpd.read_file(TOWN_FILES["zones"])
    zones.set_geometry(
        shapely.transform(zones.geometry, lambda points: points[:, ::-1]), crs=4326
    ).to_file(path := tmp_path / "swapped.gpkg")
    for others in ({"osm": None}, {"gtfs": None}):
        with pytest.raises(
            InputError,
            match=r"do not overlap(?=.*longitude 3\.000)(?=.*swapped.gpkg: longitude 55\.000)",
        ):
            build_city(**TOWN_FILES | {"zones": path} | others)


def test_too_many_nodes_names_the_setting(monkeypatch):
    monkeypatch.setattr(instance_module, "MAX_NODES", 10)
    with pytest.raises(InputError, match="--stop-spacing"):
        build_city(**TOWN_FILES)


@pytest.fixture
def saved(town, tmp_path):
    write_city(town, path := tmp_path / "São João #1" / "city.gpkg")
    return path


def test_a_saved_city_opens_whole(town, saved):
    city = load_city(saved)
    assert (city.about, city.log, city.figures()) == (town.about, town.log, town.figures())
    assert (city.instance.today, city.instance.banned_turns) == (
        town.instance.today,
        town.instance.banned_turns,
    )
    assert np.array_equal(city.instance.trips_per_hour, town.instance.trips_per_hour)


@pytest.mark.slow
def test_solve_follows_edits_to_the_city_file(town, saved):
    closed = town.instance.node_ids[
        max(range(town.instance.size), key=lambda node: town.instance.trips_per_hour[:, node].sum())
    ]
    edit(
        saved,
        "links",
        lambda links: links.assign(minutes=2 * links.minutes)[links.from_node != closed],
    )
    edit(saved, "nodes", lambda nodes: nodes.assign(terminal=nodes.index % 3 == 0))
    instance = load_city(saved).instance
    assert evaluate(instance).vehicle_hours > 1.8 * evaluate(town.instance).vehicle_hours
    # More lines than today's, so that some must be designed.
    rules = Rules(
        fleet=30,
        lines=len(instance.changeable_today) + 3,
        keep_riders_percent=0,
        keep_coverage_percent=0,
    )
    plan = solve(instance, rules, stop=MaxIterations(3000), workers=1).best
    designed = [line.route for line in plan.network.lines if line.is_designed]
    assert designed and all(
        route[0] % 3 == route[-1] % 3 == 0 and instance.node_numbers[closed] not in route
        for route in designed
    )


def test_a_later_format_is_refused_by_name(saved):
    with closing(sqlite3.connect(saved)) as database, database:
        database.execute(
            "UPDATE about SET value = ? WHERE key = 'format_version'", [json.dumps(99)]
        )
    with pytest.raises(InputError, match=r"city\.gpkg has format version 99"):
        load_city(saved)


def test_another_kind_of_file_is_refused():
    with pytest.raises(InputError, match="not a whole city file"):
        load_city(TOWN_FILES["od"])
