"""From flags, as typed, to the library's arguments."""

from __future__ import annotations

import csv
import re
import sys
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, cast

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.rules import ChangeLevel, CountRange, Rules
from gtfs_utndp.search.shared.stopping import MaxIterations, MaxRuntime, StoppingCriterion

from ..analysis.check import CheckSettings, zone_counts
from ..analysis.feed_settings import FeedSettings
from ..city.city import City
from ..city.zone_counts import check_group
from ..common.text import existing
from .options import (
    BuildOptions,
    FeedOptions,
    ModelOptions,
    ReportOptions,
    RuleOptions,
    SearchOptions,
)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Keep the values that the user gave."""
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def items(text: str | None) -> list[str]:
    """Split at commas. An item with a comma in it goes in double quotes."""
    rows = csv.reader((text or "").splitlines(), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--{flag}: '{text}' is not a number.") from None


def _count_range(flag: str, text: str | None) -> CountRange | None:
    if text is None:
        return None
    if match := re.fullmatch(r"\s*(\d+)\s*(?:[-–,]\s*(\d+)\s*)?", text):
        return int(match[1]), int(match[2] or match[1])
    raise InputError(f"--{flag}: '{text}' is not a whole number, or a range such as 4-8.")


def allowance(text: str | None) -> float | str | None:
    """Read a plain amount of hours or money as a number. `Rules` reads a share or a range."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _coverage(text: str | None) -> float | tuple[float, float] | None:
    if text is None:
        return None
    least, *most = (
        _number("keep-coverage", part) for part in re.split(r"(?<=[\d ])[-–,]", text, maxsplit=1)
    )
    return (least, most[0]) if most else least


def build_arguments(options: BuildOptions) -> dict[str, Any]:
    """Turn the flags of `build` into the arguments of `build_city`."""
    listed = (
        "od_columns",
        "od_where",
        "gravity",
        "groups",
        "counts_columns",
        "day",
        "working_days",
        "line_routes",
    )
    lists = {name: items(getattr(options, name)) or None for name in listed}
    profile = [_number("profile", item.rstrip("%")) for item in items(options.profile)]
    return given(asdict(options) | lists | {"profile": profile})


def _bus_type(text: str) -> tuple[Any, ...]:
    name, *figures = text.split(":")
    if len(figures) not in (2, 3) or not all(part.strip().isdecimal() for part in figures[2:]):
        raise InputError(
            f"--bus-types: '{text}' is not NAME:CAPACITY:COST, with :OWNED after it if there is a "
            "limit."
        )
    return name, *(_number("bus-types", part) for part in figures)


def model_from(options: ModelOptions, instance: Instance, base: Model | None = None) -> Model:
    """Make the model that the flags ask for.

    Those that are not given follow `base`, or else the instance's defaults.
    """
    changes = {
        "name": options.model,
        "objective": options.objective,
        "bus_capacity": options.bus_capacity,
        "bus_types": tuple(map(_bus_type, items(options.bus_types))),
        **{
            name: getattr(options, name)
            for name in ("crowding", "cost_per_hour", "cost_per_km", "cost_per_bus")
        },
        "fare": options.fare,
        "driver_hours": options.driver_hours,
        "transfer_minutes": options.transfer_penalty,
        "unserved_minutes": options.unserved_penalty,
        "wait_weight": options.wait_weight,
        "walk_weight": options.walk_weight,
    }
    if options.layover is not None:
        parts = [part.strip() for part in options.layover.strip().lstrip("+").split("+")]
        changes["layover_share"] = sum(
            _number("layover", part[:-1]) / 100 for part in parts if part.endswith("%")
        )
        changes["layover_minutes"] = sum(
            _number("layover", part) for part in parts if not part.endswith("%")
        )
    if base and options.model in (None, base.name):
        base = replace(base, usual_recovery=base.usual_recovery and options.layover is None)
        return replace(base, **given(changes | {"bus_types": changes["bus_types"] or None}))
    return Model.default(instance, **given(changes))


def _nodes(city: City, flag: str, names: Iterable[str]) -> tuple[str, ...]:
    """Turn stop ids, and names such as node:12, into node ids."""
    nodes = []
    stop_ids = set(city.stops.stop_id)
    for name in names:
        if name in city.node_of_stop:
            nodes.append(city.instance.node_ids[city.node_of_stop[name]])
        elif name.startswith("node:"):
            nodes.append(name.removeprefix("node:"))
        elif name in stop_ids:
            raise InputError(
                f"--{flag}: stop '{name}' lies outside the zones. Use --keep for a line that "
                "serves it."
            )
        else:
            raise InputError(
                f"--{flag}: no bus serves a stop with the id '{name}' in the window. For a node, "
                "write node:ID."
            )
    return tuple(nodes)


