"""What `build_city` is asked for, checked before any file is read."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite
from pathlib import Path
from zoneinfo import available_timezones

from gtfs_utndp.errors import InputError, suggest

from ..common.clock import parse_weekdays
from ..common.text import StrPath, existing
from ..readers.garages import GaragePlace
from ..readers.gtfs.schedules import TodaysFeedSettings

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ",", None: None}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `build_city`."""

    osm: StrPath | None
    place: str | None
    gtfs: Sequence[StrPath]
    zones: StrPath | None
    zone_id: str | None
    zone_layer: str | None
    zone_crs: str | None
    population: str | None
    od: StrPath | None
    od_scale: float
    od_columns: Sequence[str] | None
    od_table: str | None
    od_where: Sequence[str]
    decimal: str | None
    gravity: Sequence[str] | None
    trips: float | None
    date: str | datetime.date | None
    window: str
    stop_spacing: float
    timezone: str | None
    drives_on_left: bool | None
    places: int
    counts: StrPath | None
    counts_scale: float | None
    counts_columns: Sequence[str]
    all_modes: bool
    opportunities: str | None
    groups: Sequence[str]
    day: Sequence[str]
    profile: Sequence[float]
    week: bool
    garage: Sequence[GaragePlace]
    working_days: Sequence[str]
    line_routes: Sequence[str]

    def __post_init__(self) -> None:
        has_demand = self.od is not None or self.gravity is not None
        faults = [
            (self.osm and self.place, "Give --osm or --place, not both."),
            (self.od and self.gravity, "Give --od or --gravity, not both."),
            (has_demand and not self.zones, "--od and --gravity need --zones."),
            (
                self.day and not (self.gtfs and (has_demand or self.counts)),
                f"--{'week' if self.week else 'day'} needs today's feed (--gtfs), and counts or "
                "zones.",
            ),
            (self.garage and not self.gtfs, "--garage needs today's feed (--gtfs)."),
            (
                (self.working_days or self.line_routes) and not self.gtfs,
                "--working-days and --line-routes need today's feed (--gtfs).",
            ),
            (self.profile and not self.day, "--profile needs --day."),
            (
                not all(0 < share < inf for share in self.profile),
                "Each share of --profile must be above 0.",
            ),
            (self.od_where and not self.od, "--od-where needs --od."),
            (
                self.zones and not (has_demand or self.counts),
                "--zones needs --counts, --od, or --gravity and --trips.",
            ),
            (
                self.gravity and self.trips is None and not self.counts,
                "--gravity needs --trips, or --counts.",
            ),
            (
                self.trips is not None and not (self.gravity or self.all_modes),
                "--trips goes with --gravity or --all-modes.",
            ),
            (
                self.trips is not None and self.counts,
                "Give --trips or --counts, not both: each sets the number of riders.",
            ),
            (
                (self.counts or self.all_modes) and not self.gtfs,
                "--counts and --all-modes need today's feed (--gtfs).",
            ),
            (
                (self.counts_scale is not None or self.counts_columns) and not self.counts,
                "Give the file with --counts.",
            ),
            (
                self.counts_scale is not None and not 0 < self.counts_scale < inf,
                "--counts-scale must be above 0.",
            ),
            (
                self.all_modes and not has_demand,
                "--all-modes needs everyone's trips, from --od or --gravity.",
            ),
            (
                self.all_modes and not (self.counts or self.trips),
                "--all-modes needs today's riders, from --counts or --trips.",
            ),
            (
                self.gravity is not None and len(self.gravity) != 2,
                "--gravity takes two columns: ORIGINS,DESTINATIONS.",
            ),
            (
                self.trips is not None and not (isfinite(self.trips) and self.trips > 0),
                "--trips must be above 0.",
            ),
            (not (isfinite(self.od_scale) and self.od_scale > 0), "--od-scale must be above 0."),
            (
                not 20 <= self.stop_spacing <= 20_000,
                "--stop-spacing is in metres, from 20 to 20,000.",
            ),
            (not 2 <= self.places <= 4000, "--places is from 2 to 4,000."),
            (self.decimal not in DECIMAL_MARKS, "--decimal is 'point' or 'comma'."),
            (
                not self.gtfs and not (has_demand and (self.osm or self.place)),
                "A city needs a feed (--gtfs), or both roads (--osm or --place) and demand "
                "(--zones with --od or --gravity).",
            ),
        ]
        for wrong, message in faults:
            if wrong:
                raise InputError(message)
        if self.timezone and self.timezone not in available_timezones():
            raise InputError(
                f"There is no time zone '{self.timezone}'. "
                f"{suggest(self.timezone, sorted(available_timezones()))}"
            )
        for path in self.paths:
            existing(path, "file or folder")

    @property
    def feed_settings(self) -> TodaysFeedSettings:
        """Read `working_days` and `line_routes`."""
        working_days = {day for text in self.working_days for day in parse_weekdays(text)}
        lines = [[part.strip() for part in text.split("+")] for text in self.line_routes]
        named = Counter(route_id for line in lines for route_id in line)
        if twice := [route_id for route_id, count in named.items() if count > 1]:
            raise InputError(f"--line-routes names the route '{twice[0]}' twice.")
        return TodaysFeedSettings(tuple(sorted(working_days)), lines)

    @property
    def paths(self) -> list[Path]:
        files = (self.osm, *self.gtfs, self.zones, self.od, self.counts)
        garage_files = [
            one for one in self.garage if isinstance(one, str | Path) and Path(one).is_file()
        ]
        return [Path(path).expanduser() for path in (*files, *garage_files) if path]
