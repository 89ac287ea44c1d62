"""The agency's brief: the lines that must stay as they are, and how many may change."""

import pandas as pd
import pytest

from feed_text import tables_of, trips_on
from gtfs_utndp import InputError, MaxIterations, Rules, evaluate, solve
from gtfs_utndp.adapters import write_city

TUESDAY = "2026-01-06"


@pytest.mark.slow
def test_frozen_lines_keep_their_trips_and_every_output_names_each_change(day_town, run, tmp_path):
    write_city(day_town, tmp_path / "city.gpkg")
    flags = "--freeze r1,2 --hours 95% --iterations 1000 --workers 2 --start-date 2026-01-05"
    lines = run(f"solve city.gpkg {flags} -o plan --json")["plan"]["lines"]
    run("evaluate city.gpkg --start-date 2026-01-05 -o today")
    for route_id in ("r1", "r2"):
        before, after = (
            [one["start"] for one in trips_on(tables_of(f"{name}/gtfs.zip"), TUESDAY, route_id)]
            for name in ("today", "plan")
        )
        assert before == after != []
    changes = pd.read_csv("plan/lines.csv", dtype=str).set_index("line").change
    assert changes[["1", "2"]].tolist() == ["unchanged"] * 2
    assert set(changes[["3", "4"]]) != {"unchanged"}
    assert all(changes[line["name"]] == line["change"] for line in lines)
    assert 'freeze = "r1,2"' in (tmp_path / "plan" / "plan.toml").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("most", [0, 1])
def test_no_more_lines_change_than_are_allowed(day_town, most):
    rules = Rules(max_lines_changed=most, hours="120%")
    best = solve(day_town.instance, rules, stop=MaxIterations(1000), workers=2).best
    assert sum(kind != "unchanged" for kind in best.changes.values()) == most


def test_a_plan_that_breaks_the_brief_says_so(town, town_result):
    rules = Rules(freeze=("1", "3"), max_lines_changed=1)
    scored = evaluate(town.instance, town_result.best, rules)
    assert scored.changes == {"1": "unchanged", "2": "unchanged", "3": "retimed", "4": "rerouted"}
    assert scored.violations[:2] == (
        "freeze: 3 must stay exactly as today",
        "max-lines-changed: 2 lines differ from today, against 1 allowed",
    )


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"freeze": "9"}, "freeze: no line '9'"),
        ({"max_lines_changed": -1}, "must be 0 or more"),
        ({"freeze": "1", "fleet": (8, 12)}, "--freeze and --max-lines-changed"),
    ],
)
def test_a_brief_that_cannot_be_followed_is_refused(town, rules, cause):
    with pytest.raises(InputError, match=cause):
        solve(town.instance, Rules(**rules), stop=MaxIterations(10))
