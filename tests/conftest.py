import json
import os
import shlex
import shutil
import sys

import pytest
from hypothesis import Phase, settings

from gtfs_utndp import MaxIterations, Model, Rules, solve
from gtfs_utndp.adapters import build_city, load_city, write_outputs
from gtfs_utndp.adapters.cli.main import main
from samples import AWKWARD, TOWN, TOWN_FILES, town_feed, town_zones_with, write_feed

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


@pytest.fixture(scope="session")
def mandl():
    return load_city("mandl").instance


@pytest.fixture(scope="session")
def town():
    return build_city(**TOWN_FILES)


@pytest.fixture(scope="session")
def town_result(town):
    """A plan with a redrawn line, which so short a search finds only on some seeds."""
    return solve(town.instance, stop=MaxIterations(4000), workers=2, seed=6)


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
    result = solve(
        city.instance, Rules(max_changes=2, fleet=12), stop=MaxIterations(2000), workers=1
    )
    write_outputs(city, result, folder / "out")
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
