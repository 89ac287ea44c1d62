"""What a reader does with a report: finding a stop or a trip, zooming, clicking and printing."""

import re

import pandas as pd
import pytest
from pages import PHONE, cells, labels_on, number_in, printed_pages, serious_faults, typed

from gtfs_utndp import MaxIterations, Model, Rules, solve
from gtfs_utndp.adapters import write_outputs

pytestmark = pytest.mark.slow


@pytest.fixture
def page(branching, open_page):
    return open_page(branching / "plan")


def test_a_closed_stop_does_not_take_the_buses_across_the_street(page):
    typed(page, "#stop", "Elm Rd & Kapok St")
    rows = {
        row.locator("th .note").inner_text().split(", ")[1]: row.locator("td").all_inner_texts()
        for row in page.locator("#stop-service tbody tr").all()
    }
    assert rows["southbound"][1].startswith("Line 1, ")
    today, plan = rows["northbound"]
    assert today == "Line 1, 56 trips."
    nearest = r"Elm Road & (Ivy|Maple) Street, [34]\d0 m away, with line 1"
    assert re.match(f"No service. The nearest stop in the same direction is {nearest}", plan)


@pytest.mark.parametrize(
    "text", ["Elm Rd and Kapok St", "kapok & elm", "Kapo Street at Elm", "9012"]
)
def test_a_stop_is_found_by_its_code_or_a_short_name(page, text):
    typed(page, "#trip-from", text)
    assert page.input_value("#trip-from") == "Elm Road & Kapok Street"
    assert len(cells(page, "#reach")) == 3


def test_a_name_that_fits_several_places_gives_a_choice(page):
    typed(page, "#trip-from", "Kapok")
    choices = page.locator("#trip-from-note button")
    assert choices.count() > 1 and all("Kapok" in one for one in choices.all_inner_texts())
    assert page.is_hidden("#reach")
    name = choices.last.inner_text()
    choices.last.click()
    assert page.input_value("#trip-from") == name and len(cells(page, "#reach")) == 3


def test_a_trip_has_headsigns_and_time_to_change_and_can_arrive_by_a_time(page):
    typed(page, "#trip-from", "Alder Road & Alder Street")
    typed(page, "#trip-to", "Yew Road & Quince Street")
    page.fill("#trip-time", "09:00")
    page.wait_for_selector("#journeys :text('Setting out at 09:00')")
    answer, transfers, _, ways, _ = cells(page, "#journeys").values()
    changes = [int(one) for one in re.findall(r"With (\d+) min to change", ways[0])]
    assert len(changes) == int(transfers[0]) > 0 and min(changes) >= 2
    assert len(re.findall(r"line \w+ \(“Sign \d+”\)", ways[0])) == len(changes) + 1

    def leaving_and_arriving(by):
        page.fill("#trip-time", f"{by // 60:02}:{by % 60:02}")
        page.wait_for_selector(f"#journeys :text('Arriving by {by // 60:02}:{by % 60:02}')")
        text = next(iter(cells(page, "#journeys").values()))[0]
        return [
            60 * int(hours) + int(minutes) for hours, minutes in re.findall(r"(\d\d):(\d\d)", text)
        ]

    hours, minutes = map(int, answer[0][-5:].split(":"))
    soonest = 60 * hours + minutes
    page.select_option("#trip-mode", "arrive")
    leaving, arriving = leaving_and_arriving(soonest + 1)
    assert 9 * 60 <= leaving < arriving <= soonest + 1
    leaving, arriving = leaving_and_arriving(soonest - 2)
    assert leaving < 9 * 60 and arriving <= soonest - 2


def test_a_line_in_close_view_has_its_own_label(page):
    """Line 10 crosses line 1 here, and a branch of it shares line 1's street."""
    page.evaluate("void report.views['map-today'].map.setView([55.0115, 3.0125], 16)")
    badges = [
        one["text"].split(" · ") for one in labels_on(page, "map-today") if one["text"][0].isdigit()
    ]
    on_first_line = [
        one["text"].split(" · ")
        for one in labels_on(page, "map-today")
        if one["text"][0].isdigit() and abs(one["point"][1] - 3.0125) < 0.001
    ]
    assert on_first_line and all(names[0] == "1" for names in on_first_line)
    assert any("10" in names for names in badges)


