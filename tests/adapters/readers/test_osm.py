import bz2
import gzip
import json
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from xml.etree import ElementTree

import osmium
import osmnx
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from gtfs_utndp import InputError
from gtfs_utndp.adapters import build_city
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.geometry import Plane
from gtfs_utndp.adapters.readers.osm.conditions import SpanOfService
from gtfs_utndp.adapters.readers.osm.roads import make_roads
from gtfs_utndp.adapters.readers.osm.tags import bus_directions, is_walkable, road_class
from gtfs_utndp.adapters.readers.osm.ways import read_osm
from samples import TOWN_FILES

TOWN_XML = gzip.decompress(TOWN_FILES["osm"].read_bytes())
MORNING = SpanOfService([(date(2026, 3, 3), (7 * 3600, 9 * 3600))])
NEITHER = (False, False)
BOTH = (True, True)
FORWARDS = (True, False)
BACKWARDS = (False, True)


def tags(text):
    return {"highway": "primary"} | dict(pair.split("=") for pair in text.split())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", BOTH),
        ("oneway=yes", FORWARDS),
        ("oneway=-1", BACKWARDS),
        ("junction=roundabout", FORWARDS),
        ("junction=circular", FORWARDS),
        ("highway=motorway", FORWARDS),
        ("highway=motorway oneway=no", BOTH),
        ("oneway=yes oneway:bus=no", BOTH),
        ("oneway=yes oneway:psv=no", BOTH),
        ("oneway=yes oneway:psv=no oneway:bus=yes", FORWARDS),
        ("oneway=yes busway:left=opposite_lane", BOTH),
        ("oneway=yes busway=lane", FORWARDS),
        ("motor_vehicle:backward=no", FORWARDS),
        ("vehicle:forward=no", BACKWARDS),
        ("access:backward=no", FORWARDS),
        ("oneway:motor_vehicle=yes", FORWARDS),
        ("oneway:motor_vehicle=yes oneway:bus=no", BOTH),
        ("oneway:bicycle=yes motorcar:backward=no hgv:forward=no", BOTH),
        ("motor_vehicle:backward=no psv=yes", BOTH),
        ("motor_vehicle:backward=no oneway:bus=no", BOTH),
        ("psv=yes bus:backward=no", FORWARDS),
        ("access=no bus:forward=designated", FORWARDS),
        ("oneway=yes bus=yes", FORWARDS),
        ("oneway=yes bus:backward=designated", BOTH),
        ("oneway=yes lanes:psv:backward=1", BOTH),
    ],
)
def test_directions(text, expected):
    assert bus_directions(tags(text)) == expected


@pytest.mark.parametrize(
    ("text", "drivable"),
    [
        ("highway=busway access=no", True),
        ("access=no bus=yes", True),
        ("access=no psv=yes", True),
        ("access=no psv=yes bus=no", False),
        ("motor_vehicle=no access=yes", False),
        ("access=private", False),
        ("highway=footway", False),
        ("highway=pedestrian bus=yes", True),
        ("highway=service service=parking_aisle", False),
        ("highway=construction bus=yes", False),
        ("highway=busway access=no bus=permit", True),
        ("access=permit", False),
        ("access=psv", True),
        ("highway=pedestrian motor_vehicle=bus;delivery", True),
        ("maxheight=2.2", False),
        ("maxheight=3,1m", False),
        ("maxheight=4.8", True),
        ("maxheight=default", True),
        ("maxheight=10'0\"", False),
        ("maxheight=13'6\"", True),
        ("highway=busway maxheight:physical=2.8", False),
        ("maxwidth=2.2", False),
        ("maxwidth=2.55", True),
        ("maxlength=10", False),
        ("maxweight=3.5", False),
        ("maxweight=7500kg", False),
        ("maxweight=19st", False),
        ("maxweight=20st", True),
        ("maxweight=7.5 maxweight:bus=none", True),
        ("maxweight=7.5 psv=yes", True),
        ("maxweight:hgv=7.5", True),
    ],
)
def test_access(text, drivable):
    assert (road_class(tags(text)) is not None) == drivable


