import json
import os
import shlex
import shutil
import signal
import sys

import numpy as np
import pytest
from hypothesis import Phase, settings

from gtfs_utndp import MaxIterations, Model, Network, Result, Rules, solve
from gtfs_utndp.adapters import build_city, load_city, write_city, write_outputs
from gtfs_utndp.adapters.cli.main import main
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.problem.network import Service
from gtfs_utndp.timetabling.services import with_headways
from samples import (
    AWKWARD,
    TOWN,
    TOWN_FILES,
    nodes_along,
    scheduled_feed,
    town_feed,
    town_zones_with,
    week_feed,
    write_feed,
)

REDRAWN_CORNERS = [(0, 2400), (1600, 2400), (1600, 3200), (4000, 3200)]
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.generate],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--search-seed", type=int, default=1, help="The default seed of `solve`.")


def pytest_configure(config):
    solve.__kwdefaults__["seed"] = config.getoption("--search-seed")
    # A shell starts a background job with Ctrl-C ignored, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def fixed_plan(city):
    """A plan of the town's window that no search made.

    Line 4 ends along line 2, and runs every 15 minutes. Line 3 leaves 4 minutes later.
    """
    instance = city.instance
    evaluator = Evaluator(instance, Rules(fleet=10))
    periods = city.day_periods
    *unchanged, third, fourth = instance.lines_today
    route = nodes_along(instance, REDRAWN_CORNERS)
    redrawn = instance.line(fourth.name, route, based_on=fourth.name)
    redrawn = with_headways(periods, redrawn, [15], evaluator.model)
    trip_count = np.count_nonzero(periods.day.trips_today[third.name].period == 0)
    shifted = third.changed(services=(Service(20, shifts_seconds=(240,) * trip_count),))
    scored = evaluator.evaluate_plan(Network((*unchanged, shifted, redrawn), "plan"))
    assert scored.violations == ()
    return Result.given(scored, evaluator)


@pytest.fixture(scope="session")
def mandl():
    return load_city("mandl").instance


@pytest.fixture(scope="session")
def town():
    return build_city(**TOWN_FILES)


@pytest.fixture(scope="session")
def town_result(town):
    return fixed_plan(town)


@pytest.fixture(scope="session")
def town_outputs(town, town_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    write_outputs(town, town_result, folder)
    return folder


@pytest.fixture(scope="session")
def counted_town():
    return build_city(
        **TOWN_FILES, od_scale=10, counts=TOWN / "counts.csv", all_modes=True, places=80
    )


@pytest.fixture(scope="session")
def counted_result(counted_town):
    rules = Rules(
        fleet=12, keep_coverage_percent=(60, 120), keep_riders_percent=0, max_losers_percent=100
    )
    return solve(counted_town.instance, rules, stop=MaxIterations(10_000), workers=2)


@pytest.fixture(scope="session")
def day_town():
    return build_city(**TOWN_FILES, day=["06:00-09:00", "09:00-16:00", "16:00-20:00"], places=80)


@pytest.fixture(scope="session")
def week_source(tmp_path_factory):
    return write_feed(tmp_path_factory.mktemp("week") / "feed", week_feed())


@pytest.fixture(scope="session")
def week_town(week_source):
    built = build_city(
        **TOWN_FILES | {"gtfs": week_source}, week=True, date="2026-03-03", places=60
    )
    write_city(built, path := week_source.parent / "city.gpkg")
    return load_city(path)


@pytest.fixture(scope="session")
def scheduled_files(tmp_path_factory):
    """The arguments of `build_city` for the town with `scheduled_feed`."""
    gtfs = write_feed(tmp_path_factory.mktemp("scheduled"), scheduled_feed())
    day = ["06:00-09:00", "09:00-15:00", "15:00-20:00"]
    return TOWN_FILES | {"gtfs": gtfs, "day": day, "places": 30, "od_scale": 0.3}


@pytest.fixture(scope="session")
def scheduled_town(scheduled_files):
    return build_city(**scheduled_files)


@pytest.fixture(scope="session")
def day_result(day_town):
    model = Model.default(day_town.instance, cost_per_hour=80, cost_per_km=1.5, cost_per_bus=100)
    return solve(
        day_town.instance, Rules(budget=19_000), model=model, stop=MaxIterations(2000), workers=2
    )


@pytest.fixture(scope="session")
def day_outputs(day_town, day_result, tmp_path_factory):
    write_outputs(day_town, day_result, folder := tmp_path_factory.mktemp("day"))
    return folder


@pytest.fixture(scope="session")
def rivera_outputs(tmp_path_factory):
    city = load_city("rivera")
    folder = tmp_path_factory.mktemp("rivera")
    write_outputs(
        city,
        solve(
            city.instance, Rules(lines=12, fleet=(28, 34)), stop=MaxIterations(30_000), workers=2
        ),
        folder,
    )
    return folder


@pytest.fixture(scope="session")
def awkward_outputs(tmp_path_factory):
    """Every line, every stop and a group of people has an awkward name."""
    folder = tmp_path_factory.mktemp("awkward")
    feed = town_feed()
    for number, row in [*enumerate(feed["stops"][1:]), *enumerate(feed["routes"][1:])]:
        row[1] = AWKWARD[number % 4]
    zones = town_zones_with(folder / "zones.geojson", **{AWKWARD[0]: lambda number: 10 * number})
    files = TOWN_FILES | {"gtfs": write_feed(folder / "feed", feed), "zones": zones}
    city = build_city(**files, groups=AWKWARD[:1])
    write_outputs(city, fixed_plan(city), folder / "out")
    return folder / "out"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds the town.

    Give its JSON or its output; on a failure, its message.
    """
    shutil.copytree(TOWN, tmp_path / "data" / "town")
    monkeypatch.chdir(tmp_path)

    def command(line, code=0):
        monkeypatch.setattr(sys, "argv", ["gtfs-utndp", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        assert stopped.value.code == code, printed.err
        return printed.err if code else json.loads(printed.out) if "--json" in line else printed.out

    return command
