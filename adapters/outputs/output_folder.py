"""The folder that `solve` writes."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, count
from pathlib import Path

import pandas as pd

from gtfs_utndp.errors import InputError
from gtfs_utndp.search.result import Result

from ..analysis.block_table import BLOCK_COLUMNS
from ..analysis.check import can_check
from ..analysis.feed_plan import FeedPlan
from ..analysis.feed_settings import FeedSettings
from ..analysis.mapped_plan import MappedPlan
from ..city.city import City
from ..common.own_files import may_replace
from ..common.staging import staged
from ..common.text import StrPath, read_text
from ..scenarios.changes.context import has_trips_to_change
from ..storage.changes_file import changes_text
from ..storage.city_file import draft_city
from ..storage.result_file import SavedResult, city_source, result_text
from ..storage.settings_file import flags_of, settings_record, settings_text
from .geopackage import draft_geopackage
from .gtfs.write import draft_copy, draft_gtfs
from .report.page import report_html
from .tables import draft_csv, front_table, route_set_text

logger = logging.getLogger(__name__)
Writer = Callable[[Path], object]
CURVE_NAMES = ("budget_curve.csv", "cuts.csv", "additions.csv")
CHANGES_NAME = "changes.toml"
COMPARISON_NAMES = ("zones.csv", "stops_lost.csv", "equity.csv")
OUTPUT_NAMES = (
    "result.json",
    "routes.txt",
    "front.csv",
    "lines.csv",
    "gtfs.zip",
    "network.gpkg",
    "report.html",
)
# All that a plan's folder may hold, but for plan.toml and the city, which other plans may use.
_PLAN_PATTERNS = (
    *(*OUTPUT_NAMES, *CURVE_NAMES, *COMPARISON_NAMES),
    *("blocks.csv", CHANGES_NAME, "changes-[2-9].toml", "undrivable.geojson"),
)


def write_outputs(
    city: City, result: Result, folder: StrPath, *, feed: FeedSettings | None = None
) -> None:
    """Write all that `gtfs-utndp solve` does, whole or not at all.

    Args:
        city: What was solved. If it has no file yet, it is saved in the folder too.
        result: From `solve` or `read_result`.
        folder: Made if need be. Earlier outputs in it are replaced.
        feed: How to export the GTFS feed.

    Raises:
        InputError: The folder cannot be written to, or an output's name is taken by a file of the
            user's.
    """
    plan = MappedPlan(city, result, feed)
    write_plan(plan, Path(folder), flags_of(result, plan.feed))


def write_plan(
    plan: MappedPlan,
    folder: Path,
    flags: Mapping[str, object],
    *,
    inputs: Iterable[StrPath] = (),
    leaves_out: Collection[str] = (),
    progress: Callable[[float], None] | None = None,
) -> list[str]:
    """Write a plan's folder, whole or not at all, and return the names of its files.

    Any other files of an earlier plan are deleted, unless they are the user's or are inputs.

    Args:
        plan: The plan, with its settings for the feed and for the evaluation.
        folder: Made if need be.
        flags: The flags that would repeat the run, for `plan.toml` and the report.
        inputs: Files that must not be replaced, besides the city's and the feed's own.
        leaves_out: The names of any files that are not wanted.
        progress: Called with the share done.
    """
    feed = {"date": plan.date} if isinstance(plan, FeedPlan) else None
    settings = _settings(plan.city, folder, flags)
    writers = _stored_writers(plan.city, plan.searched(), folder, settings, feed)
    writers |= _plan_writers(plan, settings)
    writers = {name: write for name, write in writers.items() if name not in leaves_out}
    inputs = [*plan.city.inputs, *plan.feed.other_days, *inputs]
    if has_trips_to_change(plan.city) and not isinstance(plan, FeedPlan):
        name = name_for_changes(folder, inputs)
        writers[name] = text_writer(partial(_changes_text, plan))
        if name != CHANGES_NAME:
            plan.warnings.append(
                f"{CHANGES_NAME} is yours, and stays. This plan's list is in {name}."
            )
    if can_check(plan.city):
        # The first tables and the feed keep only one core busy, so the other routes the grid.
        plan.comparison.grid.start_routing()
    write_files(folder, writers, inputs, progress, outdated=_outdated(folder, writers, inputs))
    return list(writers)


def save_result(
    city: City,
    result: Result,
    folder: Path,
    flags: Mapping[str, object],
    *,
    inputs: Collection[StrPath],
    leaves_out: Collection[str],
) -> list[str]:
    """Replace a folder's plan with just the files from which `export` can write all the others.

    The arguments are those of `write_plan`, and the files' names are returned likewise.
    """
    writers = _stored_writers(city, result, folder, _settings(city, folder, flags))
    writers = {name: write for name, write in writers.items() if name not in leaves_out}
    outdated = _outdated(folder, writers, inputs)
    write_files(folder, writers, inputs, outdated=outdated, keeps_drafts=False)
    return list(writers)


def _outdated(folder: Path, names: Collection[str], inputs: Iterable[StrPath]) -> list[Path]:
    """List the files of an earlier plan that a plan with files of some names would not replace."""
    given = {Path(path).resolve() for path in inputs}
    found = [path for pattern in _PLAN_PATTERNS for path in folder.glob(pattern)]
    if _has_unedited_settings(folder):
        found.append(folder / "plan.toml")
    others = (path for path in found if path.name not in names and path.resolve() not in given)
    # An empty file may be replaced, but is not known to be ours.
    return [path for path in others if may_replace(path) and path.stat().st_size]


def _has_unedited_settings(folder: Path) -> bool:
    """Say whether a folder's plan.toml is just as it was written for the result beside it."""
    try:
        return read_text(folder / "plan.toml") == settings_text(SavedResult(folder).settings)
    except (InputError, OSError):
        return False


