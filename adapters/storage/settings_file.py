"""Writing `plan.toml`, whose keys are the flags' names."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gtfs_utndp.problem.model import CITY_LAYOVER_SHARE
from gtfs_utndp.problem.rules import ALLOWANCES, as_range
from gtfs_utndp.search.result import Result

from ..analysis.feed_settings import FeedSettings
from ..common.own_files import SETTINGS_HEADER

SETTINGS_VERSION = 1
# Fields whose flags have other names.
_FLAGS = {
    "name": "model",
    "transfer_minutes": "transfer_penalty",
    "unserved_minutes": "unserved_penalty",
    "min_run_minutes": "min_run_time",
    "max_run_minutes": "max_run_time",
    "seconds": "time_limit",
}


def settings_record(instance: str, flags: Mapping[str, object]) -> dict[str, object]:
    """Turn flags into the keys of `plan.toml`, without those that were not given."""
    are_set = {
        name.replace("_", "-"): value
        for name, value in flags.items()
        if value is not None and value is not False
    }
    return {"format-version": SETTINGS_VERSION, "instance": instance} | are_set


def search_flags(result: Result) -> dict[str, Any]:
    """Give the flags for what a run settled for itself, and a repeat must be told."""
    chosen = {
        name: getattr(result.params, name) for name in ("algorithm", "seed", "workers", "front")
    }
    return _as_flags(asdict(result.params.stop) | chosen | {"name": result.best.model.name})


def flags_of(result: Result, feed: FeedSettings) -> dict[str, object]:
    """Give the flags that would repeat a run that was made in Python."""
    rules = asdict(result.rules)
    model = asdict(result.best.model)
    for name in ("lines", "nodes", "fleet"):
        if rules[name] not in (None, "today"):
            rules[name] = "{}-{}".format(*as_range(name, rules[name]))
    if isinstance(rules["keep_coverage_percent"], tuple):
        rules["keep_coverage_percent"] = "{:g}-{:g}".format(*rules["keep_coverage_percent"])
    for name in ALLOWANCES:
        if isinstance(rules[name], tuple):
            rules[name] = "{}-{}".format(*rules[name])
    for name in ("terminals", "must_serve"):
        rules[name] = [f"node:{node_id}" for node_id in rules[name] or ()]
    layover: str | None = (
        f"{model.pop('layover_minutes'):.12g}+{100 * model.pop('layover_share'):.12g}%"
    )
    if model.pop("usual_recovery") and layover == f"0+{100 * CITY_LAYOVER_SHARE:.12g}%":
        layover = None
    del model["counts_platform_hours"]
    model["bus_types"] = [
        ":".join(str(part) for part in kind if part is not None) for kind in model["bus_types"]
    ]
    money = ("cost", "fare")
    model = {name: value for name, value in model.items() if value or not name.startswith(money)}
    periods: str | list[str] = "today"
    if feed.periods != "today":
        periods = [f"{window}={factor:g}" for window, factor in feed.listed_periods]
    other_days = [str(Path(one).resolve()) for one in feed.other_days]
    written_out = {"layover": layover, "periods": periods, "other_days": other_days}
    return _as_flags(rules | model | asdict(feed) | written_out) | search_flags(result)


def _as_flags(values: Mapping[str, Any]) -> dict[str, Any]:
    """Rename fields to their flags, and make their values plain."""
    flags = {}
    for name, value in values.items():
        # TOML and JSON take neither numpy's numbers nor, both of them, dates.
        plain = str(value) if isinstance(value, datetime.date) else np.array(value).tolist()
        without_unit = re.sub("_(minutes|percent|metres)$", "", name)
        flags[_FLAGS.get(name, without_unit)] = None if plain == [] else plain
    return flags


def settings_text(settings: Mapping[str, object]) -> str:
    return SETTINGS_HEADER + tomli_w.dumps(settings)
