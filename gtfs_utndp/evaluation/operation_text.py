"""A day's platform hours, garages and pulses, in words."""

from __future__ import annotations

from ..errors import some
from ..timetabling.operation import Operation, PlatformHours
from .measures import Evaluation

# Our count of today's platform hours is in doubt if the feed's own blocks differ by more.
MOST_DIFFERENCE_SHARE = 0.05


def _parts(hours: PlatformHours) -> str:
    return (
        f"{hours.running:,.0f} running, {hours.layover:,.0f} of layover and "
        f"{hours.deadhead + hours.garage:,.0f} of deadhead"
    )


def garage_sentence(operation: Operation) -> str:
    """Say where the buses are kept, and that the place is assumed if it is."""
    garages = operation.day.deadheads.garages
    if garages[0].is_assumed:
        return "One garage is assumed, central to the line ends."
    return f"The buses are kept at {some(garage.name for garage in garages)}."


def todays_hours_sentences(today: Operation) -> list[str]:
    """Give today's platform hours, beside those of the feed's own blocks if it has them."""
    hours = today.hours_in(today.least_cost_blocks)
    sentences = [
        f"Today's trips take {sum(hours):,.0f} platform hours a {today.day.total_name}, blocked at "
        f"least cost: {_parts(hours)}."
    ]
    if today.feeds_own_blocks:
        sentences.append(f"The feed's own blocks take {today.own_hours:,.0f}.")
    sentences.append(garage_sentence(today))
    if today.day.deadheads.garages[0].is_assumed:
        sentences.append("Give the real ones with --garage.")
    return sentences


def feed_blocks_warning(today: Operation) -> str:
    """Warn if the feed's own blocks do not bear out our count of today's platform hours."""
    if today.feeds_own_blocks is None:
        return ""
    ours = sum(today.hours_in(today.least_cost_blocks))
    theirs = today.own_hours
    if abs(ours - theirs) <= MOST_DIFFERENCE_SHARE * theirs:
        return ""
    return (
        f"Today's platform hours are {ours:,.0f} when blocked at least cost, and {theirs:,.0f} in "
        "the feed's own blocks. Check --garage and --layover. A plan is compared with the first "
        "figure, so its change in hours is more certain than its total."
    )


def split_sentence(today: Operation, plan: Operation) -> str:
    """Set a plan's platform hours, and their parts, beside today's."""
    before, after = (one.hours_in(one.least_cost_blocks) for one in (today, plan))
    return (
        f"The plan takes {sum(after):,.0f} platform hours a {plan.day.total_name}, which is "
        f"{100 * sum(after) / sum(before):.1f}% of today's {sum(before):,.0f}: {_parts(after)} "
        f"(today: {_parts(before)})."
    )


def plan_hours_sentences(today: Operation, plan: Operation) -> list[str]:
    """Say what a plan takes, by our blocks and by the feeds' own."""
    sentences = [split_sentence(today, plan)]
    if today.feeds_own_blocks:
        sentences.append(
            "Both are blocked at least cost. In the feeds' own blocks, the plan takes "
            f"{plan.own_hours:,.0f} and today {today.own_hours:,.0f}."
        )
    return [*sentences, garage_sentence(plan)]


def pulses_sentence(scored: Evaluation) -> str:
    """Say what has become of each of today's timed transfers."""
    kept = [f"{percent:.0f}% at {pulse.name}" for pulse, percent in scored.pulses.items()]
    return f"Timed connections, against today's: {', '.join(kept)}." if kept else ""
