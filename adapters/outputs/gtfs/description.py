"""What an exported feed says of itself, in agency.txt, feed_info.txt and attributions.txt."""

from __future__ import annotations

import pandas as pd

from ...analysis.drawn_plan import DrawnPlan
from ...analysis.feed_settings import FeedSettings
from ...city.city import City
from ...city.city_tables import OSM_CREDIT
from ...common.text import one_line, readable
from .ids import Tables, defined_ids, ids_in, joined
from .other_days import ExportDates
from .rows import text_table

PLACEHOLDER_URL = "https://example.org"
PROPOSED = " (proposed network)"
OSM_ATTRIBUTION = {
    "organization_name": "OpenStreetMap contributors",
    "is_producer": 1,
    "attribution_url": "https://www.openstreetmap.org/copyright",
}


def _is_url(text: str) -> bool:
    return text.startswith(("http://", "https://"))


def bus_agency_id(tables: Tables, bus_route_ids: set[str]) -> str:
    """Give the id of the agency that runs most of the bus routes. A lone agency may have none."""
    routes = tables["routes"]
    if "agency_id" not in routes:
        return ""
    agency_ids = routes.agency_id[routes.route_id.isin(bus_route_ids)]
    return str(agency_ids.mode()[0]) if len(agency_ids) else ""


def described(
    tables: Tables,
    plan: DrawnPlan,
    settings: FeedSettings,
    dates: ExportDates,
    agency_id: str,
    *,
    is_proposal: bool,
) -> Tables:
    """Name the plan's agency, and say who made the feed and for which dates.

    A proposal's agency is marked as such, so that no rider takes it for the real service.
    """
    about = plan.city.about
    agencies = tables.get("agency", text_table([]))
    if agencies.empty:
        agencies = text_table([{"agency_id": agency_id} if agency_id else {"agency_name": ""}])
    missing = {name: "" for name in ("agency_name", "agency_url") if name not in agencies}
    agencies = agencies.assign(**missing, agency_timezone=about.timezone).astype(object)
    row = agencies.index[0]
    if "agency_id" in agencies:
        row = (agencies.agency_id == agency_id).idxmax()
    name_today = agencies.at[row, "agency_name"]
    name = name_today or readable(about.name)
    if is_proposal:
        name = readable(name) + PROPOSED
    name = one_line(settings.agency_name or name)
    urls = (settings.agency_url, agencies.at[row, "agency_url"], about.agency.get("agency_url"))
    url = next((one for one in urls if one and _is_url(one)), PLACEHOLDER_URL)
    agencies.loc[row, ["agency_name", "agency_url"]] = [name, url]
    start = f"{dates.days[0]:%Y%m%d}"
    published = tables.get("feed_info", text_table([])).to_dict("records") or [{}]
    language = published[0].get("feed_lang") or about.agency.get("agency_lang") or "en"
    info = published[0] | {
        "feed_publisher_name": name,
        "feed_publisher_url": url,
        "feed_lang": language,
        "feed_start_date": start,
        "feed_end_date": f"{dates.days[-1]:%Y%m%d}",
        "feed_version": "; ".join([f"gtfs-utndp plan {start}", *plan.caveats]),
        "feed_contact_url": published[0].get("feed_contact_url") or url,
    }
    if name != name_today and len(tables.get("translations", ())):
        translations = _translating(tables["translations"], agency_id, name_today, name)
        tables = tables | {"translations": translations}
    return tables | {"agency": agencies, "feed_info": text_table([info])}


def _translating(rows: pd.DataFrame, agency_id: str, name_today: str, name: str) -> pd.DataFrame:
    """Bring the translations of an agency's name into step with its name in the export.

    They are marked as proposed if that is the only change, and else no longer apply.
    """
    keys = ["table_name", "field_name", "record_id", "field_value"]
    table_name, field_name, record_id, value = (
        rows.get(key, pd.Series("", rows.index)) for key in keys
    )
    is_about_it = (value == name_today) | ((value == "") & (record_id == agency_id))
    is_its_name = (table_name == "agency") & (field_name == "agency_name") & is_about_it
    # The agency is given as the publisher, in place of whoever published today's feed.
    is_stale = (table_name == "feed_info") & (field_name == "feed_publisher_name")
    if not name.endswith(PROPOSED):
        return rows[~(is_stale | is_its_name)]
    rows = rows.copy()
    rows.loc[is_its_name, "translation"] += PROPOSED
    if "field_value" in rows:
        rows.loc[is_its_name & (value != ""), "field_value"] = name
    return rows[~is_stale]


def with_map_credited(tables: Tables, today: Tables, city: City) -> Tables:
    """Credit OpenStreetMap, if the feed has stops or shapes that were drawn from its roads."""
    has_new_places = any(
        defined_ids(tables, kind) - defined_ids(today, kind) for kind in ("stop_id", "shape_id")
    )
    credited = ids_in(tables, "attributions", "organization_name")
    is_credited = any("openstreetmap" in name.lower() for name in credited)
    if OSM_CREDIT not in city.about.credits or not has_new_places or is_credited:
        return tables
    return joined(tables, {"attributions": text_table([OSM_ATTRIBUTION])})
