"""A program written against the first release. Add to it; never change what it calls."""

import inspect
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import gtfs_utndp
from gtfs_utndp import (
    Evaluation,
    InfeasibleError,
    InputError,
    Instance,
    MaxIterations,
    MaxRuntime,
    Model,
    Network,
    Result,
    Rules,
    adapters,
    evaluate,
    solve,
)
from gtfs_utndp.adapters import (
    ChangeEffects,
    City,
    FeedSettings,
    Plan,
    build_city,
    evaluate_changes,
    load_city,
    read_network,
    read_result,
    write_city,
    write_geopackage,
    write_gtfs,
    write_outputs,
    write_review,
)
from samples import TOWN_FILES

MEASURES = (
    "passenger_cost mean_cost in_vehicle waiting walking transfer_penalty d0 d1 d2 dun on_foot "
    "overload fleet vehicle_hours route_minutes feasible"
)
FEED_FLAGS = "timetable agency-name agency-url start-date end-date weekdays periods json output"
SCORING_FLAGS = (
    "fleet lines nodes min-headway max-headway headways min-run-time max-run-time max-detour "
    "terminals must-serve keep max-changes model bus-capacity layover transfer-penalty "
    "unserved-penalty wait-weight walk-weight"
)
FLAGS = {
    "demo": "output json",
    "plan": "output json",
    "build": (
        "osm place gtfs date window zones zone-id zone-layer zone-crs population od od-columns "
        "od-table decimal od-scale gravity trips stop-spacing timezone drives-on-left output json"
    ),
    "solve": (
        f"{SCORING_FLAGS} {FEED_FLAGS} algorithm time-limit iterations seed workers start front "
        "scheduler"
    ),
    "evaluate": f"{SCORING_FLAGS} name date json",
    "export": f"{FEED_FLAGS} fleet city",
}
REPORT_FLAGS = "equity-threshold major-change"
DAY_FLAGS = (
    "hours budget earlier-last-trips bus-types crowding cost-per-hour cost-per-km cost-per-bus "
    f"other-days add {REPORT_FLAGS}"
)
BRIEF_FLAGS = "platform-hours free-pulses freeze max-lines-changed fare driver-hours"
LATER_FLAGS = {
    "build": "day profile week garage working-days line-routes",
    "solve": f"{DAY_FLAGS} {BRIEF_FLAGS} objective change max-stop-distance",
    "evaluate": f"{DAY_FLAGS} {BRIEF_FLAGS} output objective change max-stop-distance",
    "compare": f"window date add output json {REPORT_FLAGS}",
    "export": f"other-days add hours platform-hours budget tiles-credit {REPORT_FLAGS}",
    "review": "standards date cost-per-hour cost-per-km cost-per-bus output json",
    "qgis-plugin": "output",
    "example": "output json",
}


def test_the_core():
    instance = Instance(
        name="pair",
        node_ids=("A", "B", "C"),
        link_minutes={(0, 1): 5, (1, 0): 5, (1, 2): 5, (2, 1): 5},
        trips_per_hour=[[0, 10, 100], [0, 0, 0], [0, 0, 0]],
        terminals=frozenset({0, 2}),
        walk_minutes={},
        banned_turns=frozenset(),
        positions_m=None,
        today=None,
        is_city=False,
        conventions=None,
    )
    model = Model(
        name="baaj",
        bus_capacity=50,
        transfer_minutes=5,
        unserved_minutes=180,
        wait_weight=1,
        walk_weight=1,
        layover_share=0,
        layover_minutes=0,
    )
    assert model == Model.default(instance, bus_capacity=50)
    rules = Rules(
        lines=1,
        nodes=(2, 3),
        fleet=4,
        keep=(),
        max_changes=None,
        min_headway_minutes=1,
        max_headway_minutes=60,
        headways_minutes=(),
        min_run_minutes=1,
        max_run_minutes=20,
        max_detour=2,
        terminals=("A", "C"),
        must_serve=("B",),
    )
    network = instance.network(routes=[["A", "B", "C"]], buses_per_hour=[12])
    scored = evaluate(instance=instance, network=network, rules=rules, model=model)
    assert (
        isinstance(network, Network)
        and isinstance(scored, Evaluation)
        and scored.network == network
    )
    assert [scored.to_dict()[name] for name in MEASURES.split()] == [
        getattr(scored, name) for name in MEASURES.split()
    ]
    assert (scored.passenger_cost, scored.violations) == (100 * 12.5 + 10 * 7.5, ())
    shares = []
    with ThreadPoolExecutor(1) as pool:
        result = solve(
            instance=instance,
            rules=rules,
            model="baaj",
            algorithm="hybrid",
            stop=MaxRuntime(seconds=0.2),
            seed=1,
            workers=1,
            executor=pool,
            start=scored,
            front=False,
            progress=shares.append,
        )
    assert (
        isinstance(result, Result)
        and result.seconds > 0
        and shares
        and "1 lines" in result.summary()
    )
    assert (
        result.best.passenger_cost == scored.passenger_cost
        and result.within_fleet(4) is result.best is result.front[0]
    )
    assert result.today is result.frequencies_alone is None
    with pytest.raises(InfeasibleError):
        solve(instance, Rules(nodes=4), stop=MaxIterations(1))
    with pytest.raises(InputError):
        instance.network([["A", "C"]])


