"""The rules that a network breaks, each with when and where it does so."""

from __future__ import annotations

from gtfs_utndp.evaluation.violations import POINTS_LOST

from .mapped_plan import MappedPlan


def broken_rule_sentences(plan: MappedPlan) -> list[str]:
    """Say which rules a plan breaks, with the protections first.

    The message for any other rule names its line, and needs no more.
    """
    sentences = []
    for violation in sorted(
        plan.scored.violations, key=lambda one: _rule_of(one) not in POINTS_LOST
    ):
        whereabouts = _whereabouts(plan, _rule_of(violation))
        sentences.append(f"It breaks the rule {violation}. {whereabouts}".strip())
    return sentences


def _rule_of(violation: str) -> str:
    return violation.partition(":")[0]


def _whereabouts(plan: MappedPlan, rule: str) -> str:
    """Say where a protection is missed by most and, if it holds for each period, when."""
    scored = plan.scored
    if rule not in POINTS_LOST or not plan.today:
        return ""
    if rule == "pulses":
        return f"The worst is at {min(scored.pulses, key=scored.pulses.__getitem__).name}."
    stop_changes = plan.comparison.stop_changes(-1)
    if rule == "max-stop-distance":
        return "".join(f"The furthest is {name}." for name in stop_changes.lost.name[:1])
    points = [POINTS_LOST[rule] * one.protections[rule] for one in scored.periods or [scored]]
    period = points.index(max(points))
    if max(points) < POINTS_LOST[rule] * scored.protections[rule]:
        return "That is because some stops lose their last buses of the day."
    when = plan.city.about.period_name(plan.city.planned_periods[period].window)
    if loss := stop_changes.largest_loss(period):
        return "It is worst in {}, when service falls most at {}, on line {}.".format(when, *loss)
    return f"It is worst in {when}."
