"""What a review finds, in sentences for the terminal and for the first page."""

from __future__ import annotations

from ...common.text import listed
from ..check_text import about, opportunities_label
from .existing_service import FIRST_DAY
from .review import Review
from .ridership import SHARED_OUT

LINES_NAMED = 3
# A line with fewer trips than this is too small to be named as the best or the worst.
FEWEST_TRIPS = 10


def headline(review: Review) -> str:
    totals = review.totals
    day = review.service.day_names[FIRST_DAY]
    when = f"On each day of the type {day}" if day else f"On {review.city.about.date}"
    lines = "one bus line" if totals["lines"] == 1 else f"{totals['lines']} bus lines"
    text = (
        f"{when}, there are {totals['trips']:,} trips on {lines}, which take "
        f"{totals['platform_hours']:,.0f} platform hours."
    )
    if totals["boardings"] is None:
        return text
    rate = totals["boardings_per_platform_hour"]
    source = {100: "counted", 0: "modelled"}.get(
        round(totals["counted_percent"]), "counted or modelled"
    )
    boardings = f"{about(totals['boardings'])} {source} boardings"
    return f"{text} They have {boardings}, or {rate:.1f} for each platform hour."


def findings(review: Review) -> list[str]:
    """List what stands out."""
    sentences = [*_of_standards(review), *_of_productivity(review), *_of_coverage(review)]
    for row in review.slow_stretches.head(1).itertuples():
        who = "Riders" if review.service.scored else "Buses"
        sentences.append(
            f"{who} lose most time to slow running from {row.from_stop} to {row.to_stop}, where "
            f"the buses make {row.speed_kmh:.0f} km/h."
        )
    if count := len(review.close_stops):
        sentences.append(
            f"Of the {len(review.stops):,} stops, {count:,} are close to the next, and could "
            "go without leaving a gap of over 400 m."
        )
    for row in review.duplication.pairs.head(1).itertuples():
        sentences.append(
            f"Line {row.line} runs {row.shared_percent:.0f}% of its kilometres beside line "
            f"{row.other_line}."
        )
    for row in review.connections.missed.head(1).itertuples():
        sentences.append(
            f"At {row.centre}, {row.times} buses a day on line {row.from_line} just miss line "
            f"{row.to_line}, which leaves a wait of {row.wait_min:.0f} minutes."
        )
    return sentences


def _of_standards(review: Review) -> list[str]:
    if not review.standards:
        return []
    names = {name for verdict in review.verdicts for name in verdict.missed}
    return [f"Lines that miss a service standard: {len(names)} of {len(review.service.lines)}."]


def _of_productivity(review: Review) -> list[str]:
    lines = review.lines[(review.lines.day == FIRST_DAY) & (review.lines.trips >= FEWEST_TRIPS)]
    rates = (
        lines.set_index("line").boardings_per_platform_hour.dropna().sort_values(ascending=False)
    )
    if not (count := min(LINES_NAMED, len(rates) // 2)):
        return []
    most, fewest = (
        listed([f"line {name} ({rate:.1f})" for name, rate in own.items()])
        for own in (rates[:count], rates[::-1][:count])
    )
    return [
        f"Of the lines with {FEWEST_TRIPS} trips or more, the boardings for each platform hour are "
        f"most on {most}, and fewest on {fewest}."
    ]


def _of_coverage(review: Review) -> list[str]:
    if not (coverage := review.coverage) or not review.city.residents:
        return []
    percents = 100 * coverage.unserved / coverage.totals.clip(lower=1)
    what = opportunities_label(review.service.comparison.check.name)
    return [
        f"Of those in the zones, {percents.people:.0f}% of the people and "
        f"{percents.opportunities:.0f}% of the {what} are over 400 m from a stop."
    ]


def missing_data(review: Review) -> list[str]:
    """Say what each input that the review lacks would add."""
    city = review.city
    wanted = []
    if not city.counts:
        gains = ["each line's real boardings", "the cost of a boarding"]
        gains += (
            [] if review.service.scored else ["the fullest trips", "the hours that riders lose"]
        )
        wanted.append(f"Boarding counts would give {listed(gains)}.")
    elif (review.periods.boardings_source == SHARED_OUT).any():
        wanted.append(
            "Counts by time of day, in a city of a whole day, would give each period's own "
            "boardings."
        )
    if not city.residents:
        wanted.append(
            "Zones with people and jobs would show who has no service, and the jobs within reach."
        )
    if not review.service.model.has_money:
        wanted.append("A cost for each platform hour would give the costs in money.")
    if not review.standards:
        wanted.append("The agency's service standards would show the lines that miss them.")
    return wanted
