import shutil

import geopandas as gpd
import h5py
import numpy as np
import openpyxl
import pytest
import shapely

from gtfs_utndp import InputError
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.geometry import Plane
from gtfs_utndp.adapters.readers.demand.gravity import gravity_matrix
from gtfs_utndp.adapters.readers.demand.join import join_matrix
from gtfs_utndp.adapters.readers.demand.matrix import read_matrix
from gtfs_utndp.adapters.readers.demand.zones import place_zones, read_zones

EXPECTED = {("01", "102"): 1200.5, ("102", "01"): 30.0, ("102", "103"): 7.0}
LONG = "origin,destination,trips\n01,102,1200.5\n102,01,30\n102,103,7\n"


def zone_table(**columns):
    boxes = [shapely.box(3 + 0.01 * n, 55, 3.01 + 0.01 * n, 55.01) for n in range(3)]
    return gpd.GeoDataFrame(
        {"code": ["01", "102", "103"], "population": [10, None, 30], **columns}, geometry=boxes, crs=4326
    )


@pytest.fixture
def zones(tmp_path):
    zone_table().to_file(path := tmp_path / "zones.geojson")
    return path


def demand(zones, od, log=None, *, layer=None, crs=None, zone_id=None, **options):
    if isinstance(od, str):
        (zones.parent / "od.csv").write_text(od, "utf-8")
        od = zones.parent / "od.csv"
    log = log or BuildLog()
    rows = place_zones(read_zones(zones, log, layer=layer, crs=crs, decimal=None), zones, (3, 55, 3.03, 55.01), log)
    matrix = read_matrix(od, log, **options)
    return join_matrix(rows, zones, matrix, Plane.around(3, 55), log, zone_id=zone_id, population=None, scale=1)


def trips(found):
    ids = found.zones.zone_id.tolist()
    return {(ids[o], ids[d]): found.trips[o, d] for o, d in zip(*np.nonzero(found.trips), strict=True)}


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "\ufeff" + LONG.replace(",", "\t"),
        "Origin Zone;Destination Zone;TRIPS\n01;102;1.200,5\n102;01;30\n102;103;7\n",
        'from,to,flow\n01,102,"1,200.5"\n102,01,30\n102,103,7\n',
        "sep=;\nO;D;Volume\n01;102;1 200,5\n102;01;30\n102;103;7\n",
        "Morning trips, 2026\n\n" + LONG + ",,\nTotal,,1237.5\nSource: a survey\n",
        "trips,mode,dest,orig\n1000,bus,102,01\n200.5,bus,102,01\n30,bus,01,102\n7,bus,103,102\n",
        "origin,destination,trips\n1,102.0,1200.5\n102.0,1.0,30\n102,103,7\n",
        "01,102,1200.5\n102,01,30\n102,103,7\n103,01,0\n",
        ",103,01,102\n102,7,30,0\n01,0,,1200.5\n103,0,0,0\n",
        "Survey\nFrom/To;01;102;103;Total\n01;0;1200,5;0;1200,5\n102;30;0;7;37\nTOTAL;30;1200,5;7;1237,5\n",
        '"01","102","103"\n"01",0,1200.5,0\n"102",30,0,7\n"103",0,0,0\n',
        '$OR;D2\n* From To\n7.00 9.00\n* Factor\n0.5\n01 102 2401\n102\t01\t60\n102 103 14\n$NAMES\n01 "A"\n',
    ],
)
def test_forms_of_one_matrix_read_alike(text, zones):
    assert trips(demand(zones, text)) == EXPECTED


def test_columns_can_be_named(zones):
    text = LONG.replace("origin,destination,trips", "a,b,c")
    assert trips(demand(zones, text, columns=["B", "A", "c"])) == {
        pair[::-1]: count for pair, count in EXPECTED.items()
    }


def test_excel(zones):
    book = openpyxl.Workbook()
    for row in [["Trips"], [], [None, 1, 102, 103], [1, 0, 1200.5, 0], [102, 30, None, 7]]:
        book.active.append(row)
    book.save(path := zones.parent / "od.xlsx")
    assert trips(demand(zones, path)) == EXPECTED
    book.copy_worksheet(book.active).title = "Evening"
    book.save(path)
    with pytest.raises(InputError, match=r"Sheet, Evening.*--od-table"):
        demand(zones, path)
    assert trips(demand(zones, path, table="Evening")) == EXPECTED


