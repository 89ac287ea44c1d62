"""What a plan means for riders, in words."""

from __future__ import annotations

from collections import Counter

from gtfs_utndp.errors import some
from gtfs_utndp.evaluation.changes import KINDS_OF_CHANGE
from gtfs_utndp.evaluation.operation_text import plan_hours_sentences, pulses_sentence
from gtfs_utndp.evaluation.protections import matrix_disagreement
from gtfs_utndp.evaluation.violations import protection_label
from gtfs_utndp.problem.market import SENSITIVITIES
from gtfs_utndp.search.result import side_by_side

from .broken_rules import broken_rule_sentences
from .check_text import (
    about,
    check_cautions,
    check_detail,
    check_headline,
    check_rows,
    group_warnings,
)
from .mapped_plan import MappedPlan

SENSITIVITY_SOURCE = "the US Federal Transit Administration's range for trips from home to work"
BAD_DISAGREEMENT = 0.4
_SERVICE_LABELS = {
    "vehicle_km": "Vehicle-km an hour, all bus lines",
    "people_near_stop": "People within 400 m of a stop",
    "people_near_frequent_stop": "People within 400 m of a bus every 15 min",
}


def service_rows(mapped: MappedPlan) -> list[tuple[str, ...]]:
    """Lay out kilometres, coverage and cost as rows of a label, today and the plan."""
    figures = mapped.impact_figures
    columns = [figures[name] for name in ("today", "plan") if figures[name] is not None]
    when = f"the {mapped.city.total_name}"
    labels = _SERVICE_LABELS | (
        {"cost": f"Cost of {when}, all bus lines"} if mapped.scored.model.has_money else {}
    )
    if mapped.scored.operation:
        # The protection is by period, so it may hold while this figure falls.
        labels["people_near_frequent_stop"] += ", on average"
    return [
        (label, *(about(column[key]) for column in columns))
        for key, label in labels.items()
        if key in columns[0]
    ]


def _open_lines(mapped: MappedPlan) -> set[str]:
    """Name the lines, of today or of the plan, that a plan may change."""
    networks = [one.network for one in (mapped.today, mapped.scored) if one]
    return {line.name for network in networks for line in network.changeable}


def who_loses(mapped: MappedPlan) -> list[str]:
    """Say how many trips, lines and stops gain or lose."""
    sentences = (
        "In the headway model, {trips_gaining:.1f}% of trips gain over 5 weighted minutes, and "
        "{trips_losing:.1f}% lose as many.",
        "Lines: {changes}.",
        "{stops_lost:,} stops lose all service: {stops_lost_over_400_m:,} of them are over 400 m "
        "from a stop that is served, and {stops_lost_outside_zones:,} lie outside the zones.",
    )
    counts = Counter(mapped.scored.changes[name] for name in _open_lines(mapped))
    changes = ", ".join(f"{counts[kind]} {kind}" for kind in KINDS_OF_CHANGE if counts[kind])
    figures = mapped.impact_figures["plan"] | {"changes": changes or "none that a plan may change"}
    return [sentence.format(**figures) for sentence in sentences] if mapped.today else []


def riders_sentence(mapped: MappedPlan) -> str:
    """Say how many more riders a plan would draw, in a city of all modes."""
    if not (gains := mapped.riders_gain_percent):
        return ""
    return (
        f"In the headway model, which knows the trips by other modes too, riders change by "
        f"{gains[0]:+.1f}% to {gains[1]:+.1f}%, if each minute of cost moves the odds of taking "
        f"the bus by {100 * SENSITIVITIES[0]:g}% to {100 * SENSITIVITIES[-1]:g}%, "
        f"{SENSITIVITY_SOURCE}."
    )


