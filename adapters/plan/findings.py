"""What a plan means for riders, in words."""

from __future__ import annotations

from gtfs_utndp.errors import some
from gtfs_utndp.evaluation.protections import matrix_disagreement
from gtfs_utndp.problem.market import SENSITIVITIES
from gtfs_utndp.result import side_by_side

from .check_text import about, check_cautions, check_detail, check_headline, check_rows, group_warnings
from .layers import MappedPlan

SENSITIVITY_SOURCE = "the range commonly credited to the US Federal Transit Administration's guidance"
BAD_DISAGREEMENT = 0.4
_SERVICE_LABELS = {
    "vehicle_km": "Vehicle-km an hour, all bus lines",
    "people_near_stop": "People within 400 m of a stop",
    "people_near_frequent_stop": "People within 400 m of a bus every 15 min",
}


def service_rows(mapped: MappedPlan) -> list[tuple[str, ...]]:
    figures = mapped.impact_figures
    columns = [figures[name] for name in ("today", "plan") if figures[name] is not None]
    when = "the day" if mapped.city.periods else "the window"
    labels = _SERVICE_LABELS | ({"cost": f"Cost of {when}, all bus lines"} if mapped.scored.model.has_money else {})
    return [(label, *(about(column[key]) for column in columns)) for key, label in labels.items() if key in columns[0]]


def who_loses(mapped: MappedPlan) -> list[str]:
    sentences = (
        "In the model, {trips_gaining:.1f}% of trips gain over 5 minutes, and {trips_losing:.1f}% lose over 5 minutes.",
        "Lines: {lines_kept} kept, {lines_changed} changed, {lines_new} new and {lines_dropped} dropped.",
        "{stops_lost:,} stops lose all service: {stops_lost_over_400_m:,} of them are over 400 m from a "
        "stop that is served,"
        " and {stops_lost_outside_zones:,} lie outside the zones.",
    )
    figures = mapped.impact_figures["plan"]
    return [sentence.format(**figures) for sentence in sentences] if mapped.today else []


def riders_sentence(mapped: MappedPlan) -> str:
    if not (gains := mapped.riders_gain_percent):
        return ""
    return (
        f"Riders change by {gains[0]:+.1f}% to {gains[1]:+.1f}%, if each minute of cost moves the odds of taking the "
        f"bus by {100 * SENSITIVITIES[0]:g}% to {100 * SENSITIVITIES[-1]:g}%, {SENSITIVITY_SOURCE}."
    )


def opening(mapped: MappedPlan) -> list[str]:
    """For a board member: what riders gain, how that is spread, and what it takes."""
    if not (mapped.check and mapped.today):
        return [mapped.searched().headline(), *who_loses(mapped)[:2]]
    plan, today, table = mapped.scored, mapped.today, mapped.line_table
    own = table[~table.fixed.astype(bool)]
    new, staying = int((own.status == "new").sum()), int(own.unchanged.sum())
    buses = f"today's {plan.fleet} buses" if plan.fleet == today.fleet else f"{plan.fleet} buses (today: {today.fleet})"
    if (after := plan._operation) and (before := today._operation):
        buses += f" and {after.hours_of_run.sum():,.0f} vehicle-hours (today: {before.hours_of_run.sum():,.0f})"
    takes = (
        f"The plan uses {buses}, changes or drops {len(own) - new - staying} of the {len(own) - new} lines open to it"
    )
    takes += f" and adds {new}" * bool(new)
    if riders := plan._protected.get("keep-riders"):
        takes += f"; {riders:.1f}% of today's boardings stay within 400 m of service"
    return [check_headline(mapped.check), check_detail(mapped.check), f"{takes}."]


def warnings_of(mapped: MappedPlan) -> list[str]:
    warnings = [text for kind, text in mapped.city.log.entries if kind == "warning"] + mapped.warnings
    warnings += [f"It breaks the rule {violation}." for violation in mapped.scored.violations]
    if mapped.today and mapped.check and not mapped.city.counts:
        disagreement = matrix_disagreement(mapped.today)
        if disagreement > BAD_DISAGREEMENT and mapped.today.network.changeable:
            warnings.append(
                f"The matrix disagrees with today's service: {disagreement:.0%} of its trips cannot be made by bus, or "
                "fall on other lines than the hours do. It may not be of bus riders. Boarding counts would settle that."
            )
    if broken := [drawn.line.name for drawn in mapped.drawn if any(run.breaks for run in drawn.runs)]:
        warnings.append(
            f"The map gives no way for a bus to drive all of line {some(broken)}; the gap is drawn straight. Check it."
        )
    if (
        mapped.result
        and mapped.result.candidates
        and mapped.today
        and not (mapped.result.frequencies_alone or mapped.result.gains_by_change or mapped.city.periods)
    ):
        warnings.append("There is no figure for new frequencies alone: none are known that keep these rules.")
    if missed := sorted(mapped.city.must_call.intersection(mapped.stop_names).difference(mapped.stops.stop_id)):
        warnings.append(f"No line passes stop {some(missed)} itself; another stop of the same node is served.")
    if mapped.result and mapped.scored._conceded:
        rules = " and ".join(f"--{name}" for name in mapped.scored._conceded)
        warnings.append(f"No network was found that protects today's riders as usual, so the default {rules} gave way.")
    return warnings + (group_warnings(mapped.check) if mapped.check else [])


def summary_of(mapped: MappedPlan) -> str:
    result, check = mapped.result, mapped.check
    parts = (
        mapped.city.fit.warning,
        "\n".join([check_headline(check), check_detail(check), *check_cautions(check)]) if check else "",
        result.headline() if result else "",
        result.describe_levels() if result else "",
        "\n".join(filter(None, [riders_sentence(mapped), mapped.city.fit.describe()])),
        result.describe_curve() if result else "",
        side_by_side(mapped.today, mapped.scored, [*service_rows(mapped), *(check_rows(check) if check else ())]),
        "\n".join(result.describe_protections()) if result else "",
        "\n".join(who_loses(mapped)),
        result.describe_search() if result else "",
        "\n".join(f"Warning: {text}" for text in warnings_of(mapped)),
    )
    return "\n\n".join(filter(None, parts))
