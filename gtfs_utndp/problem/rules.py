"""What a planner asks for."""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite
from numbers import Integral
from typing import Literal

from ..errors import InputError, suggest
from .budgets import Allowance, read_allowance

CountRange = tuple[int, int]
"""The least and the most."""
ALLOWANCES = ("hours", "platform_hours", "budget")
"""The rules that give a whole day's budget."""
LARGEST_COUNT = 10**8
SERVICE_DAY_MINUTES = 48 * 60
ChangeLevel = Literal["times", "headways", "routes"]
CHANGE_LEVELS: tuple[ChangeLevel, ...] = ("times", "headways", "routes")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Limits on a network.

    One left as None comes from today's network or the benchmark's convention.

    The four that protect today's riders give way if they are left as None and no network can keep
    them.

    Raises:
        InputError: A limit is out of range, or a least is above its most.
    """

    lines: int | CountRange | None = None
    """How many lines a plan may change: a number, or (least, most)."""
    nodes: int | CountRange | None = None
    """Nodes on each designed line."""
    fleet: int | CountRange | Literal["today"] | None = None
    """Buses. A range gives a plan for each of several sizes."""
    keep: tuple[str, ...] = ()
    """Today's lines, by name, that keep their streets."""
    max_changes: int | None = None
    """At most this many of today's lines are redrawn or dropped, and as many designed."""
    freeze: tuple[str, ...] = ()
    """Today's lines, by name, that stay exactly as they are, trip for trip."""
    max_lines_changed: int | None = None
    """At most this many lines are new, dropped, or different from today in any way."""
    min_headway_minutes: float | None = None
    """The shortest headway."""
    max_headway_minutes: float | None = None
    """The longest headway."""
    headways_minutes: tuple[float, ...] | Literal["any"] = ()
    """If given, the only headways allowed.

    A city's changed lines take round ones by default, and "any" frees them.
    """
    min_run_minutes: float | None = None
    """The shortest designed line, one way."""
    max_run_minutes: float | None = None
    """The longest designed line, one way."""
    max_detour: float | None = None
    """A line's running time over that of the quickest path between its ends."""
    terminals: tuple[str, ...] | None = None
    """Ids of the only nodes at which a designed line may end."""
    must_serve: tuple[str, ...] = ()
    """Ids of nodes at which some line must stop."""
    keep_riders_percent: float | None = None
    """The share of today's boardings that stays within 400 m of service.

    In a city, by default 98.
    """
    keep_coverage_percent: float | tuple[float, float] | None = None
    """People near a stop, and near frequent service, each as a share of today's.

    In a city, by default 95. A (least, most) pair gives the curve of what each level of coverage
    allows.
    """
    max_losers_percent: float | None = None
    """The share of trips that may lose over 10 minutes. Under `door-to-door`, by default 5."""
    max_stop_distance_metres: float | None = None
    """How far a stop that has a bus today may end up from one. In a city, by default 1,200."""
    change: ChangeLevel = "routes"
    """The largest kind of change allowed: departure `times`, `headways` too, or `routes` too."""

    hours: Allowance | None = None
    """In a whole day: the vehicle-hours of all bus lines, with layover. In a week, a year's.

    By default today's. It may be a share of today's, such as "85%". A range, such as "70%-120%" or
    (1000, 1400), gives a plan for each of several levels. Platform hours get the same share.
    """
    platform_hours: Allowance | None = None
    """Likewise: the hours from pull-out to pull-in. Given alone, it leaves running hours free."""
    budget: Allowance | None = None
    """Likewise: the money, at the model's costs."""
    earlier_last_trips_minutes: float | None = None
    """In a whole day: how much earlier than today a line's last trips may be.

    By default, not at all.
    """
    free_pulses: bool = False
    """In a whole day: a plan need not keep the connections at today's timed transfers."""

    def __post_init__(self) -> None:
        for name in ("keep", "freeze", "terminals", "must_serve"):
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(
                    self, name, (value,) if isinstance(value, str) else tuple(map(str, value))
                )
        self._check_counts()
        self._check_times_and_money()
        self._check_budgets()
        self._check_protections()
        self._check_changes()

    def _check_counts(self) -> None:
        for name, least in (("lines", 1), ("nodes", 2), ("fleet", 1)):
            value = getattr(self, name)
            if value is not None and not (name == "fleet" and value == "today"):
                low, high = as_range(name, value)
                if not least <= low <= high <= LARGEST_COUNT:
                    raise InputError(
                        f"{name} must be {least} or more, the smaller number first, not {value}."
                    )

    def _check_times_and_money(self) -> None:
        for name in (
            "min_headway_minutes",
            "max_headway_minutes",
            "min_run_minutes",
            "max_run_minutes",
        ):
            value = getattr(self, name)
            if value is not None and not (isfinite(value) and value > 0):
                raise InputError(f"{name} must be above 0, not {value}.")
        for kind in ("headway", "run"):
            shortest = getattr(self, f"min_{kind}_minutes")
            longest = getattr(self, f"max_{kind}_minutes")
            if shortest and longest and shortest > longest:
                raise InputError(
                    f"min_{kind}_minutes ({shortest:g}) is above max_{kind}_minutes ({longest:g})."
                )
        if isinstance(self.headways_minutes, str) and not self.frees_headways:
            raise InputError(
                f"headways_minutes must be numbers or 'any', not '{self.headways_minutes}'."
            )
        if not all(isfinite(headway) and headway > 0 for headway in self.listed_headways):
            raise InputError(f"Every listed headway must be above 0: {self.headways_minutes}.")

    def _check_budgets(self) -> None:
        if len(self.ranges) > 1:
            raise InputError(f"Give a range of {' or of '.join(self.ranges)}, not of both.")

    def _check_protections(self) -> None:
        for name in ("keep_riders_percent", "keep_coverage_percent", "max_losers_percent"):
            value = getattr(self, name)
            # Coverage may grow beyond today's, and may be a range.
            is_coverage = name == "keep_coverage_percent"
            most = 1000 if is_coverage else 100
            low, high = value if is_coverage and isinstance(value, tuple) else (value, value)
            if value is not None and not 0 <= low <= high <= most:
                raise InputError(f"{name} must be from 0 to {most}, not {value}.")
        earlier_minutes = self.earlier_last_trips_minutes
        if not 0 <= (earlier_minutes or 0) <= SERVICE_DAY_MINUTES:
            raise InputError(
                f"earlier_last_trips_minutes must be from 0 to {SERVICE_DAY_MINUTES}, not "
                f"{earlier_minutes}."
            )
        distance = self.max_stop_distance_metres
        if distance is not None and not (isfinite(distance) and distance >= 0):
            raise InputError(f"max_stop_distance_metres must be 0 or more, not {distance}.")

    def _check_changes(self) -> None:
        if self.max_detour is not None and not self.max_detour >= 1:
            raise InputError(f"max_detour is a ratio of 1 or more, not {self.max_detour}.")
        if self.change not in CHANGE_LEVELS:
            raise InputError(
                f"change cannot be '{self.change}'. {suggest(str(self.change), CHANGE_LEVELS)}"
            )
        for name in ("max_changes", "max_lines_changed"):
            if (most := getattr(self, name)) is not None and most < 0:
                raise InputError(f"{name} must be 0 or more, not {most}.")

    @property
    def ranges(self) -> list[str]:
        """The names of those among `ALLOWANCES` and `fleet` that are given as a range."""
        ends: dict[str, tuple[object, object]] = {
            name: read_allowance(name, value)
            for name in ALLOWANCES
            if (value := getattr(self, name)) is not None
        }
        if self.fleet not in (None, "today"):
            ends["fleet"] = as_range("fleet", self.fleet)
        return [name for name, (least, most) in ends.items() if least != most]

    @property
    def frees_headways(self) -> bool:
        """Whether changed lines may take any headway."""
        return isinstance(self.headways_minutes, str) and self.headways_minutes == "any"

    @property
    def listed_headways(self) -> tuple[float, ...]:
        """The only headways allowed, or nothing if there is no such list."""
        return () if isinstance(self.headways_minutes, str) else tuple(self.headways_minutes)


def as_range(name: str, value: object) -> CountRange:
    """Read a number, or a pair, as a least and a most."""
    match value:
        case Integral():
            return int(value), int(value)
        case [Integral() as low, Integral() as high]:
            return int(low), int(high)
    raise InputError(f"{name} must be a whole number or a (least, most) pair, not {value!r}.")