def opening(mapped: MappedPlan) -> list[str]:
    """Say, for a board member, what riders gain, how that is spread, and what it takes."""
    if not (mapped.check and mapped.today):
        return [mapped.searched().headline(), *who_loses(mapped)[:2]]
    plan = mapped.scored
    today = mapped.today
    table = mapped.line_table
    own = table[~table.fixed.astype(bool)]
    new = int((own.status == "new").sum())
    staying = int(own.unchanged.sum())
    if plan.fleet == today.fleet:
        buses = f"today's {plan.fleet} buses"
    else:
        buses = f"{plan.fleet} buses (today: {today.fleet})"
    takes = (
        f"The plan uses {buses}, changes or drops {len(own) - new - staying} of the "
        f"{len(own) - new} lines open to it"
    )
    if new:
        takes += f" and adds {new}"
    if riders := plan.protections.get("keep-riders"):
        takes += f"; {riders:.1f}% of today's boardings stay within 400 m of service"
    sentences = [check_headline(mapped.check)]
    if plan.operation and today.operation:
        sentences.append(" ".join(plan_hours_sentences(today.operation, plan.operation)))
    sentences += [check_detail(mapped.check), f"{takes}."]
    return [*sentences, *filter(None, [pulses_sentence(plan)])]


def warnings_of(mapped: MappedPlan) -> list[str]:
    """List what a planner should know before trusting a plan."""
    warnings = mapped.city.log.warnings() + mapped.warnings
    warnings += broken_rule_sentences(mapped)
    if mapped.today and mapped.check and not mapped.city.counts:
        disagreement = matrix_disagreement(mapped.today)
        if disagreement > BAD_DISAGREEMENT and mapped.today.network.changeable:
            warnings.append(
                f"The matrix disagrees with today's service: {disagreement:.0%} of its trips "
                "cannot be made by bus, or fall on other lines than the hours do. It may not be "
                "of bus riders. Boarding counts would settle that."
            )
    broken = [
        drawn.line.name
        for drawn in mapped.drawn
        if any(drawn_pattern.breaks for drawn_pattern in drawn.patterns)
    ]
    if broken:
        warnings.append(
            f"The map gives no way for a bus to drive all of line {some(broken)}; the gap is "
            "drawn straight. Check it."
        )
    if (
        mapped.result
        and mapped.result.candidates
        and mapped.today
        and not (
            mapped.result.frequencies_alone or mapped.result.gains_by_change or mapped.city.periods
        )
    ):
        warnings.append(
            "There is no figure for new frequencies alone: none are known that keep these rules."
        )
    missed = sorted(
        mapped.city.must_serve.intersection(mapped.stop_names).difference(mapped.stops.stop_id)
    )
    if missed:
        warnings.append(
            f"No line passes stop {some(missed)} itself; another stop of the same node is served."
        )
    if mapped.result and mapped.scored.conceded:
        rules = " and ".join(map(protection_label, mapped.scored.conceded))
        warnings.append(
            f"No good network was found that protects today's riders as usual, so the default "
            f"{rules} gave way."
        )
    return warnings + (group_warnings(mapped.check) if mapped.check else [])


def summary_of(mapped: MappedPlan, *, with_model: bool = True) -> str:
    """Say what a plan gains, what it takes and who loses.

    If asked, add the headway model's figures.

    Where there is no timetable to route over, the model's figures are the answer, and are always
    given.
    """
    result = mapped.result
    check = mapped.check if mapped.today else None
    paragraphs = [mapped.city.fit.warning]
    if check:
        paragraphs += ["\n".join(opening(mapped)), "\n".join(check_cautions(check))]
    elif result:
        paragraphs.append(result.headline())
    if mapped.year and not mapped.is_today:
        paragraphs.append(mapped.year.text())
    paragraphs += [riders_sentence(mapped), "\n".join(who_loses(mapped))]
    if result:
        paragraphs += [result.describe_levels(), result.describe_curve()]
    if mapped.budget_curve:
        paragraphs += mapped.budget_curve.paragraphs()
    if with_model or not check:
        paragraphs += _model_paragraphs(mapped, has_headline=not check)
    paragraphs.append("\n".join(mapped.feed_notes))
    paragraphs.append("\n".join(f"Warning: {text}" for text in warnings_of(mapped)))
    return "\n\n".join(filter(None, paragraphs))


def _model_paragraphs(mapped: MappedPlan, *, has_headline: bool) -> list[str]:
    result = mapped.result
    more_rows = [*service_rows(mapped), *(check_rows(mapped.check) if mapped.check else ())]
    paragraphs = [result.headline()] if result and not has_headline else []
    paragraphs += [mapped.city.fit.describe(), side_by_side(mapped.today, mapped.scored, more_rows)]
    if result:
        paragraphs += ["\n".join(result.describe_protections()), result.describe_search()]
    return paragraphs
