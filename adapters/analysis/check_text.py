"""The timetable-based evaluation, in words and in rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..city.zone_counts import JOBS_COLUMN, SHARE_COLUMN, split_group

Check = Mapping[str, Any]
# A smaller change would be written as 0.0%.
LEAST_PERCENT = 0.05


def about(count: float, figures: int = 3) -> str:
    """Write a count to a few figures. Three are more than a sample of points can tell."""
    return f"{float(f'{count:.{figures}g}'):,.0f}"


def opportunities_label(column: str) -> str:
    """Say in plain words what a zone column of opportunities counts."""
    return "jobs" if JOBS_COLUMN.fullmatch(column) else column.replace("_", " ")


def group_label(column: str) -> str:
    """Name a group for a reader, by its column."""
    column, _ = split_group(column)
    words = " ".join(SHARE_COLUMN.sub(" ", column).replace("_", " ").split()) or column
    return words[0].upper() + words[1:]


def time_change(percent: float) -> str:
    if abs(percent) < LEAST_PERCENT:
        return "no different"
    return f"{abs(percent):.1f}% {'quicker' if percent > 0 else 'slower'}"


def reach_change_percent(check: Check, place: int = -1) -> float:
    """Give the change in what is within reach, by default in the longest of the times."""
    reach = check["reach"][place]
    return float(100 * (reach["plan"] / reach["today"] - 1)) if reach["today"] else 0.0


def finds_gain(check: Check) -> bool:
    """Say whether the time saved is more than its sampling error."""
    return bool(check["gain_percent"] > max(check["gain_error_percent"], LEAST_PERCENT))


def check_headline(check: Check) -> str:
    verdict = "" if finds_gain(check) else "Routing over the two timetables finds no gain in time. "
    reach = check["reach"][-1]
    change = reach_change_percent(check)
    return (
        f"{verdict}From door to door, the average trip leaving {check['leaving']} is "
        f"{time_change(check['gain_percent'])} than today (give or take "
        f"{check['gain_error_percent']:.1f} points): {check['minutes_plan']:.1f} minutes, against "
        f"{check['minutes_today']:.1f}. The average resident has {about(reach['plan'])} "
        f"{opportunities_label(check['opportunities'])} within {reach['minutes']} minutes, against "
        f"{about(reach['today'])} ({change:+.1f}%)."
    ).replace("different than", "different from")


def check_detail(check: Check) -> str:
    return (
        f"Trips of under an hour today are {time_change(check['gain_within_hour_percent'])}, and "
        f"those of riders who time their departure are {time_change(check['gain_timed_percent'])}; "
        f"{check['gaining_10_percent']:.1f}% of trips gain over 10 minutes, and "
        f"{check['losing_10_percent']:.1f}% lose that much."
    )


def check_cautions(check: Check) -> list[str]:
    """Say how the gain varies: with the matrix, with the period, and later in the window."""
    sentences = []
    gains = check["gain_by_matrix_percent"]
    if len(gains) > 1:
        sentences.append(
            f"Counts do not fix who goes where. Under {len(gains)} matrices that fit them, the "
            f"average trip is from {time_change(min(gains))} to {time_change(max(gains))}."
        )
    if len(check.get("days", ())) > 1:
        listed = "; ".join(
            f"{one['day']}, {time_change(one['gain_percent'])} and "
            f"{reach_change_percent(one):+.1f}%"
            for one in check["days"]
        )
        sentences.append(f"Trips, and what is within an hour, by type of day: {listed}.")
    if len(check["periods"]) > 1:
        listed = "; ".join(
            f"{one['leaving']}, {time_change(one['gain_percent'])}" for one in check["periods"]
        )
        sentences.append(f"By period: {listed}.")
    if later := check["later"]:
        sentences.append(
            f"Leaving {later['leaving']}, the average trip is "
            f"{time_change(later['gain_percent'])}, and trips of under an hour today are "
            f"{time_change(later['gain_within_hour_percent'])}."
        )
    return sentences


def check_rows(check: Check) -> list[tuple[str, ...]]:
    """Lay out the figures as rows of a label, today's figure and the plan's."""
    name = opportunities_label(check["opportunities"]).capitalize()
    rows: list[tuple[str, ...]] = []
    for group, own in {"": check, **check["groups"]}.items():
        who = f", {group}" if group else ""
        rows.append(
            (
                f"Door to door, min a trip{who}",
                f"{own['minutes_today']:.1f}",
                f"{own['minutes_plan']:.1f}",
            )
        )
        rows += [
            (f"{name} within {one['minutes']} min{who}", about(one["today"]), about(one["plan"]))
            for one in own["reach"]
        ]
    waits = (f"{check[f'transfer_wait_minutes_{side}']:.1f}" for side in ("today", "plan"))
    return [*rows, ("Waiting at transfers, min a trip", *waits)]


def is_worse_off(group: Check) -> bool:
    """Say whether a group has slower trips than today, or less within an hour."""
    return min(group["gain_percent"], reach_change_percent(group)) < -LEAST_PERCENT


def group_warnings(check: Check) -> list[str]:
    """Name each group that is worse off than today, or that gains less than everyone."""

    def reach(own: Check, place: int) -> str:
        return f"{reach_change_percent(own, place):+.1f}%"

    warnings = []
    for group, own in check["groups"].items():
        if is_worse_off(own):
            verdict = "is worse off than today"
            place = -1
        elif own["fares_worse"]:
            verdict = "fares worse than everyone"
            place = 1
        else:
            continue
        warnings.append(
            f"The group {group} {verdict}: its trips are {time_change(own['gain_percent'])} "
            f"(everyone's: {time_change(check['gain_percent'])}), and what it can reach in "
            f"{own['reach'][place]['minutes']} minutes changes by {reach(own, place)} (everyone: "
            f"{reach(check, place)})."
        )
    return warnings
