import numpy as np
import pytest

import plain
from gtfs_utndp import Rules, evaluate
from gtfs_utndp.adapters import load_city, read_network
from gtfs_utndp.adapters.readers.route_sets import read_route_sets
from samples import ROOT, SHARED, needs_shared

SETS = SHARED / "benchmarks" / "mandl_published_route_sets.txt"
# d0, dun, riding, waiting and baaj at 10 an hour; baaj at max load and its vehicle-hours; shortest;
# strategies.
EXPECTED = {
    "Mandl (1980) 4 routes": (
        69.94,
        0.13,
        176980.0,
        57750.0,
        261630.0,
        222513,
        98.4,
        12.9017,
        21.5713,
    ),
    "Baaj and Mahmassani (1991) 6 lines": (
        78.61,
        0,
        168525.4,
        45135.0,
        230310.4,
        205805,
        89.0,
        11.8285,
        19.6112,
    ),
    "Baaj and Mahmassani (1991) 7 lines": (
        80.99,
        0,
        180270.0,
        49357.5,
        244427.5,
        218130,
        82.2,
        12.5209,
        20.6561,
    ),
    "Buba and Lee (2018) 4 routes": (
        93.38,
        0,
        168871.2,
        40512.5,
        214533.8,
        197282,
        85.0,
        10.7803,
        18.5261,
    ),
    "Buba and Lee (2018) 6 routes": (
        96.92,
        0,
        166513.9,
        28312.5,
        197226.4,
        192892,
        89.1,
        10.4772,
        17.4333,
    ),
    "Mumford (2013) 6 best passenger": (
        96.08,
        0,
        161598.1,
        28412.5,
        193060.6,
        190493,
        90.2,
        10.2730,
        17.2241,
    ),
}


@needs_shared
@pytest.mark.parametrize("title", EXPECTED)
def test_reference_values_to_the_digits_given(title, mandl):
    network = read_network(load_city("mandl"), SETS, name=title)
    at_ten = network.at([10.0] * len(network.lines))
    baaj = evaluate(mandl, at_ten)
    loaded = evaluate(mandl, network)
    found = (
        baaj.d0,
        baaj.dun,
        baaj.in_vehicle,
        baaj.waiting,
        baaj.passenger_cost,
        loaded.passenger_cost,
        loaded.vehicle_hours,
    )
    found += tuple(
        evaluate(mandl, at_ten, model=name).mean_cost for name in ("shortest", "strategies")
    )
    for value, expected, digits in zip(
        found, EXPECTED[title], (2, 2, 1, 1, 1, 0, 1, 4, 4), strict=True
    ):
        assert value == pytest.approx(expected, abs=0.5001 * 10**-digits)


@needs_shared
def test_every_published_set_is_scored_and_three_repeat_a_node():
    city = load_city("mandl")
    scored = [
        evaluate(city.instance, read_network(city, SETS, name=title), Rules())
        for title in read_route_sets(SETS)
    ]
    assert len(scored) == 122
    assert (
        sum(any(rule.startswith("repeated node") for rule in one.violations) for one in scored) == 3
    )


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    "path", sorted((ROOT / "docs" / "records").glob("*.txt")), ids=lambda path: path.stem
)
def test_a_record_keeps_the_benchmarks_rules_and_scores_as_its_title_says(path):
    city = load_city(SHARED / "benchmarks" / path.stem)
    network = read_network(city, path)
    scored = evaluate(
        city.instance, network, Rules(lines=city.instance.conventions.lines), model="shortest"
    )
    plain.confirm(city.instance, scored)
    assert f"{scored.mean_cost:.4f}" == network.title.split()[1]


@pytest.mark.parametrize(
    ("name", "links", "trips", "bound"),
    [("mandl", 21, 15570, 155790), ("rivera", 143, 836.36, 11802.2)],
)
def test_built_in_figures(name, links, trips, bound):
    city = load_city(name)
    instance = city.instance
    assert (len(instance.link_minutes), city.about.schematic) == (2 * links, name == "mandl")
    assert instance.total_trips == pytest.approx(trips, abs=0.005)
    assert (instance.quickest_minutes * instance.trips_per_hour).sum() == pytest.approx(
        bound, abs=0.05
    )


@needs_shared
@pytest.mark.parametrize("name", ["mandl", "rivera"])
def test_built_in_instances_match_the_collection(name):
    ours = load_city(name).instance
    theirs = load_city(SHARED / "benchmarks" / f"{name}1")
    assert ours.link_minutes == pytest.approx(theirs.instance.link_minutes)
    assert np.allclose(ours.trips_per_hour, theirs.instance.trips_per_hour, atol=1e-3)
    assert theirs.about.schematic