def name_for_changes(folder: Path, inputs: Iterable[StrPath]) -> str:
    """Choose a name that replaces no list which the user has edited, or has given as an input."""
    given = {Path(path).resolve() for path in inputs}
    names = chain([CHANGES_NAME], map("changes-{}.toml".format, count(2)))
    return next(
        name
        for name in names
        if may_replace(folder / name) and (folder / name).resolve() not in given
    )


def _changes_text(plan: MappedPlan) -> str:
    assert plan.changes is not None
    listed = plan.changes.listed
    return changes_text([one.title for one in listed], [one.table for one in listed])


def output_paths(
    folder: Path, *, has_today: bool, is_whole_day: bool, has_curve: bool = False
) -> list[Path]:
    """List what will be written, so that a folder can be refused before the search."""
    names = [*OUTPUT_NAMES, *(CURVE_NAMES if has_curve else ())]
    names += COMPARISON_NAMES if has_today else []
    names += ["blocks.csv"] if is_whole_day else []
    return [folder / name for name in names]


def write_files(
    folder: Path,
    writers: Mapping[str, Writer],
    inputs: Iterable[StrPath],
    progress: Callable[[float], None] | None = None,
    *,
    outdated: Sequence[Path] = (),
    keeps_drafts: bool = True,
) -> None:
    """Run each writer, and put all their files in place together, as `staged` does."""
    targets = [folder / name for name in writers]
    with staged(targets, inputs, outdated=outdated, keeps_drafts=keeps_drafts) as drafts:
        for done, (draft, write) in enumerate(zip(drafts, writers.values(), strict=True), start=1):
            logger.info("Writing %s", draft.name)
            write(draft)
            if progress:
                progress(done / len(drafts))


def _settings(city: City, folder: Path, flags: Mapping[str, object]) -> dict[str, object]:
    return settings_record(city_source(city, folder) or "city.gpkg", flags)


def _stored_writers(
    city: City,
    result: Result,
    folder: Path,
    settings: Mapping[str, object],
    feed: Mapping[str, object] | None = None,
) -> dict[str, Writer]:
    """Give the writers of the result, of its settings and, if the city has no file yet, of that."""
    source = str(settings["instance"])
    writers = {
        "result.json": text_writer(lambda: result_text(city, result, source, settings, feed))
    }
    # A plan.toml that someone wrote is left alone: result.json has the settings too.
    if may_replace(folder / "plan.toml"):
        writers["plan.toml"] = text_writer(lambda: settings_text(settings))
    if not city_source(city, folder):
        writers["city.gpkg"] = partial(draft_city, city.before_growth or city)
    return writers


def _plan_writers(plan: MappedPlan, settings: Mapping[str, object]) -> dict[str, Writer]:
    """Give, by file name, the writers of the plan itself: its feed, layers, tables and report."""
    city = plan.city
    result = plan.searched()
    title = f"{city.about.name} plan" + "".join(f", {caveat}" for caveat in plan.caveats)
    tables: dict[str, Callable[[], pd.DataFrame]] = {"front.csv": lambda: front_table(result)}
    if result.today:
        tables |= {"zones.csv": lambda: plan.zones, "stops_lost.csv": lambda: plan.stops_lost}
    if (blocks := plan.blocks) is not None:
        tables["blocks.csv"] = lambda: blocks[list(BLOCK_COLUMNS)]
    if can_check(city):
        tables["equity.csv"] = lambda: plan.equity
    if result.budget_curve and can_check(city):
        tables |= {name: partial(_curve_table, plan, name) for name in CURVE_NAMES}
    return {
        "routes.txt": text_writer(
            lambda: route_set_text(city.instance, result.best.network, title)
        ),
        "lines.csv": csv_writer(lambda: plan.line_table, plan.caveats),
        "gtfs.zip": partial(_write_feed, plan),
        **{name: csv_writer(make, plan.caveats) for name, make in tables.items()},
        "network.gpkg": lambda path: draft_geopackage(plan, path),
        "report.html": text_writer(lambda: report_html(plan, settings)),
    }


def _write_feed(plan: MappedPlan, path: Path) -> None:
    if isinstance(plan, FeedPlan):
        draft_copy(plan.path, path)
    else:
        draft_gtfs(plan, path, plan.feed)


def _curve_table(plan: MappedPlan, name: str) -> pd.DataFrame:
    routed = plan.budget_curve
    assert routed is not None
    steps = {"cuts.csv": routed.curve.cuts, "additions.csv": routed.curve.additions}
    return routed.step_table(steps[name]) if name in steps else routed.level_table()


def text_writer(make: Callable[[], str]) -> Writer:
    return lambda path: path.write_text(make(), "utf-8", newline="\n")


def csv_writer(make: Callable[[], pd.DataFrame], caveats: list[str]) -> Writer:
    return lambda path: draft_csv(make(), caveats, path)
