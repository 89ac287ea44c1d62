"""What an exported feed says of itself, in agency.txt and feed_info.txt."""

from __future__ import annotations

from ...analysis.drawn_plan import DrawnPlan
from ...analysis.feed_settings import FeedSettings
from ...common.text import one_line, readable
from .ids import Tables
from .other_days import ExportDates
from .rows import text_table

PLACEHOLDER_URL = "https://example.org"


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
    name = agencies.at[row, "agency_name"] or readable(about.name)
    if is_proposal:
        name = f"{readable(name)} (proposed network)"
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
    return tables | {"agency": agencies, "feed_info": text_table([info])}
