"""The report and the comparison, in a real browser with no network."""

import re
from copy import copy

import numpy as np
import pandas as pd
import partridge
import pytest
from change_files import EVERY_KIND, changes_in, written
from pages import PHONE, cells, click_at, labels_on, number_in, printed_pages, serious_faults

from gtfs_utndp.adapters import read_result, write_city, write_outputs
from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan
from gtfs_utndp.adapters.analysis.travel_times import TimetableRouter
from judges import day_counts, departures_of
from samples import AWKWARD, town_feed, town_zones_with, week_feed, write_feed

pytestmark = pytest.mark.slow
# The page gives whole minutes.
ROUNDED_MINUTES = 0.6


@pytest.fixture
def compared(run, tmp_path):
    """A week of the town with a group of people, beside two feeds: one with no line 3."""
    town_zones_with(tmp_path / "zones.geojson", pct_no_car=lambda number: 4 * number)
    write_feed(tmp_path / "same", week_feed())
    cut = week_feed()
    dropped = {row[2] for row in cut["trips"] if row[0] == "r3"}
    for table, column in (("trips", 2), ("stop_times", 0), ("frequencies", 0)):
        cut[table] = [row for row in cut[table] if row[column] not in dropped]
    write_feed(tmp_path / "cut", cut)
    run(
        "build --gtfs same --zones zones.geojson --od data/town/od.csv --week --date 2026-03-03 "
        "--places 30 --groups pct_no_car -o city.gpkg"
    )
    run("compare city.gpkg same cut -o out")
    return tmp_path / "out"


@pytest.mark.parametrize("outputs", ["day_outputs", "town_outputs"])
def test_a_clicked_place_and_trip_agree_with_the_evaluation(outputs, request, open_page):
    folder = request.getfixturevalue(outputs)
    plan = MappedPlan(*read_result(folder))
    check = plan.comparison.check
    jobs = np.pad(check.opportunities, (0, 12))
    rng = np.random.default_rng(0)
    # The evaluation's router, with twelve more points that are to be clicked. They lie clear of the
    # lines halfway between two streets, where a pixel would decide which one a walk starts on.
    sample = copy(check.points)
    corners = rng.choice(plan.city.footways.points, 12)
    from_west = corners[np.argsort(corners[:, 0])]
    clicked = from_west + rng.uniform(-12, 12, (12, 2))
    sample.points = np.vstack([sample.points, clicked])
    router = TimetableRouter(sample, [one.stops for one in check.timetables])
    trips = np.pad(check.trips, [(0, 0), (0, 12), (0, 12)])
    routed = [router.route(one, check.spans, trips, jobs)[0] for one in check.timetables]
    mean_minutes = np.average(routed[1].mean[check.main], weights=trips[check.main])
    assert mean_minutes == pytest.approx(plan.check["minutes_plan"], rel=1e-4)
    degrees = plan.city.plane.degrees(sample.points).tolist()
    page = open_page(folder)
    rides = 0
    for origin, destination in len(check.opportunities) + np.arange(12).reshape(2, 6).T:
        span = rng.integers(len(check.spans))
        leaving = check.spans[span][0] + 600
        page.click("#trip-clear")
        page.fill("#trip-time", f"{leaving // 3600:02}:{leaving // 60 % 60:02}")
        click_at(page, degrees[origin])
        shown = [list(map(number_in, row)) for row in cells(page, "#reach").values()]
        expected = np.transpose([one.reach[span, origin] for one in routed])
        assert np.array(shown) == pytest.approx(expected, rel=0.02)

        click_at(page, degrees[destination])
        exact, transfers, _, ways, usual = cells(page, "#journeys").values()
        for place, timetable in enumerate(check.timetables):
            for shown, window in (
                (usual[place], check.spans[span]),
                (exact[place], (leaving, leaving + 60)),
            ):
                # A click is a metre or so off, and a walk that is a second longer may miss a bus.
                windows = [(window[0] + late, window[1] + late) for late in (-3, 0, 3)]
                times = router.route(timetable, windows, trips[[0, 0, 0]], jobs)[0]
                gaps = np.abs(times.median[:, origin, destination] - number_in(shown))
                assert gaps.min() <= ROUNDED_MINUTES
            assert int(transfers[place]) == max(ways[place].count(" line ") - 1, 0)
            rides += ways[place].count(" line ")
    assert rides >= 6


def test_the_summary_has_the_evaluations_figures_and_prints_as_one_page(
    day_town, day_result, day_outputs, open_page, tmp_path
):
    check = MappedPlan(day_town, day_result).check
    page = open_page(day_outputs)
    assert f"{check['gain_percent']:.1f}% quicker" in page.inner_text(".answer")
    assert f"{check['minutes_plan']:.1f} min" in page.inner_text(".tiles")
    for paper in ("A4", "Letter"):
        first, second, *_ = printed_pages(page, tmp_path / "report.pdf", paper)
        assert "Who loses" in first and "demand is right" in first
        assert second.startswith("The changes, one by one")