def test_the_maps_have_water_districts_and_their_credits(page):
    assert "Upper Doggerton" in [one["text"] for one in labels_on(page, "map")]
    page.locator("#map").scroll_into_view_if_needed()
    colour_of_lake = """() => {
      const { map } = report.views.map;
      const canvas = map.getPane("overlayPane").querySelector("canvas");
      const lake = map.latLngToLayerPoint([55.013, 3.0425]);
      const { x, y } = lake.subtract(L.DomUtil.getPosition(canvas));
      return canvas.getContext("2d").getImageData(x, y, 1, 1).data.join() === "207,227,241,255";
    }"""
    page.wait_for_function(colour_of_lake, timeout=5000)
    assert page.get_attribute("#map .leaflet-control-attribution a", "href").endswith("/copyright")
    licences = page.locator("#licences pre").all_text_contents()
    assert len(licences) == 3 and all("AS IS" in text and "Copyright" in text for text in licences)


def test_a_square_gives_its_figures_and_the_places_that_lose_are_named(page):
    page.select_option("#minutes", "30")
    page.click("#map-access")
    text = page.inner_text("#map-access .leaflet-popup-content")
    plan, today = map(
        number_in, re.search(r"30 minutes: ([\d,]+) jobs, against ([\d,]+)", text).groups()
    )
    assert text.startswith("Near ") and 0 < plan <= today
    places = cells(page, ".losing-places:visible table")
    assert places and all(re.search(r"ear .* Street", name) for name in places)
    losses = [number_in(people) * number_in(change) for people, change in places.values()]
    assert losses[0] == max(losses)
    assert all(
        " Street" in one
        for one in page.locator("#methods .pair td:nth-child(2)").all_text_contents()
    )


def test_a_card_gives_the_ends_of_the_main_pattern(page):
    text = page.text_content("#changes [data-name='2'] p")
    assert "today from Yew Road & Alder Street to Yew Road & Quince Street" in text


def test_like_figures_have_labels_that_tell_them_apart(page):
    page.click("#methods summary")
    text = page.inner_text("main")
    for sentence in re.findall(r"[^.\n]*\d% of trips[^.\n]*10 [^.\n]*", text):
        assert re.search("by the clock|weighted minutes|gain over 10 minutes", sentence), sentence
    needed = number_in(
        page.locator(".tiles div", has_text="Buses needed at the peak").locator("b").inner_text()
    )
    assert number_in(cells(page, "#measures")["Most buses on trips at once"][1]) <= needed


def test_page_one_has_the_money_and_each_broken_rule_with_its_period_and_place(page, tmp_path):
    sheets = printed_pages(page, tmp_path / "report.pdf")
    assert re.search(r"It costs [\d,]+ less a year", sheets[0]) and "demand is right" in sheets[0]
    where = r"keep-coverage: .* worst in \d\d:00-\d\d:00, when service falls most at .* Street, on"
    assert re.search(where, sheets[0])
    assert "follow an assumed" in " ".join(sheets[1:])
    money = number_in(
        page.locator(".tiles div", has_text="Operating cost").locator("b").inner_text()
    )
    assert money == pytest.approx(
        100 * number_in(cells(page, "#year")["Platform hours"][1]), rel=1e-3
    )


def test_a_maps_labels_print_as_a_clear_picture_that_hides_no_line(page, tmp_path):
    from pypdf import PdfReader

    sheets = printed_pages(page, tmp_path / "report.pdf")
    number = next(at for at, text in enumerate(sheets) if "How often the buses come" in text)
    pictures = PdfReader(tmp_path / "report.pdf").pages[number].images
    assert sum(one.image.mode == "RGBA" for one in pictures) >= 2


def test_every_printed_page_of_a_timetable_names_its_line(page, tmp_path):
    assert page.locator("#timetable-line option").evaluate_all(
        "(all) => all.map((one) => one.value)"
    ) == ["1", "2", "10", "20", "L"]
    page.evaluate("window.print = () => {}")
    page.click("#print-timetables")
    page.add_style_tag(content="#sheets td { height: 40px; }")
    sheets = printed_pages(page, tmp_path / "timetables.pdf")
    names = [re.match(r"Line (\w+)", sheet)[1] for sheet in sheets]
    assert list(dict.fromkeys(names)) == ["1", "2", "10", "20", "L"] and names.count("1") > 2


