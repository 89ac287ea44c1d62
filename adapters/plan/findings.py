"""What a plan means for riders, in words."""

from __future__ import annotations

from gtfs_utndp.errors import some
from gtfs_utndp.result import side_by_side

from .layers import MappedPlan

_SERVICE_LABELS = {
    "vehicle_km": "Vehicle-km an hour, all bus lines",
    "people_near_stop": "People within 400 m of a stop",
    "people_near_frequent_stop": "People within 400 m of a bus every 15 min",
}


def service_rows(mapped: MappedPlan) -> list[tuple[str, ...]]:
    figures = mapped.impact_figures
    columns = [figures[name] for name in ("today", "plan") if figures[name] is not None]
    return [
        (label, *(f"{column[key]:,.0f}" for column in columns))
        for key, label in _SERVICE_LABELS.items()
        if key in columns[0]
    ]


def who_loses(mapped: MappedPlan) -> list[str]:
    sentences = (
        "{trips_gaining:.1f}% of trips gain over 5 minutes, and {trips_losing:.1f}% lose over 5 minutes.",
        "Lines: {lines_kept} kept, {lines_changed} changed, {lines_new} new and {lines_dropped} dropped.",
        "{stops_lost:,} stops lose all service: {stops_lost_over_400_m:,} of them are over 400 m from a "
        "stop that is served,"
        " and {stops_lost_outside_zones:,} lie outside the zones.",
    )
    figures = mapped.impact_figures["plan"]
    return [sentence.format(**figures) for sentence in sentences] if mapped.today else []


def warnings_of(mapped: MappedPlan) -> list[str]:
    warnings = [text for kind, text in mapped.city.log.entries if kind == "warning"]
    if broken := [drawn.line.name for drawn in mapped.drawn if any(run.breaks for run in drawn.runs)]:
        warnings.append(
            f"The map gives no way for a bus to drive all of line {some(broken)}; the gap is drawn straight. Check it."
        )
    if mapped.result and mapped.today and mapped.result.frequencies_alone is None:
        warnings.append("There is no figure for new frequencies alone: none are known that keep these rules.")
    if missed := sorted(set(mapped.must_call).intersection(mapped.stop_names).difference(mapped.stops.stop_id)):
        warnings.append(f"No line passes stop {some(missed)} itself; another stop of the same node is served.")
    return warnings


def summary_of(mapped: MappedPlan) -> str:
    result = mapped.result
    parts = (
        result.headline() if result else "",
        side_by_side(mapped.today, mapped.scored, service_rows(mapped)),
        "\n".join(who_loses(mapped)),
        result.describe_search() if result else "",
        "\n".join(f"Warning: {text}" for text in warnings_of(mapped)),
    )
    return "\n\n".join(filter(None, parts))
