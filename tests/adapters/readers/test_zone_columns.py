"""Which zone columns are people, jobs and groups, and what their values mean."""

import json

import pytest

from gtfs_utndp import InputError
from gtfs_utndp.adapters import build_city, write_city
from gtfs_utndp.adapters.city.zone_counts import check_group, opportunities_of, people_in_group
from samples import TOWN_FILES

ZONES = json.loads(TOWN_FILES["zones"].read_text())
ROWS = [zone["properties"] for zone in ZONES["features"]]
LOW_INCOME = sum(row["low_income"] for row in ROWS)
JOBS = sum(row["jobs"] for row in ROWS)


def built(folder, edit, **arguments):
    """Build the town with each zone's columns edited. `edit` is given the row, and its number."""
    features = [
        zone | {"properties": edit(dict(zone["properties"]), number)}
        for number, zone in enumerate(ZONES["features"])
    ]
    (path := folder / "zones.geojson").write_text(json.dumps(ZONES | {"features": features}))
    return build_city(**TOWN_FILES | {"zones": path, "places": 20} | arguments)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    def edit(row, number):
        share = row["low_income"] / row["population"]
        return row | {
            "LOWINCPCT": share,
            "poverty": round(100 * share, 1),
            "shown": f"{share:.2%}",
            "wheelchairs": number % 7,
            "households": 3 * row["population"],
            "pct_wrong": row["population"],
            "census": -666666666 if number == 3 else row["low_income"],
            "suppressed": "(X)" if number == 3 else str(row["low_income"]),
            "growth": number - 5,
        }

    return built(tmp_path_factory.mktemp("zones"), edit)


@pytest.mark.parametrize(
    ("group", "people", "hint"),
    [
        ("low_income", LOW_INCOME, None),
        ("LOWINCPCT", LOW_INCOME, None),
        ("poverty", LOW_INCOME, "poverty:count"),
        ("shown", LOW_INCOME, None),
        ("poverty:percent", LOW_INCOME, None),
        ("wheelchairs", sum(number % 7 for number in range(len(ROWS))), "wheelchairs:percent"),
        (
            "wheelchairs:percent",
            sum(n % 7 * row["population"] / 100 for n, row in enumerate(ROWS)),
            None,
        ),
        ("census", LOW_INCOME - ROWS[3]["low_income"], None),
        ("suppressed", LOW_INCOME - ROWS[3]["low_income"], None),
    ],
)
def test_a_groups_values_tell_shares_from_counts(city, group, people, hint):
    assert people_in_group(city, group).sum() == pytest.approx(people, rel=1e-3)
    doubt = check_group(city, group)
    assert (doubt is None) if hint is None else (f"--groups {hint}" in doubt)


def test_a_group_that_outnumbers_its_people_is_refused(city, run):
    write_city(city, "city.gpkg")
    assert "outnumbers the people" in run("solve city.gpkg --groups households -o out", 2)
    assert "pct_wrong:count" in run("solve city.gpkg --groups pct_wrong -o out", 2)


def test_the_columns_that_are_used_or_unusable_are_named(city):
    log = "\n".join(city.log.lines())
    assert "the people are those of the column population" in log
    assert f"counted by the column jobs, {JOBS:,} in all" in log
    assert "census is -666666666 in row 4" in log and "suppressed is (X) in row 4" in log
    assert "growth cannot be negative" in log and "growth" not in city.zone_columns


def test_a_count_of_jobs_beats_a_density_and_survives_a_missing_value(tmp_path):
    def edit(row, number):
        jobs = row.pop("jobs")
        return row | {"employment_density": jobs / 64, "total_employment": jobs if number else -999}

    city = built(tmp_path, edit)
    name, jobs = opportunities_of(city)
    assert (name, jobs.sum()) == ("total_employment", JOBS - ROWS[0]["jobs"])
    assert "and not by employment_density. --opportunities" in " ".join(city.log.warnings())


def test_zones_with_no_known_population_ask_for_it(tmp_path):
    def edit(row, number):
        return {"ACSTOTPOP" if name == "population" else name: row[name] for name in row}

    assert "--population names one" in " ".join(built(tmp_path, edit).log.warnings())
    with pytest.raises(InputError, match=r"no column of population.*--population"):
        built(tmp_path, edit, groups=["low_income"])
    city = built(tmp_path, edit, groups=["low_income"], population="ACSTOTPOP")
    assert people_in_group(city, "low_income").sum() == LOW_INCOME
