"""The builder on a town that is no grid. Positions are metres east and north.

The High Street runs north over the only bridge. South of the river a dual carriageway runs east to
a roundabout, and a cul-de-sac runs west. A quay follows each bank, and the north one comes back
round to the High Street.
"""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pytest
import shapely

from gtfs_utndp import MaxIterations, Rules, solve
from gtfs_utndp.adapters import Plan, build_city
from make_town import BLOCK_METRES, degrees
from samples import write_feed

RIVER = 1100
WAYS = [
    (
        "secondary",
        "no",
        [
            (0, -900),
            (-150, -600),
            (0, -15),
            (0, 15),
            (60, 500),
            (0, 850),
            (0, 1350),
            (90, 1700),
            (0, 2200),
        ],
    ),
    ("secondary", "no", [(0, -900), (120, -1000), (130, -700), (-150, -600)]),
    ("primary", "yes", [(0, -15), (900, -40), (2000, -15)]),
    ("primary", "yes", [(2000, 15), (900, -10), (0, 15)]),
    ("primary", "yes", [(2000, -15), (2040, -25), (2060, 0), (2040, 25), (2000, 15)]),
    ("tertiary", "no", [(60, 500), (-600, 560), (-1300, 450)]),
    ("tertiary", "no", [(0, 850), (700, 870), (1500, 830)]),
    (
        "tertiary",
        "no",
        [(0, 1350), (700, 1330), (1500, 1370), (1300, 1900), (200, 2150), (0, 2200)],
    ),
    ("tertiary", "no", [(200, 2150), (90, 1700)]),
]


def lon_lat(points):
    return np.array([degrees(east / BLOCK_METRES, north / BLOCK_METRES) for east, north in points])


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("river")
    points = sorted({point for *_, way in WAYS for point in way})
    xml = [
        f'<node id="{n}" lon="{lon}" lat="{lat}"/>'
        for n, (lon, lat) in enumerate(lon_lat(points), start=1)
    ]
    for number, (kind, one_way, way) in enumerate(WAYS, start=1):
        nodes = "".join(f'<nd ref="{points.index(point) + 1}"/>' for point in way)
        xml.append(
            f'<way id="{number}">{nodes}<tag k="highway" v="{kind}"/><tag k="oneway" '
            f'v="{one_way}"/></way>'
        )
    (folder / "roads.osm").write_text(f'<osm version="0.6">{"".join(xml)}</osm>')
    boxes = [(-1400, -1100, 2200, 200), (-1400, 200, 2200, RIVER), (-1400, RIVER, 2200, 2300)]
    shapes = [shapely.box(*lon_lat([box[:2], box[2:]]).ravel()) for box in boxes]
    gpd.GeoDataFrame({"zone_id": list("ABC")}, geometry=shapes, crs=4326).to_file(
        folder / "zones.gpkg"
    )
    write_feed(
        folder,
        {"od": [["origin", "destination", "trips"], *([o, d, 40] for o in "ABC" for d in "ABC")]},
    )
    return build_city(osm=folder / "roads.osm", zones=folder / "zones.gpkg", od=folder / "od.txt")


def metres(city, points):
    (west, south), (east, north) = lon_lat([(0, 0), (1000, 1000)])
    return (city.plane.degrees(points) - (west, south)) / (east - west, north - south) * 1000


def test_the_quays_are_joined_only_by_the_bridge(city):
    at = metres(city, city.centres)
    instance = city.instance
    south, north = (
        np.flatnonzero((at[:, 0] > 600) & (abs(at[:, 1] - bank) < 60)) for bank in (850, 1350)
    )
    assert len(south) and len(north)
    facing = {(one, other) for one in south for other in north}
    assert not facing & {*instance.link_minutes, *instance.walk_minutes}


def test_a_dual_carriageway_has_one_node_for_both_sides(city):
    at = metres(city, city.centres)
    along = sorted(
        np.flatnonzero((at[:, 0] > 200) & (abs(at[:, 1]) < 60)).tolist(),
        key=lambda node: at[node, 0],
    )
    assert len(along) >= 3 and np.diff(at[along, 0]).min() > 250
    assert set(pairwise(along)) <= city.instance.two_way_minutes.keys()


def test_no_line_may_end_in_the_cul_de_sac_where_a_bus_cannot_turn(city):
    dead_end = np.flatnonzero(metres(city, city.centres)[:, 0] < -300)
    assert len(dead_end) >= 2 and city.instance.terminals.isdisjoint(dead_end.tolist())


def test_planned_lines_keep_to_their_carriageway_and_cross_at_the_bridge(city):
    result = solve(city.instance, Rules(fleet=8), stop=MaxIterations(2000), workers=1)
    on_carriageway = crossings = 0
    for run in (run for line in Plan(city, result)._mapped.drawn for run in line.patterns):
        assert not run.breaks
        for start, end in pairwise(metres(city, run.path.at(np.arange(0, run.path.length, 20)))):
            if 300 < start[0] < 1700 and abs(start[1]) < 60:
                on_carriageway += 1
                median = np.interp(start[0], [0, 900, 2000], [0, -25, 0])
                assert (start[1] < median) == (end[0] > start[0])
            if (start[1] < RIVER) != (end[1] < RIVER):
                crossings += 1
                assert abs(start[0]) < 10
    assert on_carriageway and crossings
