"""Reading a page in a browser."""

import re

PHONE = {"width": 375, "height": 700}


def click_at(page, degrees):
    """Zoom the trip's map in on a point, so that a pixel is a metre or so, and click there."""
    view = {"lng": degrees[0], "lat": degrees[1]}
    page.evaluate(
        "(at) => void report.views['map-trip'].map.setView(at, 17, { animate: false })", view
    )
    page.click("#map-trip")


def cells(page, table):
    """Wait for a table, and give its rows' cells by their headings."""
    page.wait_for_selector(f"{table}:visible")
    rows = page.locator(f"{table} tbody tr").all()
    return {
        row.locator("th").inner_text().split("\n")[0]: row.locator("td").all_inner_texts()
        for row in rows
    }


def number_in(text):
    return float(re.search(r"[\d,.]+", text)[0].replace(",", ""))


def serious_faults(page):
    from axe_playwright_python.sync_playwright import Axe

    found = Axe().run(page).response
    assert len(found["passes"]) + len(found["inapplicable"]) > 50
    return {
        fault["id"]: fault["nodes"][0]["html"]
        for fault in found["violations"]
        if fault["impact"] in ("serious", "critical")
    }


def typed(page, field, text):
    page.fill(field, text)
    page.keyboard.press("Tab")


def labels_on(page, map_id):
    return page.evaluate(f"report.views['{map_id}'].labelsShown")


def printed_pages(page, path, paper="A4"):
    """Print a page, and give the text of each sheet."""
    from pypdf import PdfReader

    page.pdf(path=path, format=paper)
    return [" ".join(sheet.extract_text().split()) for sheet in PdfReader(path).pages]