def _lines_called(city: City, name: str) -> list[str]:
    """Find the lines that a name means.

    It is tried as a line's own name, then as a short name, and then as a route_id.
    """
    if name in city.today_by_name:
        return [name]
    by_short_name = [line for line, own in city.today_by_name.items() if own.short_name == name]
    by_route_id = [
        line for line, own in city.today_by_name.items() if name in city.route_ids_of(own)
    ]
    return by_short_name or by_route_id or [name]


def rules_from(options: RuleOptions, city: City) -> Rules:
    """Make the rules that the flags ask for."""
    keep, freeze = (
        tuple(line for name in items(names) for line in _lines_called(city, name))
        for names in (options.keep, options.freeze)
    )
    return Rules(
        lines=_count_range("lines", options.lines),
        nodes=_count_range("nodes", options.nodes),
        fleet="today"
        if (options.fleet or "").strip().lower() == "today"
        else _count_range("fleet", options.fleet),
        hours=allowance(options.hours),
        platform_hours=allowance(options.platform_hours),
        budget=allowance(options.budget),
        free_pulses=options.free_pulses,
        earlier_last_trips_minutes=options.earlier_last_trips,
        keep=keep,
        freeze=freeze,
        max_lines_changed=options.max_lines_changed,
        max_changes=options.max_changes,
        change=cast(ChangeLevel, (options.change or "routes").strip().lower()),
        min_headway_minutes=options.min_headway,
        max_headway_minutes=options.max_headway,
        headways_minutes="any"
        if (options.headways or "").strip().lower() == "any"
        else tuple(_number("headways", item) for item in items(options.headways)),
        min_run_minutes=options.min_run_time,
        max_run_minutes=options.max_run_time,
        max_detour=options.max_detour,
        keep_riders_percent=options.keep_riders,
        keep_coverage_percent=_coverage(options.keep_coverage),
        max_losers_percent=options.max_losers,
        max_stop_distance_metres=options.max_stop_distance,
        terminals=_nodes(city, "terminals", items(options.terminals)) or None,
        must_serve=_nodes(city, "must-serve", items(options.must_serve)),
    )


def stop_from(options: SearchOptions) -> StoppingCriterion | None:
    if options.time_limit is not None and options.iterations is not None:
        raise InputError("Give --time-limit or --iterations, not both.")
    if options.iterations is not None:
        return MaxIterations(options.iterations)
    return None if options.time_limit is None else MaxRuntime(options.time_limit)


def feed_from(options: FeedOptions) -> FeedSettings:
    if options.tiles and not re.fullmatch(
        r"https?://(?=.*\{z})(?=.*\{x})(?=.*\{-?y})\S+", options.tiles
    ):
        raise InputError(
            f"--tiles takes a URL with {{z}}, {{x}} and {{y}} in it, not '{options.tiles}'."
        )
    if options.tiles_credit and not options.tiles:
        raise InputError("--tiles-credit needs --tiles.")
    periods = [item.partition("=") for item in items(options.periods)]
    return FeedSettings(
        timetable=bool(options.timetable),
        agency_name=options.agency_name,
        agency_url=options.agency_url,
        start_date=options.start_date,
        end_date=options.end_date,
        weekdays=items(options.weekdays),
        other_days=[existing(path, "GTFS feed") for path in options.other_days or ()],
        periods="today"
        if (options.periods or "").strip().lower() == "today"
        else [(window, _number("periods", factor or "1")) for window, _, factor in periods],
    )


def check_from(options: ReportOptions, city: City) -> CheckSettings:
    """Choose the zone columns to evaluate by, and the thresholds.

    A column that the zones lack is refused now, and not after the search.
    """
    for name in ("equity_threshold", "major_change"):
        if (value := getattr(options, name)) is not None and not 0 < value <= 100:
            raise InputError(
                f"--{name.replace('_', '-')} must be over 0 and at most 100, not {value:g}."
            )
    thresholds = {
        "equity_threshold_points": options.equity_threshold,
        "major_change_percent": options.major_change,
    }
    settings = CheckSettings(options.opportunities, items(options.groups), **given(thresholds))
    if settings.opportunities or settings.groups or city.about.groups:
        zone_counts(city, settings)
    for doubt in filter(None, (check_group(city, group) for group in settings.groups)):
        print(f"Warning: {doubt}", file=sys.stderr)
    return settings
