"""A year beside today's, as rows and as sentences."""

from __future__ import annotations

import textwrap
from typing import Any, NamedTuple

from gtfs_utndp.problem.market import SENSITIVITIES
from gtfs_utndp.problem.model import USUAL_DRIVER_HOURS, Model
from gtfs_utndp.problem.network import Network

from ...city.city import City
from ...common.clock import format_window
from ...common.text import listed
from .year import Effect, Range, Year, YearCounter, difference

LABELS = {
    "platform_hours": "Platform hours",
    "cost": "Operating cost",
    "peak_buses": "Peak buses",
    "drivers": "Drivers",
    "riders": "Riders",
    "fare_revenue": "Fare revenue",
}
# An estimate of riders is given to so many figures, and a total of them to two more.
ESTIMATE_FIGURES = 2
LINE_WIDTH = 100


def wrapped(text: str, indent: str = "") -> str:
    """Break a paragraph into lines. All but the first are indented."""
    return textwrap.fill(text, LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def rounded(value: float, figures: int) -> float:
    return float(f"{value:.{figures}g}")


def number_text(value: float, sign: str = "", decimals: int = 0) -> str:
    """Write a number with separators. One that rounds to nothing has no sign."""
    return f"{value:{sign},.{decimals}f}" if round(value, decimals) else f"{0:.{decimals}f}"


def range_text(ends: Range, sign: str = "", figures: int = ESTIMATE_FIGURES) -> str:
    """Write the two ends of an estimate, or one figure if they round alike."""
    return " to ".join(dict.fromkeys(number_text(rounded(end, figures), sign) for end in ends))


def figure_text(name: str, value: float | Range, sign: str = "") -> str:
    """Write one of the figures in `LABELS`: a total or, with a sign of "+", a difference."""
    if isinstance(value, tuple):
        return range_text(value, sign, ESTIMATE_FIGURES if sign else ESTIMATE_FIGURES + 2)
    return number_text(value, sign, decimals=int(name == "drivers"))


def effect_text(effect: Effect) -> str:
    """List an effect's figures in one line."""
    figures = effect.to_dict()
    names = (name for name in LABELS if figures[name] is not None)
    return "; ".join(
        f"{LABELS[name].lower()} {figure_text(name, figures[name], '+')}" for name in names
    )


class YearTable(NamedTuple):
    """A network's year beside today's."""

    city: City
    model: Model
    today: Year
    plan: Year

    def to_dict(self) -> dict[str, Any]:
        added = difference(self.today, self.plan).to_dict()
        return {
            "days": None if self.city.about.days else self.city.about.times_a_year,
            "today": self.today.to_dict(),
            "plan": self.plan.to_dict(),
            "difference": {name: added[name] for name in LABELS},
        }

    def rows(self) -> list[tuple[str, str, str, str]]:
        """Give each known figure's label, today's value, the network's, and the difference."""
        figures = self.to_dict()
        signs = {"today": "", "plan": "", "difference": "+"}
        rows = []
        for name, label in LABELS.items():
            if figures["difference"][name] is not None:
                today, plan, added = (
                    figure_text(name, figures[side][name], signs[side]) for side in signs
                )
                rows.append((label, today, plan, added))
        return rows

    @property
    def heading(self) -> str:
        about = self.city.about
        return "A year" if about.days else f"A year of {about.times_a_year:.0f} days"

    def assumptions(self) -> list[str]:
        """Say what the figures assume."""
        about = self.city.about
        notes = [f"A driver is taken to work {self.model.driver_hours:,.0f} platform hours a year."]
        if not (about.days or about.days_a_year):
            notes.append("The number of days is assumed, since only one window is planned.")
        if self.plan.riders is not None:
            hours = "the planned hours" if about.days else format_window(about.window)
            notes.append(
                f"Riders are trips in {hours}. Their minutes are generalised, so that waits, walks "
                "and transfers count for more than riding. Each minute that a trip saves is taken "
                f"to bring {100 * SENSITIVITIES[0]:g}% to {100 * SENSITIVITIES[-1]:g}% more "
                "riders, so places and hours with no service today bring none. This is an "
                "estimate, which has not been tested against a real change."
            )
        return notes

    def _advice(self) -> list[str]:
        """Name the flags that would add a missing figure, or replace an assumed one."""
        missing = [
            flag
            for flag, is_missing in (
                ("--cost-per-hour for money", self.plan.cost is None),
                ("--fare for revenue", self.plan.riders is not None and not self.model.fare),
                (
                    "--driver-hours for your own drivers",
                    self.model.driver_hours == USUAL_DRIVER_HOURS,
                ),
            )
            if is_missing
        ]
        return [f"Give {listed(missing)}."] if missing else []

    def text(self, name: str = "plan") -> str:
        """Lay the table out as plain text, with its notes."""
        rows = [(self.heading, "today", name, "difference"), *self.rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "   ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for label, *cells in rows
        ]
        return "\n".join([*lines, "", wrapped(" ".join([*self.assumptions(), *self._advice()]))])


def year_of(network: Network, counter: YearCounter) -> YearTable:
    """Count a scored network's year, and today's."""
    context = counter.context
    lines = context.with_services(network.lines)
    counter.prepare(lines)
    today = counter.year(context.periods.instance.lines_today)
    return YearTable(counter.city, counter.model, today, counter.year(lines))