def test_omx_is_joined_by_its_lookup_and_never_by_position(zones):
    with h5py.File(path := zones.parent / "od.omx", "w") as file:
        file["data/bus"] = [[0, 0, 0], [0, 0, 1200.5], [7, 30, 0]]
    with pytest.raises(InputError, match="never matched by position"):
        demand(zones, path)
    with h5py.File(path, "a") as file:
        file["lookup/taz"] = [103, 1, 102]
    assert trips(demand(zones, path)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("30", "-30"), "row 3: trips cannot be negative"),
        (LONG.replace("30", "many"), "row 3: the number of trips is 'many'"),
        (LONG.replace("30", "inf"), "row 3: the number of trips is 'inf'"),
        (LONG.replace("1200.5", "1,200"), "row 2 has more cells"),
        ("origin;destination;trips\n01;102;1.200\n", "--decimal"),
        ("origin,destination,am,pm\n01,102,1,2\n", "--od-columns"),
        (LONG.replace("102,01", ",01"), "row 3: the origin or the destination is blank"),
        ("origin,destination,trips\nx,y,1\n", "No column of .* has the zone ids"),
        ("origin,destination,trips\n01,102,0\n", "holds no trips"),
        ("", "is empty"),
    ],
)
def test_faults_are_named(text, message, zones):
    with pytest.raises(InputError, match=message):
        demand(zones, text)


def test_the_decimal_mark_can_be_given(zones):
    text = "origin;destination;trips\n01;102;1.200\n"
    assert [demand(zones, text, decimal=mark).trips.sum() for mark in ".,"] == [1.2, 1200]


def test_zones_that_the_map_lacks_are_named_with_their_trips(zones):
    found = demand(zones, LONG + "999,01,12\n", log := BuildLog())
    assert (trips(found), found.unmapped_trips) == (EXPECTED, 12)
    assert "999 (12.0)" in log.lines()[-1]


def test_a_loose_id_must_fit_one_zone(tmp_path):
    zone_table(code=["01", "001", "102"]).to_file(path := tmp_path / "zones.gpkg")
    with pytest.raises(InputError, match="'1' could be any of 001, 01"):
        demand(path, "origin,destination,trips\n1,102,5\n")


def test_rival_id_columns_and_layers_must_be_named(tmp_path):
    zone_table(other=["103", "102", "01"]).to_file(path := tmp_path / "zones.gpkg", layer="zones")
    with pytest.raises(InputError, match=r"code, other.*--zone-id"):
        demand(path, LONG)
    zone_table().to_file(path, layer="parishes")
    with pytest.raises(InputError, match=r"zones, parishes.*--zone-layer"):
        demand(path, LONG)
    assert trips(demand(path, LONG, layer="zones", zone_id="CODE")) == EXPECTED


@pytest.mark.parametrize("form", ["shapefile", "zipped", "no crs", "points", "parts"])
def test_forms_of_the_zones_read_alike(form, tmp_path):
    table, path = zone_table(), tmp_path / "in" / "sub" / "zones.shp"
    path.parent.mkdir(parents=True)
    if form == "points":
        (path := tmp_path / "zones.csv").write_text(
            "Zones\ncode;Lat;Lon;population\n01;55,005;3,005;10\n102;55,005;3,015;\n103;55,005;3,025;30\n"
        )
    elif form == "parts":
        bow_tie = shapely.Polygon([(3.02, 55), (3.03, 55.01), (3.03, 55), (3.02, 55.01)])
        parts = [shapely.box(3, 55, 3.01, 55.005), shapely.box(3, 55.005, 3.01, 55.01), table.geometry[1], bow_tie]
        gpd.GeoDataFrame(
            {"code": ["01", "01", "102", "103"], "population": [4, 6, None, 30]}, geometry=parts, crs=4326
        ).to_file(path)
    else:
        table.to_crs(4326 if form == "no crs" else 3857).to_file(path)
    if form == "no crs":
        path.with_suffix(".prj").unlink()
    if form == "zipped":
        path = tmp_path / shutil.make_archive(tmp_path / "zones", "zip", tmp_path / "in")
    found = demand(path, LONG)
    assert (trips(found), found.zones.population.tolist()) == (EXPECTED, [10, 0, 30])
    assert found.zones.centroid.distance(zone_table().to_crs(found.zones.crs).centroid).max() < 150


def test_metres_with_no_crs_are_not_taken_for_degrees(tmp_path):
    zone_table().to_crs(32631).to_file(path := tmp_path / "zones.shp")
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="--zone-crs"):
        demand(path, LONG)
    assert trips(demand(path, LONG, crs="EPSG:32631")) == EXPECTED


def test_gravity_meets_both_margins_and_favours_near_zones():
    centres = np.array([[0, 0], [2000, 0], [9000, 0.0]])
    matrix = gravity_matrix(centres, np.full(3, 1e6), np.array([2, 0, 2.0]), np.array([0, 5, 5.0]), 100)
    assert matrix.sum(axis=1) == pytest.approx([50, 0, 50])
    assert matrix.sum(axis=0) == pytest.approx([0, 50, 50])
    assert matrix[0, 1] > 2 * matrix[0, 2]