@pytest.mark.parametrize("outputs", ["day_outputs", "awkward_outputs", "rivera_outputs"])
def test_it_suits_a_phone_and_a_screen_reader_and_keeps_flags_folded_away(
    outputs, request, open_page
):
    folder = request.getfixturevalue(outputs)
    page = open_page(folder)
    page.set_viewport_size(PHONE)
    open_page(folder)
    assert not re.search(r"--[a-z]|\s\d+\.\d{3}|\d / \d|\bnan\b", page.inner_text("main"))
    if outputs != "rivera_outputs":
        page.click("#map-trip", position={"x": 100, "y": 150})
        page.click("#map-trip", position={"x": 250, "y": 200})
        page.wait_for_selector("#journeys:visible")
    page.click("#methods summary")
    page.wait_for_selector("#loads canvas")
    assert page.locator("#front canvas").count() == (outputs == "rivera_outputs")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    assert serious_faults(page) == {}


def test_a_trip_can_be_found_with_the_keyboard_alone(day_outputs, open_page):
    page = open_page(day_outputs)
    page.focus("#trip-from")
    page.keyboard.type("alder road & alder")
    page.keyboard.press("Tab")
    assert len(cells(page, "#reach")) == 3
    assert page.input_value("#trip-from") == "Alder Road & Alder Street"
    page.focus("#map-trip")
    page.keyboard.press("Enter")
    assert "where you are going" in cells(page, "#journeys")["The way"][0]
    page.fill("#trip-to", "Nowhere")
    page.keyboard.press("Tab")
    assert page.inner_text("#trip-to-note") == "No stop is called “Nowhere”."


def test_the_maps_show_the_whole_network_with_names_and_move_together(day_outputs, open_page):
    page = open_page(day_outputs)
    today, plan = (f"report.views['{name}']" for name in ("map-today", "map"))
    assert page.evaluate(f"{today}.map.getBounds().contains(report.data.bounds)")
    labels = {label["text"] for label in labels_on(page, "map-today")}
    assert labels >= set("1234") and any(label.endswith("Road") for label in labels)
    colours = page.evaluate(f"{today}.layer.getLayers().map((line) => line.options.color)")
    # The lines that run every 15 minutes lie on top of those that run every 20.
    assert list(dict.fromkeys(colours)) == ["#8e44ad", "#e0301e"]
    page.evaluate(f"void {today}.map.setView([55.01, 3.02], 15, {{ animate: false }})")
    assert page.evaluate(f"{plan}.map.getCenter().lng") == pytest.approx(3.02, abs=1e-3)
    page.locator("#lines button").nth(1).click()
    assert page.input_value("#line") == page.locator("#lines button").nth(1).inner_text()


def test_each_changed_line_has_a_map_and_its_headways(day_result, day_outputs, open_page):
    page = open_page(day_outputs)
    lines = {line.name: line for line in day_result.best.network.lines}
    changed = {
        name for name in {*lines, *"1234"} if name not in lines or not lines[name].is_unchanged
    }
    cards = {
        card.locator("button").get_attribute("data-line"): card
        for card in page.locator("#changes article").all()
    }
    assert cards.keys() == changed != set()
    for name, card in cards.items():
        shown = card.locator(
            "[data-network='The plan'] tr:first-child .headway"
        ).all_text_contents()
        services = lines[name].services if name in lines else []
        assert shown == [f"{one.headway_minutes:g}" if one else "–" for one in services]
        assert bool(card.locator("path.plan").get_attribute("d")) == (name in lines)


def test_a_days_report_charts_its_buses_and_prints_the_feeds_timetables(day_outputs, open_page):
    page = open_page(day_outputs)
    feed = partridge.load_feed(str(day_outputs / "gtfs.zip"))
    assert page.locator("#periods tbody tr").count() == 3
    assert page.locator("#in-service canvas").count() == 1
    most_buses = max(map(int, page.locator("#periods td:nth-last-child(3)").all_inner_texts()))
    assert most_buses == day_counts(day_outputs / "gtfs.zip")[1]
    route = feed.routes.set_index("route_short_name").route_id[page.input_value("#timetable-line")]
    runs = departures_of(day_outputs / "gtfs.zip").sort_values(["direction_id", "start"])
    starts = runs.start[runs.route_id == route].tolist()
    times = [f"{start // 3600:02}:{start // 60 % 60:02}" for start in starts]
    assert page.locator("#sheets td:first-child").all_inner_texts() == times
    page.evaluate("window.print = () => {}")
    page.click("#print-timetables")
    page.emulate_media(media="print")
    assert page.locator("#sheets tbody tr").count() == len(feed.trips)
    assert page.is_visible("#sheets") and not page.is_visible("#map")