@pytest.mark.parametrize(
    ("own_tags", "expected"),
    [
        ({"motor_vehicle:conditional": "no @ (Mo-Fr 06:00-20:00)"}, NEITHER),
        ({"motor_vehicle:conditional": "no @ Tu 08:30-08:45"}, NEITHER),
        ({"motor_vehicle:conditional": "no @ (23:00-05:00)"}, BOTH),
        ({"motor_vehicle:conditional": "no @ (09:00-18:00)"}, BOTH),
        ({"motor_vehicle:conditional": "no @ (Sa 06:00-20:00; Su 08:00-12:00)"}, BOTH),
        ({"access:conditional": "no @ (Jun-Sep)"}, BOTH),
        ({"access:conditional": "no @ (2026 Feb 01-2026 Apr 30)"}, NEITHER),
        ({"access:conditional": "no @ (06:00-20:00); yes @ (06:30-10:00)"}, BOTH),
        ({"access:conditional": "no @ wet"}, BOTH),
        ({"access:conditional": "no @ (weight>7.5 AND 06:00-20:00)"}, NEITHER),
        ({"access:conditional": "no @ (weight>26)"}, BOTH),
        ({"hgv:conditional": "no @ (06:00-20:00)"}, BOTH),
        ({"motor_vehicle:conditional": "no @ (06:00-20:00)", "psv": "yes"}, BOTH),
        ({"access": "no", "bus:conditional": "yes @ (06:00-20:00)"}, BOTH),
        ({"access": "no", "bus:conditional": "yes @ (08:00-20:00)"}, NEITHER),
        ({"maxweight": "7.5", "maxweight:conditional": "none @ psv"}, BOTH),
        ({"oneway:conditional": "yes @ (08:00-10:00)"}, FORWARDS),
        ({"oneway": "yes", "oneway:conditional": "-1 @ (08:00-10:00)"}, NEITHER),
        ({"maxweight:backward": "3.5"}, FORWARDS),
    ],
)
def test_a_street_must_be_open_throughout_the_hours_of_service(own_tags, expected):
    assert bus_directions(MORNING.strictest({"highway": "primary"} | own_tags)) == expected


@pytest.mark.parametrize(
    ("condition", "is_shut_in_a_day", "is_shut_in_the_week"),
    [
        ("Mo-Fr 06:00-20:00", True, True),
        ("Th 12:00-13:00", False, True),
        ("23:00-05:00", False, False),
    ],
)
def test_a_citys_streets_follow_its_own_hours(
    condition, is_shut_in_a_day, is_shut_in_the_week, week_source, tmp_path
):
    osm = ElementTree.fromstring(TOWN_XML)
    for way in osm.iter("way"):
        if any(tag.get("v") == "Alder Road" for tag in way.iter("tag")):
            rule = {"k": "motor_vehicle:conditional", "v": f"no @ ({condition}); no @ snow"}
            ElementTree.SubElement(way, "tag", rule)
    (path := tmp_path / "roads.osm").write_bytes(ElementTree.tostring(osm))
    files = TOWN_FILES | {"osm": path, "gtfs": week_source, "date": "2026-03-03", "places": 20}
    for is_week, is_shut in ((False, is_shut_in_a_day), (True, is_shut_in_the_week)):
        city = build_city(**files, day="auto", week=is_week)
        assert ("Alder Road" not in city.streets.name) == is_shut
        assert "taken not to apply to a bus: snow." in " ".join(city.log.lines())


