import gzip
import json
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
from gtfs_utndp.adapters.common.size_limits import LIMITS
from gtfs_utndp.adapters.readers.demand.gravity import gravity_matrix
from gtfs_utndp.adapters.readers.demand.join import id_candidates, join_matrix
from gtfs_utndp.adapters.readers.demand.matrix import read_matrix
from gtfs_utndp.adapters.readers.demand.zones import place_zones, read_zones

EXPECTED = {("01", "102"): 1200.5, ("102", "01"): 30.0, ("102", "103"): 7.0}
LONG = "origin,destination,trips\n01,102,1200.5\n102,01,30\n102,103,7\n"


def zone_table(**columns):
    boxes = [shapely.box(3 + 0.01 * n, 55, 3.01 + 0.01 * n, 55.01) for n in range(3)]
    return gpd.GeoDataFrame(
        {"code": ["01", "102", "103"], "population": [10, None, 30], **columns},
        geometry=boxes,
        crs=4326,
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
    rows = place_zones(
        read_zones(zones, log, layer=layer, crs=crs, decimal=None), zones, (3, 55, 3.03, 55.01), log
    )
    matrix = read_matrix(od, log, zone_ids=id_candidates(rows, zones, zone_id), **options)
    return join_matrix(
        rows, zones, matrix, Plane.around(3, 55), log, zone_id=zone_id, population=None, scale=1
    )


def trips(found):
    ids = found.zones.zone_id.tolist()
    return {
        (ids[o], ids[d]): found.trips[o, d] for o, d in zip(*np.nonzero(found.trips), strict=True)
    }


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
        "Survey\nFrom/To;01;102;103;Total\n01;0;1200,5;0;1200,5\n102;30;0;7;37\n"
        "TOTAL;30;1200,5;7;1237,5\n",
        '"01","102","103"\n"01",0,1200.5,0\n"102",30,0,7\n"103",0,0,0\n',
        "$OR;D2\n* From To\n7.00 9.00\n* Factor\n0.5\n01 102 2401\n102\t01\t60\n102 103 14\n"
        '$NAMES\n01 "A"\n',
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
    table = zone_table()
    path = tmp_path / "in" / "sub" / "zones.shp"
    path.parent.mkdir(parents=True)
    if form == "points":
        (path := tmp_path / "zones.csv").write_text(
            "Zones\ncode;Lat;Lon;population\n01;55,005;3,005;10\n102;55,005;3,015;\n"
            "103;55,005;3,025;30\n"
        )
    elif form == "parts":
        bow_tie = shapely.Polygon([(3.02, 55), (3.03, 55.01), (3.03, 55), (3.02, 55.01)])
        parts = [
            shapely.box(3, 55, 3.01, 55.005),
            shapely.box(3, 55.005, 3.01, 55.01),
            table.geometry[1],
            bow_tie,
        ]
        gpd.GeoDataFrame(
            {"code": ["01", "01", "102", "103"], "population": [4, 6, None, 30]},
            geometry=parts,
            crs=4326,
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
    matrix = gravity_matrix(
        centres, np.full(3, 1e6), np.array([2, 0, 2.0]), np.array([0, 5, 5.0]), 100
    )
    assert matrix.sum(axis=1) == pytest.approx([50, 0, 50])
    assert matrix.sum(axis=0) == pytest.approx([0, 50, 50])
    assert matrix[0, 1] > 2 * matrix[0, 2]


BY_HOUR = (
    "origin,destination,hour,mode,trips\n01,102,7,bus,1\n01,102,8,bus,2\n01,102,9,bus,4\n"
    "01,102,7,car,8\n"
)


@pytest.mark.parametrize(
    ("where", "total"),
    [(["hour=7", "8", "mode=bus"], 3), (["Hour=07", "mode=*"], 9), (["hour=*", "mode=*"], 15)],
)
def test_rows_are_chosen_by_another_dimension(zones, where, total):
    assert trips(demand(zones, BY_HOUR, where=where)) == {("01", "102"): total}


@pytest.mark.parametrize(
    ("text", "where", "message"),
    [
        (BY_HOUR, [], "split by the column hour .* --od-where hour=7"),
        (BY_HOUR, ["hour=7"], "split by the column mode"),
        (BY_HOUR, ["hour=17"], "no row .* has hour = '17'"),
        (BY_HOUR.replace("hour,mode", "x,y"), [], "split by the column x"),
        (
            "o,d,purpose,trips\n01,102,work,1\n102,01,shop,2\n102,103,work,2\n",
            [],
            "split by the column purpose",
        ),
        ("o,d,total,car,bus\n01,102,9,8,1\n", [], "--od-columns o,d,bus"),
        ("o,d,trips,first,second\n01,102,9,8,1\n", [], "several columns"),
        (",01,102\n01,0,1\n102,1,0\n01,0,5\n102,5,0\n", [], "more than one row for zone 01"),
        (",01,102\n01,0,1\n102,1,0\n", ["hour=7"], "has no such columns"),
    ],
)
def test_another_dimension_is_never_summed_in_silence(zones, text, where, message):
    with pytest.raises(InputError, match=message):
        demand(zones, text, where=where)


@pytest.mark.parametrize("as_numbers", [False, True])
def test_lodes_as_published(as_numbers, tmp_path):
    tracts = ["06001000100", "06001000200", "06001000300"]
    zone_table(county="06001", GEOID=[int(one) if as_numbers else one for one in tracts]).to_file(
        path := tmp_path / "tracts.gpkg"
    )
    rows = [
        f"{tracts[1]}{work},{tracts[0]}{home},3,1,2,20251201"
        for work in ("1001", "2002")
        for home in ("1001", "1002")
    ]
    text = "\n".join(["w_geocode,h_geocode,S000,SA01,SA02,createdate", *rows])
    (od := tmp_path / "ca_od_main_JT00_2023.csv.gz").write_bytes(gzip.compress(text.encode()))
    found = demand(path, od, log := BuildLog())
    assert trips(found) == {tuple(one.lstrip("0" * as_numbers) for one in tracts[:2]): 12}
    assert "4 finer ids are summed into the 2 zones" in " ".join(log.lines())


def test_a_gzipped_matrix_is_refused_by_its_unpacked_size(zones, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes of matrix text", 500)
    (od := zones.parent / "od.csv.gz").write_bytes(
        gzip.compress(LONG.encode() * 100) + gzip.compress(b"\n")
    )
    with pytest.raises(InputError, match="over 500 bytes of matrix text"):
        demand(zones, od)


@pytest.mark.parametrize("name", ["SoMa", "Total", "All"])
@pytest.mark.parametrize(
    "form", ["o,d,trips\n01,{0},5\n{0},01,2\nSum,,7\n", ",01,{0},Sum\n01,0,5,5\n{0},2,0,2\n"]
)
def test_a_zone_is_never_taken_for_a_total(name, form, tmp_path):
    zone_table(code=["01", name, "103"]).to_file(path := tmp_path / "zones.gpkg")
    assert trips(demand(path, form.format(name))) == {("01", name): 5, (name, "01"): 2}


def test_full_width_digits(zones):
    assert (
        trips(demand(zones, LONG.translate({code: code + 0xFEE0 for code in range(48, 58)})))
        == EXPECTED
    )


def edit_features(zones, change):
    content = json.loads(zones.read_text())
    for number, feature in enumerate(content["features"]):
        change(number, feature)
    zones.write_text(json.dumps(content))


def test_ids_held_as_feature_ids(zones):
    edit_features(
        zones, lambda number, feature: feature.update(id=int(feature["properties"].pop("code")))
    )
    assert trips(demand(zones, LONG)) == {
        tuple(end.lstrip("0") for end in pair): count for pair, count in EXPECTED.items()
    }


def test_feature_numbers_do_not_rival_a_real_id(zones):
    edit_features(zones, lambda number, feature: feature.update(id=[102, 103, 1][number]))
    assert trips(demand(zones, LONG)) == EXPECTED


def test_a_feature_that_cannot_be_read_is_named(zones):
    edit_features(
        zones,
        lambda number, feature: number == 2 and feature["geometry"].update(coordinates=[["x"]]),
    )
    demand(zones, LONG, log := BuildLog())
    assert "no shape that can be read are left out: 3 (code 103)" in " ".join(log.lines())


def omx(path, matrix, lookups, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("data/trips", data=matrix).attrs.update(attributes)
        for name, labels in lookups.items():
            file[f"lookup/{name}"] = labels
    return path


def test_omx_with_several_lookups_a_mark_for_no_value_and_latin_1_labels(tmp_path):
    zone_table(code=["São", "B", "C"]).to_file(zones := tmp_path / "zones.gpkg")
    names = np.array(["São".encode("latin-1"), b"B"])
    matrix = np.array([[-1, 4], [0, -1]], np.float32)
    assert trips(
        demand(zones, omx(tmp_path / "a.omx", matrix, {"census": [7, 8], "name": names}, NA=-1))
    ) == {("São", "B"): 4}
    both = omx(tmp_path / "b.omx", matrix, {"one": names, "other": names[::-1]}, NA=-1)
    with pytest.raises(InputError, match=r"more than one lookup.*--od-columns"):
        demand(zones, both)
    assert trips(demand(zones, both, columns=["other"])) == {("B", "São"): 4}


@pytest.mark.parametrize(("decimal", "count"), [(".", 1.2), (",", 1200)])
def test_visum_with_no_times_and_a_given_decimal_mark(zones, decimal, count):
    assert trips(demand(zones, "$O;D3\n- -\n1\n01 102 1.200\n", decimal=decimal)) == {
        ("01", "102"): count
    }