def test_the_adapters(tmp_path):
    built = build_city(
        **TOWN_FILES,
        place=None,
        zone_id="zone_id",
        zone_layer=None,
        zone_crs="EPSG:4326",
        population="population",
        od_scale=1,
        od_columns=["origin", "destination", "trips"],
        od_table=None,
        decimal="point",
        gravity=None,
        trips=None,
        date="2026-01-06",
        window="07:00-09:00",
        stop_spacing=400,
        timezone="Europe/London",
        drives_on_left=False,
        progress=lambda share: None,
    )
    write_city(city=built, path=tmp_path / "city.gpkg")
    city = load_city(source=tmp_path / "city.gpkg")
    assert (
        isinstance(city, City)
        and city.figures()["lines_today"] == 4
        and "4 bus lines" in city.summary()
    )
    result = solve(city.instance, Rules(fleet="today"), stop=MaxIterations(500), workers=2)
    feed = FeedSettings(
        timetable=True,
        agency_name="Buses",
        agency_url="https://example.org",
        start_date="2031-01-01",
        end_date="2031-12-31",
        weekdays=["mon-fri"],
        periods=[("07:00-09:00", 1)],
    )
    for network in (result, result.best, result.best.network):
        write_gtfs(city=city, network=network, path=tmp_path / "feed.zip", settings=feed)
        write_geopackage(city=city, network=network, path=tmp_path / "map.gpkg")
    write_outputs(city=city, result=result, folder=tmp_path / "out")
    for path in (tmp_path / "feed.zip", tmp_path / "out" / "routes.txt"):
        again = evaluate(city.instance, read_network(city=city, path=path, name=None, date=None))
        assert again.passenger_cost == pytest.approx(result.best.passenger_cost, rel=0.03)
    plan = Plan(*read_result(tmp_path / "out"))
    assert len(plan.lines) == len(result.best.network.lines) and "stops lose" in plan.summary()
    assert {
        layer.crs.to_epsg() for layer in (plan.stops, plan.link_loads, plan.zones, plan.stops_lost)
    } == {4326}
    assert plan.plot("map").lines and plan.plot("front").lines


def test_a_review(town, tmp_path):
    figures = write_review(city=town, folder=tmp_path, standards=None, model=None)
    assert figures["totals"]["lines"] == len(figures["lines"]) == 4


def test_a_list_of_changes(day_town, tmp_path):
    (path := tmp_path / "changes.toml").write_text('[[change]]\nkind="drop"\nline="4"', "utf-8")
    model = Model.default(day_town.instance, fare=2.0, driver_hours=1500)
    answer = evaluate_changes(city=day_town, path=path, model=model)
    assert isinstance(answer, ChangeEffects) and "Drop line 4" in answer.summary()
    assert answer.to_dict()["year"]["difference"]["platform_hours"] < 0
    assert evaluate(answer.city.instance, answer.network).to_dict()["lines"]


@pytest.mark.parametrize(
    ("command", "flags"), [*FLAGS.items(), *LATER_FLAGS.items()], ids=lambda text: text[:11]
)
def test_the_flags(command, flags, run):
    assert set(flags.split()) <= set(re.findall(r"--([a-z-]+)", run(f"{command} --help")))


@pytest.mark.parametrize("package", [gtfs_utndp, adapters])
def test_every_public_function_documents_each_parameter(package):
    for function in filter(
        inspect.isfunction, (getattr(package, name) for name in package.__all__)
    ):
        signature = inspect.signature(function)
        text = function.__doc__
        assert [name for name in signature.parameters if f"  {name}: " not in text] == []
        assert "Raises:" in text and ("Returns:" in text) == (signature.return_annotation != "None")
