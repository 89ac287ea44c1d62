"""Every headway, span and count of stops in a report and a review, against the feeds' own files."""

import datetime
import re
from itertools import pairwise

import pytest
from change_files import written

import plain_service as plain
from gtfs_utndp.adapters import build_city, write_city
from samples import SHARED, needs_shared

pytestmark = pytest.mark.slow
READ_TABLES = """(selector) => [...document.querySelectorAll(selector)].map((body) => ({
  line: body.closest("[data-name]").dataset.name,
  network: body.dataset.network,
  rows: [...body.rows].map((row) => ({
    direction: row.dataset.direction,
    cells: [...row.querySelectorAll(".headway")].map((cell) => cell.textContent),
    span: row.querySelector(".span").textContent,
    gaps: row.querySelector(".gaps").textContent,
  })),
}))"""
READ_FIGURES = """(table) => [...table.tBodies[0].rows].map(
  (row) => [row.dataset.name, row.cells[1].textContent, row.lastChild.textContent]
)"""


def windows_of(page):
    labels = page.locator("#period option").all_text_contents()
    times = ([int(one) for one in re.findall(r"\d+", label)] for label in labels)
    return [(3600 * a + 60 * b, 3600 * c + 60 * d) for a, b, c, d in times]


def check_table(table, line, windows):
    assert {row["direction"] for row in table["rows"]} == set(line), table["line"]
    for row in table["rows"]:
        trips = line[row["direction"]]
        assert row["span"] == plain.span(trips), table["line"]
        assert re.findall(r"[\d:]+–[\d:]+", row["gaps"]) == plain.long_gaps(trips)[:3], table[
            "line"
        ]
        for cell, window in zip(row["cells"], windows, strict=True):
            assert cell in plain.busiest_headways(trips, window), (table["line"], window)


def check_every_line(page, lines):
    tables = page.evaluate(READ_TABLES, "#lines tbody")
    assert {table["line"] for table in tables} == set(lines)
    for table in tables:
        check_table(table, lines[table["line"]], windows_of(page))


def check_map(page, number, lines):
    """Each hop is on the map, in a stretch whose tool tip has the headway at its first stop."""
    data = page.evaluate("report.data")
    ids = [codes[-1] for codes in data["stops"]["codes"]]
    for line in data["networks"][number]["lines"]:
        for stretches, window in zip(line["stretches"], windows_of(page), strict=True):
            by_direction = [
                plain.times_by_hop(trips, window) for trips in lines[line["name"]].values()
            ]
            drawn = set()
            for pattern, first, last, _, text in stretches:
                stop_ids = [
                    ids[one] for one in data["patterns"][pattern]["stops"][first : last + 1]
                ]
                hops = list(pairwise(stop_ids))
                drawn.update(hops)
                passing = [own for own in by_direction if all(hop in own for hop in hops)]
                even = [own for own in passing if len({len(own[hop]) for hop in hops}) == 1]
                shown = text.removeprefix("every ").removesuffix(" minutes")
                assert shown in {plain.headway(own[hops[0]], window) for own in even}, line["name"]
            assert drawn == {hop for own in by_direction for hop in own}, line["name"]


def all_stops(lines):
    return set().union(*map(plain.stops_of, lines.values()))


def check_stop_counts(page, today, plan):
    lost = all_stops(today) - all_stops(plan)
    assert lost == set(page.locator("#stops-lost td:nth-child(2)").all_text_contents()) != set()
    assert f"Service ends at {len(lost):,} stop" in page.inner_text("#stops-lost-count")
    for card in page.locator("#changes article").all():
        name, text = card.get_attribute("data-name"), card.locator("p").first.text_content()
        before, after = (plain.stops_of(lines.get(name, {})) for lines in (today, plan))
        unserved = re.search(r"Of its stops today, (\d+)", text)
        assert int(unserved[1] if unserved else 0) == len(before & lost), name
        if counts := re.search(r"keeps (\d+) of its (\d+) stops?, gains (\w+) stop", text):
            shown = [int(one.replace("no", "0")) for one in counts.groups()]
            assert shown == [len(before & after), len(before), len(after - before)], name
        else:
            assert before == after or not (before and after), name


def check_report(page, today, plan):
    check_every_line(page, plan)
    cards = page.evaluate(READ_TABLES, "#changes .headways tbody")
    assert cards
    for table in cards:
        lines = today if table["network"] == "Today" else plan
        check_table(table, lines[table["line"]], windows_of(page))
    for number, lines in enumerate((today, plan)):
        check_map(page, number, lines)
    check_stop_counts(page, today, plan)


def check_review(page, today):
    check_every_line(page, today)
    check_map(page, 0, today)
    assert f"{len(all_stops(today)):,}" in page.locator(".tiles div", has_text="Stops").inner_text()
    tables = page.locator("table.line-figures").all()
    for table, window in zip(tables, [(0, 48 * 3600), *windows_of(page)], strict=True):
        expected = []
        for name, line in today.items():
            trips = [
                one for own in line.values() for one in own if window[0] <= one[0][1] < window[1]
            ]
            expected += [[name, str(len(trips)), plain.span(trips)]] if trips else []
        assert sorted(table.evaluate(READ_FIGURES)) == sorted(expected)


def test_on_a_feed_with_branches_loops_and_one_way_service(branching, open_page):
    today, plan = (plain.trips_by_line(branching / one) for one in ("today", "plan/gtfs.zip"))
    check_report(open_page(branching / "plan"), today, plan)
    page = open_page(branching / "review", "review.html")
    check_review(page, today)
    shown = {
        table["line"]: [(*row["cells"], row["gaps"]) for row in table["rows"]]
        for table in page.evaluate(READ_TABLES, "#lines tbody")
    }
    assert list(shown) == ["1", "2", "10", "20", "L", "P"]
    assert shown["10"] == [("30", "30", "30", ""), ("60", "60", "60", "")]
    assert shown["20"] == [("30", "30", "30", "")] * 2
    assert shown["P"] == [("15", "–", "8 trips", "08:45–16:00"), ("–", "–", "15", "")]


@needs_shared
def test_on_madison(run, tmp_path, open_page):
    folder = SHARED / "cities" / "madison"
    city = build_city(
        gtfs=folder / "gtfs_metro.zip",
        osm=folder / "streets_from_centerlines.osm.pbf",
        zones=folder / "zones_tracts.geojson",
        counts=folder / "counts_stop_line.csv",
        date="2014-10-07",
        day="auto",
        places=60,
    )
    write_city(city, "city.gpkg")
    edits = [
        {"kind": "drop", "line": "13"},
        {"kind": "headway", "line": "18", "minutes": 20, "during": "09:00-15:00"},
        {"kind": "cut-back", "line": "10", "to_stop": "Univ Ave & U Bay"},
        {"kind": "extend", "line": "80", "to_stop": "State & W Dayton"},
        {"kind": "span", "line": "20", "last_trip": "18:00"},
    ]
    written(tmp_path, {"edits": edits})
    run("evaluate city.gpkg changes.toml -o plan")
    run("review city.gpkg -o review")
    today = plain.trips_by_line(folder / "gtfs_metro.zip", datetime.date(2014, 10, 7))
    check_report(open_page(tmp_path / "plan"), today, plain.trips_by_line("plan/gtfs.zip"))
    check_review(open_page(tmp_path / "review", "review.html"), today)