@pytest.mark.parametrize(("folder", "name"), [("plan", "report.html"), ("review", "review.html")])
def test_a_phone_has_errors_by_their_fields_and_no_table_cut_off(
    branching, open_page, folder, name
):
    page = open_page(branching / folder, name)
    page.set_viewport_size(PHONE)
    open_page(branching / folder, name)
    for field in page.locator("input[list]").all():
        field_id = field.get_attribute("id")
        typed(page, f"#{field_id}", "Kapuk & Gorse")
        note = page.locator(f"#{field_id}-note")
        assert (
            "No stop is called" in note.inner_text()
            and "Gorse" in note.locator("button").first.inner_text()
        )
        assert 0 < note.bounding_box()["y"] - field.bounding_box()["y"] < 60
    page.click("#methods summary")
    cut_off = """[...document.querySelectorAll("table")]
      .filter((table) => table.getBoundingClientRect().right > innerWidth)
      .filter((table) => !table.closest(".scroll")).length"""
    assert page.evaluate(cut_off) == 0
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    assert serious_faults(page) == {}


def test_the_cards_have_an_index(page):
    page.set_viewport_size(PHONE)
    for index, cards in (
        ("#line-index", "#changes article"),
        ("#change-index", "#change-list article"),
    ):
        targets = page.locator(f"{index} a").evaluate_all(
            "(all) => all.map((one) => one.hash.slice(1))"
        )
        assert targets == page.locator(cards).evaluate_all("(all) => all.map((one) => one.id)")
        assert page.locator(f"{cards} a[href='{index}']").count() == len(targets) > 2


def test_the_lists_of_a_range_of_budgets_are_in_order(day_town, tmp_path, open_page):
    model = Model.default(day_town.instance, cost_per_hour=100)
    rules = Rules(hours=("70%", "110%"))
    write_outputs(
        day_town, solve(day_town.instance, rules, model=model, stop=MaxIterations(300)), tmp_path
    )
    page = open_page(tmp_path)
    for name, sign in (("cuts", 1), ("additions", -1)):
        shown = [
            float(one.replace("−", "-").replace(",", ""))
            for one in page.locator(f"#{name} .rate").all_inner_texts()
        ]
        assert len(shown) > 1 and shown == sorted(shown, reverse=sign < 0)
        steps = pd.read_csv(tmp_path / f"{name}.csv")
        ranks = (
            steps.assign(hours=steps.platform_hours.abs().clip(0.1))
            .groupby("rank")[["rider_hours", "hours"]]
            .sum()
        )
        assert shown == pytest.approx(list(sign * ranks.rider_hours / ranks.hours), abs=0.051)
    text = page.inner_text("#budget")
    assert "--" not in text and " 0.0% of trips" not in text
    hours, money = map(
        number_in, page.locator("#levels tbody tr:first-child td").all_inner_texts()[1:3]
    )
    assert money == pytest.approx(100 * hours * day_town.about.times_a_year, rel=0.01)
    page.hover("#budget-time .u-over")
    page.wait_for_selector("#budget-time .u-value:visible")


def test_a_review_sorts_its_lines_and_explains_its_maps(branching, open_page):
    page = open_page(branching / "review", "review.html")
    assert not re.search(r"--[a-z]|\s\d+\.\d{3}|\bnan\b", page.inner_text("main"))
    page.click(".whole-day button.sort:text('Trips')")
    trips = [int(one) for one in page.locator(".whole-day td:nth-child(2)").all_inner_texts()]
    assert trips == sorted(trips, reverse=True) != sorted(trips)
    page.click("#map-reach")
    assert "Within 45 minutes" in page.inner_text("#map-reach .leaflet-popup-content")
    assert {"1", "2"} <= {one["text"] for one in labels_on(page, "map-slow")}
    assert page.locator(".whole-day sup:text('m')").count() > 0


def test_a_tile_server_is_credited_as_text(run, town_outputs, tmp_path, open_page):
    tiles = "--tiles 'http://localhost/{z}/{x}/{y}.png'"
    run(f"export {town_outputs.as_posix()} {tiles} --tiles-credit '<b>Tile</b> makers' -o out")
    page = open_page(tmp_path / "out")
    page.evaluate("L.TileLayer.prototype.getTileUrl = () => L.Util.emptyImageUrl; 0")
    page.check("#show-basemap")
    assert "<b>Tile</b> makers" in page.inner_text("#map .leaflet-control-attribution")
    assert "needs --tiles" in run(f"export {town_outputs.as_posix()} --tiles-credit x -o out", 2)
