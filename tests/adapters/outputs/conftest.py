import shutil

import pytest
from change_files import junction, written

from gtfs_utndp import Model, Result
from gtfs_utndp.adapters import (
    build_city,
    read_network,
    write_outputs,
    write_review,
)
from gtfs_utndp.evaluation.scoring import evaluate_given, evaluator_for
from samples import TOWN_FILES, branching_feed, roads_with_a_lake, write_feed


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def open_page(browser):
    """Open a page of a folder. The test fails if the page meets an error or asks the network."""
    page = browser.new_page(offline=True)
    trouble = []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request", lambda request: request.url.startswith("http") and trouble.append(request.url)
    )

    def opened(folder, name="report.html"):
        page.goto((folder / name).resolve().as_uri())
        page.wait_for_selector("body[data-page=ready]", state="attached")
        return page

    yield opened
    page.close()
    assert trouble == []


@pytest.fixture(scope="session")
def branching(tmp_path_factory):
    """A folder with `branching_feed`, the outputs of some changes to it, and its review."""
    folder = tmp_path_factory.mktemp("branching")
    files = {
        "gtfs": write_feed(folder / "today", branching_feed()),
        "osm": roads_with_a_lake(folder / "roads.osm"),
    }
    day = ["06:00-09:00", "09:00-15:00", "15:00-20:00"]
    city = build_city(**TOWN_FILES | files, day=day, places=30, od_scale=0.3)
    changes = written(
        folder,
        {"kind": "remove-stops", "stops": ["4_10N"]},
        {"kind": "cut-back", "line": "2", "to_stop": junction(12, 12)},
        {"kind": "headway", "line": "1", "minutes": 40, "during": "09:00-15:00"},
        {"kind": "drop", "line": "P"},
        {"kind": "shift", "line": "L", "minutes": 5},
        {"kind": "shift", "line": "10", "minutes": 2},
    )
    model = Model.default(city.instance, cost_per_hour=100)
    evaluator = evaluator_for(city.instance, model=model)
    scored = evaluate_given(evaluator, read_network(city, changes))
    write_outputs(city, Result.given(scored, evaluator), folder / "plan")
    write_review(city, folder / "review", model=model)
    return folder
