"""The maps and the printing of a report and a review, in Firefox."""

import base64
import io
import shutil
import socket

import pytest

pytestmark = pytest.mark.slow
PAGES = [("plan/report.html", "The changes, one by one"), ("review/review.html", "Each line")]
COUNT_COLOURS = """
  const canvas = report.views[arguments[0]].map.getPane("overlayPane").querySelector("canvas");
  const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  return new Set(new Uint32Array(pixels.buffer)).size;
"""


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    from marionette_driver.marionette import Marionette

    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("firefox is not on the PATH")
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    log = tmp_path_factory.mktemp("firefox") / "gecko.log"
    offline = {"network.dns.disabled": True}
    browser = Marionette(
        app="fxdesktop", bin=program, headless=True, port=port, gecko_log=str(log), prefs=offline
    )
    browser.start_session()
    yield browser
    browser.quit(in_app=False, clean=True)
    browser.cleanup()


def in_page(firefox, script, *arguments):
    return firefox.execute_script(script, arguments, sandbox=None)


def wait_for(firefox, script, *arguments):
    from marionette_driver import Wait

    return Wait(firefox, timeout=20).until(lambda _: in_page(firefox, script, *arguments))


def opened(firefox, path):
    firefox.navigate(path.as_uri())
    wait_for(firefox, "return document.body.dataset.page")


def printed(firefox):
    from pypdf import PdfReader

    content = firefox._send_message("WebDriver:Print", {"background": True}, key="value")
    return PdfReader(io.BytesIO(base64.b64decode(content))).pages


@pytest.mark.parametrize(("path", "second_heading"), PAGES)
def test_every_map_is_drawn_and_the_summary_prints_as_one_page(
    firefox, branching, path, second_heading
):
    opened(firefox, branching / path)
    map_ids = in_page(firefox, "return Object.keys(report.views)")
    assert len(map_ids) >= 6
    for map_id in map_ids:
        in_page(firefox, "document.getElementById(arguments[0]).scrollIntoView()", map_id)
        wait_for(firefox, COUNT_COLOURS.replace(".size;", ".size > 10;"), map_id)
        assert in_page(firefox, "return report.views[arguments[0]].labelsShown.length", map_id) > 3
    sheets = printed(firefox)
    first, second = (" ".join(sheet.extract_text().split()) for sheet in sheets[:2])
    assert first.startswith("Bus network") and second.startswith(second_heading)
    with_maps = next(
        one for one in sheets if "How often the buses come" in " ".join(one.extract_text().split())
    )
    assert "/XObject" in with_maps["/Resources"]


def test_a_trip_is_found_and_the_timetables_print(firefox, branching):
    opened(firefox, branching / "plan" / "report.html")
    for field, text in (
        ("trip-from", "Alder Road & Alder Street"),
        ("trip-to", "Yew Road & Quince"),
    ):
        firefox.find_element("id", field).send_keys(f"{text}\ue004")
    assert "to change, take line" in wait_for(
        firefox, "return document.querySelector('#journeys:not([hidden])')?.innerText"
    )
    in_page(firefox, "window.print = () => {}; document.getElementById('print-timetables').click()")
    texts = [" ".join(sheet.extract_text().split()) for sheet in printed(firefox)]
    assert len(texts) >= 9 and all(text.startswith("Line ") for text in texts)