def roads_from(tmp_path, ways, relations="", log=None, first_id=1, middle=""):
    """Nodes 1 to 9 are a 3 × 3 grid, row by row; 10 and 11 lie apart, and 12 and 13 far away. 5 has
    `middle`'s tags.
    """
    places = [(55 + 0.002 * (n // 3), 3 + 0.003 * (n % 3)) for n in range(9)] + [
        (55.01, 3),
        (55.01, 3.01),
        (40, 3),
        (40, 3.01),
    ]
    own = "".join('<tag k="{}" v="{}"/>'.format(*pair.split("=")) for pair in middle.split())
    xml = [
        f'<node id="{n * first_id}" lat="{lat}" lon="{lon}">{own * (n == 5)}</node>'
        for n, (lat, lon) in enumerate(places, start=1)
    ]
    for number, (nodes, text) in enumerate(ways, start=1):
        members = "".join(f'<nd ref="{int(node) * first_id}"/>' for node in nodes.split())
        xml.append(
            f'<way id="{number}">{members}'
            + "".join(
                f'<tag k="{k}" v="{v.replace("_mph", " mph")}"/>' for k, v in tags(text).items()
            )
            + "</way>"
        )
    (path := tmp_path / "map.osm").write_text(f'<osm version="0.6">{"".join(xml)}{relations}</osm>')
    log = log or BuildLog()
    return make_roads(
        read_osm(path, (2.9, 54.9, 3.1, 55.1), MORNING, log), Plane.around(3, 55), "map", log
    )


def drives(roads, start, steps):
    """Every sequence of junctions that a bus can follow from a street."""
    ends = list(zip(roads.streets.start, roads.streets.end, strict=True))
    paths = [[street] for street, hop in enumerate(ends) if hop == start][:1]
    for _ in range(steps):
        paths = [
            [*path, onto] for path in paths for street, onto in roads.turns if street == path[-1]
        ]
    return {tuple(ends[street][1] for street in path[1:]) for path in paths}


CROSS = [("2 5", ""), ("5 8", ""), ("4 5", ""), ("5 6", ""), ("8 9", ""), ("7 8", "")]


def restriction(text, *members):
    listed = "".join(
        f'<member type="{kind}" ref="{ref}" role="{role}"/>' for role, kind, ref in members
    )
    pairs = "".join(
        f'<tag k="{k}" v="{v}"/>'
        for k, v in dict(pair.split("=") for pair in f"type=restriction {text}".split()).items()
    )
    return f'<relation id="1">{listed}{pairs}</relation>'


@pytest.mark.parametrize(
    ("text", "onward"),
    [
        ("restriction=no_left_turn", {6, 8}),
        ("restriction=only_left_turn", {4}),
        ("restriction=no_left_turn except=bicycle;bus", {4, 6, 8}),
        ("restriction:hgv=no_left_turn", {4, 6, 8}),
        ("restriction:conditional=no_left_turn@(08:00-10:00)", {6, 8}),
        ("restriction:conditional=no_left_turn@(16:00-18:00)", {4, 6, 8}),
        ("restriction:bus=no_left_turn", {6, 8}),
        ("restriction:motor_vehicle=no_left_turn", {6, 8}),
        ("restriction=no_left_turn restriction:bus=only_left_turn", {4}),
        ("type=restriction:hgv restriction=no_left_turn", {4, 6, 8}),
        ("type=restriction:bus restriction=no_left_turn", {6, 8}),
    ],
)
def test_turn_restrictions(text, onward, tmp_path):
    roads = roads_from(
        tmp_path, CROSS, restriction(text, ("from", "way", 1), ("via", "node", 5), ("to", "way", 3))
    )
    assert drives(roads, (2, 5), 1) == {(node,) for node in onward}


@pytest.mark.parametrize(("height", "is_passed"), [("2.2", False), ("4.5", True)])
def test_a_bus_passes_under_a_barrier_only_if_it_fits(height, is_passed, tmp_path):
    ways = [("1 2 3 6 9 8 7 4 1", ""), ("2 5 8", "name=Middle")]
    roads = roads_from(tmp_path, ways, middle=f"barrier=height_restrictor maxheight={height}")
    middle = roads.streets[roads.streets.name == "Middle"]
    assert ((2, 8) in set(zip(middle.start, middle.end, strict=True))) == is_passed


def test_a_restriction_by_way_of_a_street_binds_only_its_own_approach(tmp_path):
    roads = roads_from(
        tmp_path,
        CROSS,
        restriction(
            "restriction=no_u_turn", ("from", "way", 3), ("via", "way", 2), ("to", "way", 6)
        ),
    )
    assert (drives(roads, (4, 5), 2), drives(roads, (2, 5), 2)) == ({(8, 9)}, {(8, 9), (8, 7)})


@pytest.mark.parametrize(
    ("text", "kph"),
    [
        ("maxspeed=30", 30),
        ("maxspeed=25_mph", 40.2),
        ("maxspeed=RO:urban", 50),
        ("maxspeed=walk", 7),
        ("maxspeed=signals", 50),
        ("highway=residential", 30),
    ],
)
def test_speeds(text, kph, tmp_path):
    assert roads_from(tmp_path, [("1 2", text)]).streets.speed_kph.tolist() == pytest.approx(
        [kph, kph], abs=0.1
    )


@pytest.mark.parametrize("first_id", [1, -1])
def test_cut_ways_stay_and_islands_and_far_roads_go(first_id, tmp_path):
    log = BuildLog()
    roads = roads_from(
        tmp_path,
        [("99 1 2 3 98", ""), ("3 6", ""), ("10 11", ""), ("12 13", "")],
        log=log,
        first_id=first_id,
    )
    assert set(roads.streets.start.abs()) == {1, 3, 6}
    assert "2 of 6 street pieces" in " ".join(log.lines())


def assert_same_roads(city, town):
    assert shapely.length(city.streets.geometry).sum() == pytest.approx(
        shapely.length(town.streets.geometry).sum(), rel=1e-4
    )
    assert city.figures()["fleet_today"] == town.figures()["fleet_today"]


@pytest.mark.parametrize("form", ["osm.bz2", "osm.pbf", "graphml"])
def test_file_formats(form, town, tmp_path):
    path = tmp_path / f"São roads.{form}"
    xml = tmp_path / "roads.osm"
    xml.write_bytes(TOWN_XML)
    if form == "osm.bz2":
        path.write_bytes(bz2.compress(TOWN_XML))
    elif form == "graphml":
        osmnx.save_graphml(osmnx.graph_from_xml(xml), path)
    else:
        with osmium.SimpleWriter(str(path)) as writer:
            for item in osmium.FileProcessor(xml):
                writer.add(item)
    assert_same_roads(build_city(**TOWN_FILES | {"osm": path}), town)


def test_a_damaged_file_is_named(tmp_path):
    (path := tmp_path / "roads.osm").write_bytes(TOWN_XML[:5000])
    with pytest.raises(InputError, match=r"roads\.osm cannot be read"):
        build_city(**TOWN_FILES | {"osm": path})


class StandIn(BaseHTTPRequestHandler):
    """Nominatim on GET, and Overpass on POST."""

    def reply(self, content):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def do_GET(self):
        StandIn.look_ups += 1
        ring = [[2.99, 54.99], [3.08, 54.99], [3.08, 55.04], [2.99, 55.04], [2.99, 54.99]]
        place = {
            "geojson": {"type": "Polygon", "coordinates": [ring]},
            "boundingbox": ["54.99", "55.04", "2.99", "3.08"],
        }
        self.reply(
            [place | {"lat": "55", "lon": "3", "display_name": "Doggerton", "importance": 1}]
            * ("Doggerton" in self.path)
        )

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        root = ElementTree.fromstring(TOWN_XML)
        nodes = [
            {
                "type": "node",
                "id": int(n.get("id")),
                "lat": float(n.get("lat")),
                "lon": float(n.get("lon")),
            }
            for n in root.iter("node")
        ]
        ways = [
            {
                "type": "way",
                "id": int(w.get("id")),
                "nodes": [int(n.get("ref")) for n in w.iter("nd")],
                "tags": {t.get("k"): t.get("v") for t in w.iter("tag")},
            }
            for w in root.iter("way")
        ]
        self.reply({"elements": nodes + ways})

    def log_message(self, *args):
        pass


@pytest.mark.slow
def test_place_download_from_a_stand_in_server(town, monkeypatch, tmp_path):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    monkeypatch.setattr(StandIn, "look_ups", 0, raising=False)
    with HTTPServer(("127.0.0.1", 0), StandIn) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        for name, value in {
            "nominatim_url": url,
            "overpass_url": url,
            "overpass_rate_limit": False,
            "doh_url_template": None,
        }.items():
            monkeypatch.setattr(osmnx.settings, name, value)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        try:
            for _ in range(2):
                assert_same_roads(
                    build_city(**TOWN_FILES | {"osm": None, "place": "Doggerton"}), town
                )
            assert StandIn.look_ups == 1
            with pytest.raises(InputError, match="'Nowhere' could not be downloaded"):
                build_city(**TOWN_FILES | {"osm": None, "place": "Nowhere"})
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("text", "passable"),
    [
        ("barrier=bollard", False),
        ("barrier=bollard access=yes", False),
        ("barrier=bollard bus=yes", True),
        ("barrier=block motor_vehicle=yes", True),
        ("barrier=bus_trap motor_vehicle=no", True),
        ("barrier=gate", True),
        ("barrier=gate locked=yes", False),
        ("barrier=lift_gate access=private", False),
        ("barrier=lift_gate access=no psv=yes", True),
        ("barrier=toll_booth", True),
    ],
)
def test_barriers(text, passable, tmp_path):
    roads = roads_from(tmp_path, [("1 2 3 6 9 8 7 4 1", ""), ("2 5 8", "")], middle=text)
    ends = set(zip(roads.streets.start, roads.streets.end, strict=True))
    through = (2, 8) in ends and (roads.streets.way == 2).sum() == 2
    assert through == passable and 5 not in set(roads.streets.start)


def test_only_a_u_turn_leaves_a_bus_no_way_on(tmp_path):
    only = restriction(
        "restriction=only_u_turn", ("from", "way", 1), ("via", "node", 5), ("to", "way", 1)
    )
    assert drives(roads_from(tmp_path, CROSS, only), (2, 5), 1) == set()


@pytest.mark.parametrize("order", [1, -1])
def test_restrictions_that_overlap_all_bind(order, tmp_path):
    """From 4, no way to 7. From anywhere over 5-8, no way on over 8-9 to 6."""
    ways = [*CROSS, ("9 6", ""), ("9 10", "")]
    bans = [
        restriction(
            "restriction=no_u_turn", ("from", "way", 3), ("via", "way", 2), ("to", "way", 6)
        ),
        restriction(
            "restriction=no_u_turn", ("from", "way", 2), ("via", "way", 5), ("to", "way", 7)
        ),
    ]
    roads = roads_from(tmp_path, ways, "".join(bans[::order]))
    assert {path for path in drives(roads, (4, 5), 3) if path[0] == 8} == {(8, 9, 10)}


def test_nobody_walks_on_a_motorroad():
    assert [
        is_walkable(tags(text)) for text in ("", "motorroad=yes", "motorroad=yes foot=yes")
    ] == [True, False, True]


@pytest.mark.slow
@settings(max_examples=3)
@given(st.randoms())
def test_the_order_of_elements_changes_nothing(town, tmp_path_factory, rng):
    root = ElementTree.fromstring(TOWN_XML)
    # Overpass also repeats elements.
    root[:] = rng.sample([*root, *root[:9], root[-1]], len(root) + 10)
    (path := tmp_path_factory.mktemp("shuffled") / "roads.osm").write_bytes(
        ElementTree.tostring(root)
    )
    city = build_city(**TOWN_FILES | {"osm": path})
    assert (city.figures(), city.instance.link_minutes) == (
        town.figures(),
        town.instance.link_minutes,
    )


def test_roads_that_miss_most_stops_are_warned_of(town, tmp_path):
    root = ElementTree.fromstring(TOWN_XML)
    root[:] = [item for item in root if item.tag == "node" or item.get("id") == "1"]
    (path := tmp_path / "roads.osm").write_bytes(ElementTree.tostring(root))
    assert (
        "on no road" in build_city(**TOWN_FILES | {"osm": path}).summary()
        and "on no road" not in town.summary()
    )