def test_names_are_shown_as_typed(awkward_outputs, open_page):
    page = open_page(awkward_outputs)
    page.evaluate(
        "for (const { map, layer } of [report.views['map-today']])"
        "  layer.eachLayer((line) => line.openTooltip(map.getCenter()))"
    )
    tooltips = page.text_content("#map-today .leaflet-tooltip-pane")
    assert all(name in tooltips for name in AWKWARD)
    for name in AWKWARD:
        page.fill("#stop", name)
        page.keyboard.press("Tab")
        assert [one.lower() for one in cells(page, "#stop-service")] == [name.lower()]
    page.click("#map-trip", position={"x": 100, "y": 150})
    page.click("#map-trip", position={"x": 350, "y": 300})
    assert any(name in cells(page, "#journeys")["The way"][0] for name in AWKWARD)
    assert "<script>window.ran=1" in page.inner_text("#equity")
    assert page.evaluate("window.ran") is None


def test_the_methods_show_the_fit_and_the_riders(counted_town, counted_result, tmp_path, open_page):
    write_outputs(counted_town, counted_result, tmp_path)
    page = open_page(tmp_path)
    page.click("#methods summary")
    page.wait_for_selector("#misses.leaflet-container")
    points = len(counted_town.line_fit) + len(counted_town.node_fit)
    assert page.locator(".fit circle").count() == points
    assert page.locator("#coverage canvas").count() == 1
    assert "riders change by +" in page.inner_text("main")


def test_the_list_of_changes_has_the_files_reasons_and_a_running_total(
    day_town, run, tmp_path, open_page
):
    write_city(day_town, tmp_path / "city.gpkg")
    written(tmp_path, *EVERY_KIND[:2], {"kind": "drop", "line": "4", "accept": False})
    run("evaluate city.gpkg changes.toml -o out")
    page = open_page(tmp_path / "out")
    listed = changes_in(tmp_path / "out" / "changes.toml")
    reasons = [" ".join(change["reason"].split()) for change in listed]
    assert page.locator("#change-list article > p").all_inner_texts() == reasons
    assert page.locator("#change-3 h3 .kind").inner_text().casefold() == "rejected"
    assert "Running total" not in cells(page, "#change-3 table")
    hours_in_all = cells(page, "#year")["Platform hours"][-1]
    assert cells(page, "#change-2 table")["Running total"][0] == hours_in_all
    for chart in ("#gain-by-changes", "#hours-by-changes"):
        assert page.locator(f"{chart} canvas").count() == 1


def test_a_comparison_has_the_maps_of_each_scenario_and_each_day(compared, open_page):
    page = open_page(compared, "comparison.html")
    stop_ids = [row[3] for row in town_feed()["stop_times"] if row[0] == "3-0"]
    name = next(row[1] for row in town_feed()["stops"] if row[0] == stop_ids[0])
    page.fill("#stop", name)
    page.keyboard.press("Tab")
    assert cells(page, "#stop-service")[name] == ["Line 3, 42 trips."] * 2
    assert "No group's service falls" in page.inner_text("#equity")
    measures = cells(page, "#measures")
    hours_today, same, cut = map(number_in, measures["Platform hours, a year"])
    assert hours_today == same > cut and "" not in measures["Buses needed at the peak"]
    assert page.locator("#headlines li", has_text="platform hours a year").count() == 2
    no_car = page.locator("#groups tbody", has_text="No car").locator("tr:last-child .figure")
    assert [text[0] for text in no_car.all_inner_texts()] == ["0", "−"]

    page.select_option("#scenario", label="cut")
    today, plan = cells(page, "#stop-service")[name]
    assert today == "Line 3, 42 trips." and plan.startswith("No service. The nearest stop")
    sunday = page.locator("#period option", has_text="Sunday").first.get_attribute("value")
    page.select_option("#period", sunday)
    assert cells(page, "#stop-service")[name][0] == "Line 3, 11 trips."
    assert "Sunday" in page.inner_text(".near:visible caption")

    page.select_option("#minutes", "30")
    table = pd.read_csv(compared / "comparison.csv").set_index("scenario")
    shown = number_in(page.inner_text("#access b:visible"))
    assert shown == pytest.approx(table.reach_30_min["cut"], rel=0.005)
    assert shown < 0.99 * table.reach_30_min["today"]
    page.fill("#trip-from", name)
    page.keyboard.press("Tab")
    weekday = list(map(number_in, cells(page, "#reach")["30 min"]))
    page.select_option("#trip-day", label="Sunday")
    page.wait_for_selector("#reach-span:has-text('Sunday')")
    assert weekday[1] < weekday[0] > number_in(cells(page, "#reach")["30 min"][0])
    assert serious_faults(page) == {}
