"""The folder that `solve` writes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

from gtfs_utndp.result import Result

from .city.model import City
from .city.store import draft_city
from .geopackage.network import draft_geopackage
from .gtfs.settings import FeedSettings
from .gtfs.write import draft_gtfs
from .plan.layers import MappedPlan
from .report.page import report_html
from .route_sets import route_set_text
from .saved_result import city_source, result_text
from .staging import staged
from .text import StrPath

Writer = Callable[[Path], object]
OUTPUT_NAMES = ("result.json", "routes.txt", "front.csv", "lines.csv", "gtfs.zip", "network.gpkg", "report.html")
_FRONT_COLUMNS = (
    "fleet passenger_cost mean_cost route_minutes vehicle_hours in_vehicle waiting walking d0 d1 d2 dun "
    "mean_headway max_headway"
)


def write_outputs(city: City, result: Result, folder: StrPath, *, feed: FeedSettings | None = None) -> None:
    """Write all that `gtfs-utndp solve` does. A city that is not yet saved is saved there too."""
    plan = MappedPlan(city, result)
    write_files(
        Path(folder),
        result_writers(plan, Path(folder), {}) | plan_writers(plan, feed or FeedSettings(), {}),
        city.inputs,
    )


def write_files(
    folder: Path,
    writers: Mapping[str, Writer],
    inputs: Iterable[StrPath],
    progress: Callable[[float], None] | None = None,
) -> None:
    with staged([folder / name for name in writers], inputs) as drafts:
        for done, (draft, write) in enumerate(zip(drafts, writers.values(), strict=True), start=1):
            write(draft)
            if progress:
                progress(done / len(drafts))


def text_writer(make: Callable[[], str]) -> Writer:
    return lambda path: path.write_text(make(), "utf-8", newline="\n")


def result_writers(plan: MappedPlan, folder: Path, settings: Mapping[str, object]) -> dict[str, Writer]:
    city, result, source = plan.city, plan.searched(), city_source(plan.city, folder)
    writers = {"result.json": text_writer(lambda: result_text(city, result, source or "city.gpkg", settings))}
    return writers if source else writers | {"city.gpkg": lambda path: draft_city(city, path)}


def plan_writers(plan: MappedPlan, feed: FeedSettings, settings: Mapping[str, object]) -> dict[str, Writer]:
    city, result = plan.city, plan.searched()
    title = f"{city.about.name} plan" + "".join(f", {caveat}" for caveat in plan.caveats)
    tables: dict[str, Callable[[], pd.DataFrame]] = {
        "front.csv": lambda: pd.DataFrame([point.to_dict() for point in result.front])[_FRONT_COLUMNS.split()],
        "lines.csv": lambda: plan.line_table,
    }
    if result.today:
        tables |= {"zones.csv": lambda: plan.zones, "stops_lost.csv": lambda: plan.stops_lost}
    return {
        "routes.txt": text_writer(lambda: route_set_text(city.instance, result.best.network, title)),
        **{name: _csv_writer(make, plan.caveats) for name, make in tables.items()},
        "gtfs.zip": lambda path: draft_gtfs(plan, path, feed),
        "network.gpkg": lambda path: draft_geopackage(plan, path),
        "report.html": text_writer(lambda: report_html(plan, settings)),
    }


def _csv_writer(make: Callable[[], pd.DataFrame], caveats: list[str]) -> Writer:
    def as_text(cell: object) -> object:
        """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    def write(path: Path) -> None:
        table = pd.DataFrame(make().drop(columns="geometry", errors="ignore"))
        table = table.assign(note="; ".join(caveats)) if caveats else table
        # Excel needs the mark to read accents, and front.csv, which programs read, has none.
        table.map(as_text).to_csv(path, index=False, encoding="utf-8" if path.name == "front.csv" else "utf-8-sig")

    return write
